"""No Docker engine is needed: docker-compose reads the file, and its services run as processes."""

import json
import os
import runpy
import shutil
import subprocess
import sys

import pytest
import yaml

from coopnav.servers.catalogue import SERVICES
from tests.support.outside import ROOT, program, recording

DEPLOY = ROOT / "deploy"
TOKEN = "a-token-for-these-tests"


def compose_config(folder, secrets):
    """Of a copy, whose .env holds `secrets`."""
    copy = shutil.copytree(DEPLOY, folder / "deploy")
    (copy / ".env").write_text(secrets)
    command = [program("docker-compose"), "--profile", "demo", "config"]
    return subprocess.run(command, cwd=copy, env={"PATH": os.defpath}, capture_output=True, text=True)


@pytest.fixture(scope="module")
def services(tmp_path_factory):
    result = compose_config(tmp_path_factory.mktemp("compose"), f"COOPNAV_ADMIN_TOKEN={TOKEN}\n")
    assert result.returncode == 0 and not result.stderr, result.stderr
    return yaml.safe_load(result.stdout)["services"]


def test_without_the_secret_it_says_what_to_do(tmp_path):
    result = compose_config(tmp_path, "")
    assert result.returncode != 0 and "COOPNAV_ADMIN_TOKEN" in result.stderr and "deploy/.env" in result.stderr


def test_every_service_is_there_with_a_health_check_and_a_restart_policy(services):
    always = {name: service for name, service in services.items() if "profiles" not in service}
    assert always.keys() == {"redis", *SERVICES}
    assert all(one["healthcheck"]["test"] and one["restart"] == "unless-stopped" for one in always.values())
    assert len({service["image"] for name, service in services.items() if name != "redis"}) == 1


def test_only_the_api_and_grpc_are_published_and_on_loopback(services):
    assert {name: service["ports"] for name, service in services.items() if "ports" in service} == {
        "aggregator": ["127.0.0.1:8000:8000/tcp"],
        "ingest": ["127.0.0.1:50051:50051/tcp"],
        "exchange": ["127.0.0.1:50052:50052/tcp"],
        "receiver": ["127.0.0.1:50053:50053/tcp"],
    }
    assert not any("container_name" in service for service in services.values())  # it would forbid --scale


def test_what_must_last_is_on_volumes(services):
    assert services["redis"]["volumes"] == ["redis:/data:rw"]
    for name in ("aggregator", "worker"):
        assert services[name]["volumes"] == [f"jobs:{services[name]['environment']['COOPNAV_DATA_DIR']}:rw"]


def test_the_kernels_are_compiled_for_a_family_that_the_processor_belongs_to(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "as chosen")
    family = runpy.run_path(str(DEPLOY / "portable_kernels.py"))["family"]
    assert os.environ["NUMBA_CPU_NAME"] == "as chosen"
    sandy_bridge = "flags\t: fpu sse2 ssse3 sse4_2 popcnt xsave avx"
    for cpuinfo, expected in (
        (sandy_bridge, "generic"),
        (f"{sandy_bridge} fma movbe f16c abm bmi1 avx2 bmi2", "x86-64-v3"),
        ("Features\t: fp asimd", "generic"),
    ):
        (tmp_path / "cpuinfo").write_text(f"processor\t: 0\n{cpuinfo}\n")
        assert family(tmp_path / "cpuinfo") == expected


def test_the_files_commands_and_environments_make_a_working_system(services, tmp_path):
    program("redis-server")
    (tmp_path / "services.json").write_text(json.dumps(services))
    drive = recording("drives/hk-tst-2021")
    logs = [drive / "20210517.light-urban.tste.ublox.m8t.GC.obs.gz", drive / "hksc137c.nav.gz"]
    namespaces = [program("unshare"), *(["--map-root-user"] if os.geteuid() else []), "--net", "--mount"]
    rehearsal = [sys.executable, "-m", "tests.deploy.rehearsal", tmp_path, *logs]
    result = subprocess.run([*namespaces, *rehearsal], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    seen = json.loads((tmp_path / "seen.json").read_text())
    assert seen["ready"] == dict.fromkeys(SERVICES, 1) | {"fusion": 2}
    assert seen["without_a_token"] == 401
    assert seen["fixes_of_the_agent"] == seen["fixes_of_the_job"] > 300
    assert seen["demo_vehicles_with_baselines"] >= 2
    assert seen["fixes_after_redis_was_killed"] == seen["fixes_of_the_agent"]
    assert set(seen["exit_statuses"]) == {0}, result.stderr
