"""`coopnav cem`, and `coopnav solve` with neighbours, as a user runs them."""

import csv
import json
import socket
import statistics
import subprocess

import pytest

from coopnav.errors import Diagnostics
from coopnav.exchange.encoder import StreamEncoder
from coopnav.formats.sources import read_epochs
from tests.support.cem import assert_within_half_a_unit, offer
from tests.support.command import COOPNAV, coopnav, refusal
from tests.support.outside import recording

NAGOYA = "pairs/nagoya-static-pair-2024"


def rows_of(text):
    return list(csv.DictReader(text.splitlines()))


def free_udp_port():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def test_decode_followed_by_encode_gives_the_same_bytes_and_skips_what_is_damaged(tmp_path):
    encoder = StreamEncoder("car-1")
    lines = [encoder.encode(offer(tenth)).hex() for tenth in range(3)]
    (tmp_path / "in.hex").write_text("\n".join([lines[0], lines[0][:30], "hello", *lines[1:]]))
    decoded = coopnav("cem", "decode", tmp_path / "in.hex")
    assert "line 2" in decoded.stderr and "truncated: 1" in decoded.stderr
    assert coopnav("cem", "encode", "-", input=decoded.stdout).stdout.split() == lines

    messages = [json.loads(line) for line in decoded.stdout.splitlines()]
    messages[2]["intra_id"] = -1
    (tmp_path / "list.json").write_text(json.dumps(messages, indent=1))
    assert "intra_id is -1" in refusal("cem", "encode", tmp_path / "list.json")


def test_a_log_goes_through_a_capture_and_back_to_rinex(tmp_path):
    log = recording("drives/hk-tst-2021/20210517.light-urban.tste.ublox.m8t.GC.obs.gz")
    coopnav("cem", "encode", log, "--signals", 200, "-o", tmp_path / "car.pcap")
    coopnav("cem", "decode", tmp_path / "car.pcap", "-o", tmp_path / "car.obs")
    for sent, received in zip(
        *(read_epochs([path], Diagnostics()) for path in (log, tmp_path / "car.obs")), strict=True
    ):
        assert assert_within_half_a_unit(sent, received) >= len(sent.signals)


def test_two_agents_exchange_cems_by_udp_and_each_reports_the_baseline():
    folder, ports = recording(NAGOYA), (free_udp_port(), free_udp_port())
    agents = [
        subprocess.Popen(
            [
                *(*COOPNAV, "cem", "link", folder / f"{name}.obs.gz", folder / "base.nav.gz", "--vehicle", name),
                *("--listen", str(own), "--to", str(other), "--speed", "0", "--wait", "300", *more),
            ],
            stdout=subprocess.PIPE,
            text=True,
        )
        for name, (own, other), more in (("rover", ports, ["--geonet"]), ("base", ports[::-1], []))
    ]
    try:
        reports = [rows_of(agent.communicate()[0]) for agent in agents]
    finally:
        for agent in agents:
            agent.kill()
    assert [agent.returncode for agent in agents] == [0, 0]
    for rows, peer, north_m in zip(reports, ("base", "rover"), (0.965, -0.965), strict=True):  # from the survey
        assert len(rows) > 280 and {row["peer"] for row in rows} == {peer}
        assert statistics.median(float(row["range_m"]) for row in rows) == pytest.approx(0.990, abs=0.4)  # ten signals
        assert statistics.median(float(row["north_m"]) for row in rows) == pytest.approx(north_m, abs=0.4)


def test_solve_writes_baselines_and_keeps_a_name_from_becoming_a_formula(tmp_path):
    folder, peer = recording("drives/hk-tst-2021"), tmp_path / "=1+1, é.obs.gz"
    peer.symlink_to(next(folder.glob("*m8t*.gz")))
    files = [next(folder.glob("*f9p*.gz")), folder / "hksc137c.nav.gz"]
    coopnav("solve", *files, "--peer", peer, "--baselines", tmp_path / "b.csv", "-o", tmp_path / "fixes.csv")
    rows = rows_of((tmp_path / "b.csv").read_text())
    assert ",".join(rows[0]) == "gps_week,gps_tow_s,peer,east_m,north_m,up_m,range_m,sigma_range_m,status"
    assert len(rows) >= 643 and rows[0]["peer"] == "'=1+1, é"
    assert statistics.median(float(row["range_m"]) for row in rows) <= 3.0  # both are on one car


def test_baselines_without_a_neighbour_are_refused(tmp_path):
    assert "--peer or --base" in refusal("solve", "a.obs", "--baselines", tmp_path / "b.csv")
