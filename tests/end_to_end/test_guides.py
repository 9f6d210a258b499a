"""Runs every command in the `sh` blocks of docs/guides, on real recordings under the names that the guides use."""

import csv
import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest

from coopnav.servers.sources.ublox import raw_output_commands
from tests.support.devices import Terminal, connected, scripted_server
from tests.support.logs import MSM7, OLD_ANDROID, UBX, content, saved
from tests.support.outside import ROOT, program, recording
from tests.support.stack import START_S, Process, environment, eventually, free_port, up

GUIDES = ROOT / "docs" / "guides"
UBX_BYTES = 450_000  # 39 s, in which the ephemerides come round once


def commands_of(guide, replacements=()):
    text = "".join(re.findall(r"```sh\n(.*?)```", (GUIDES / guide).read_text(), re.DOTALL))
    for old, new in dict(replacements).items():
        assert old in text
        text = text.replace(old, str(new))
    return [shlex.split(line) for line in text.splitlines()]


def resolved(command):
    return [sys.executable, "-m", *command] if command[0] == "coopnav" else [program(command[0]), *command[1:]]


def run(command, folder, **options):
    result = subprocess.run(resolved(command), cwd=folder, capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stderr
    return result.stdout


def latitudes(path: Path):
    return [float(row["lat_deg"]) for row in csv.DictReader(path.read_text().splitlines())]


def test_every_guide_is_run_here():
    assert {path.name for path in GUIDES.glob("*.md")} == {"u-blox.md", "phone.md", "sdr.md", "fleet.md"}


def test_my_u_blox_log(tmp_path):
    saved(tmp_path / "drive.ubx", content(UBX)[:UBX_BYTES])
    summary, *_ = [run(command, tmp_path) for command in commands_of("u-blox.md")]
    assert "ready" in summary and (tmp_path / "report.html").stat().st_size > 1000
    assert latitudes(tmp_path / "fixes.csv") == pytest.approx(
        [40.0967] * (tmp_path / "track.gpx").read_text().count("<trkpt"), abs=5e-4
    )


def test_my_phone(tmp_path):
    saved(tmp_path / "gnss_log.txt", content(OLD_ANDROID)[:300_000])
    (tmp_path / "brdc.rnx.gz").symlink_to(recording("formats/android-gnsslogger/hour2350.16n.gz"))
    summary, *_ = [run(command, tmp_path) for command in commands_of("phone.md")]
    assert "navigation file for 2016-08-22" in summary and "<coordinates>" in (tmp_path / "track.kml").read_text()
    assert latitudes(tmp_path / "fixes.csv")[-1] == pytest.approx(37.422578, abs=1e-4)


def test_my_sdr(tmp_path):
    (tmp_path / "capture.bin").symlink_to(recording("signals/gps-l1ca-moving-aichi/iq_1bit.bin"))
    for command in commands_of("sdr.md", {"--format ci8": "--format c1", "--rinex": "--mode scalar --rinex"}):
        run(command, tmp_path)
    theirs = float((tmp_path / "rtklib.pos").read_text().splitlines()[-1].split()[2])
    solved = json.loads((tmp_path / "track.geojson").read_text())["features"][-1]["properties"]["lat_deg"]
    assert [theirs, solved] == pytest.approx(latitudes(tmp_path / "fixes.csv")[-1:] * 2, abs=2e-4)


def test_my_fleet(tmp_path):
    log, nmea_port = saved(tmp_path / "drive.ubx", content(UBX)[:UBX_BYTES]), free_port()
    (data_dir := tmp_path / "data").mkdir()
    with ExitStack() as held:
        port = held.enter_context(Terminal(tmp_path / "port"))
        caster = held.enter_context(scripted_server(b"ICY 200 OK\r\n" + content(MSM7)[:60_000], requests=[]))
        stack = held.enter_context(up(data_dir))
        replacements = {"/dev/ttyACM0": port.link, "10110": nmea_port, "caster.example:2101": f"127.0.0.1:{caster}"}
        start, replay, serial, station, *others = commands_of(
            "fleet.md", replacements | {"http://127.0.0.1:8000": stack.api}
        )
        variables = environment(server=stack.server, data_dir=data_dir) | {
            "XDG_STATE_HOME": str(tmp_path),
            "no_proxy": "*",
        }
        assert start == ["coopnav", "up"]
        agents = [
            held.enter_context(Process(resolved(command), {"env": variables, "start_new_session": True}))
            for command in (serial, station)
        ]
        run(replay, tmp_path, env=variables)

        assert port.take(len(raw_output_commands())) == raw_output_commands()
        with connected(nmea_port) as navigator:
            navigator.settimeout(START_S)
            port.send(log.read_bytes())
            assert re.match(rb"\$GNGGA,1730\d\d\.\d+,4005\.80", navigator.recv(100))
        surveyed = eventually(lambda: stack.track("base-1"))[-1]
        assert (surveyed["lat_deg"], surveyed["lon_deg"]) == pytest.approx((48.1917, 11.5668), abs=2e-3)
        for agent in agents:
            os.kill(agent.popen.pid, signal.SIGINT)
        assert [agent.popen.wait(30) for agent in agents] == [0, 0]

        pvt, _, token = [run(command, tmp_path, env=variables) for command in others]
        assert json.loads(pvt)["lat_deg"] == pytest.approx(40.0967, abs=5e-4) and len(token.strip()) > 20
        assert (tmp_path / "van-1.gpx").read_text().count("<trkpt") > 100
