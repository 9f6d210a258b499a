"""The compose file's services as processes, with nothing changed in their commands or environments.

It runs in network and mount namespaces of its own, which test_compose.py makes. There the file's fixed ports are free
and reach nobody else, its host names mean loopback, and its volume is a scratch folder.
"""

import json
import os
import subprocess
import sys
import sysconfig
from contextlib import ExitStack
from pathlib import Path

from tests.support.jobs import await_job, submit
from tests.support.stack import START_S, Client, Process, eventually

PATH = {"PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])}
"""What the image adds to a container's environment, as it is on this machine."""


def furnish_namespaces(folder, services):
    assert os.readlink("/proc/self/ns/mnt") != os.readlink(f"/proc/{os.getppid()}/ns/mnt"), "run this under unshare"
    (folder / "hosts").write_text(f"127.0.0.1 localhost {' '.join(services)}\n")
    data_dir = Path(services["worker"]["environment"]["COOPNAV_DATA_DIR"])
    (folder / "volumes" / data_dir.name).mkdir(parents=True)
    for command in (
        ["ip", "link", "set", "lo", "up"],
        ["mount", "--bind", folder / "hosts", "/etc/hosts"],
        ["mount", "--bind", folder / "volumes", data_dir.parent],
    ):
        subprocess.run(command, check=True)


def rehearse(folder, services, logs, running):
    started = []

    def options_of(name):
        (folder / name).mkdir(exist_ok=True)
        return {"env": PATH | services[name].get("environment", {}), "cwd": folder / name}

    def start(name):
        started.append(running.enter_context(Process(services[name]["command"], options_of(name))))
        return started[-1]

    def await_health(name):
        kind, *check = services[name]["healthcheck"]["test"]
        assert kind == "CMD"
        eventually(
            lambda: subprocess.run(check, capture_output=True, **options_of(name)).returncode == 0, START_S, name
        )

    def ready():
        assert all(process.popen.poll() is None for process in started), "a service has ended"
        return client.get("/readyz")["services"]

    token = services["aggregator"]["environment"]["COOPNAV_ADMIN_TOKEN"]
    client = Client("http://localhost:8000", None, None, token)
    redis = start("redis")
    await_health("redis")
    names = [name for name in services if name not in ("redis", "demo")]
    for name in [*names, "fusion"]:  # --scale fusion=2
        start(name)
    eventually(lambda: sum(ready().values()) == len(names) + 1, START_S, "every service's start")
    for name in names:
        await_health(name)
    seen = {"ready": ready(), "without_a_token": Client(client.api, None, None).http.get("/v1/vehicles").status_code}

    job = submit(client, *logs)
    agent = ["coopnav", "agent", *logs, "--vehicle", "van", "--server", "localhost:50051", "--speed", "0"]
    subprocess.run(agent, env=PATH | {"COOPNAV_TOKEN": token, "HOME": str(folder)}, check=True)
    seen |= {"fixes_of_the_agent": len(client.track("van")), "fixes_of_the_job": await_job(client, job)["fixes"]}

    def cooperating():
        count = sum(bool(vehicle["baselines"]) for vehicle in client.get("/v1/vehicles")["items"])
        return ready() and count >= 2 and count

    demo = start("demo")
    seen["demo_vehicles_with_baselines"] = eventually(cooperating, START_S, "the demo fleet's baselines")
    demo.__exit__()

    redis.kill()
    redis.start()
    eventually(lambda: client.http.get("/readyz").is_success)
    seen["fixes_after_redis_was_killed"] = len(client.track("van"))
    running.close()
    return seen | {"exit_statuses": [process.popen.returncode for process in started]}


if __name__ == "__main__":
    folder, *logs = map(Path, sys.argv[1:])
    services = json.loads((folder / "services.json").read_text())
    furnish_namespaces(folder, services)
    with ExitStack() as running:
        (folder / "seen.json").write_text(json.dumps(rehearse(folder, services, logs, running)))
