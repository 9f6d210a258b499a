"""Running services for tests: `coopnav up`, or single services on a real Redis. All use free loopback ports.

@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    with up(tmp_path_factory.mktemp("data")) as running:
        yield running
"""

import json
import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx
import redis
from prometheus_client.parser import text_string_to_metric_families

from coopnav.errors import Diagnostics
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.children import spawn, stop
from coopnav.runtime.embedded import Running
from coopnav.runtime.listening import check_port, listening_socket
from coopnav.runtime.profiles import make_profile
from coopnav.runtime.settings import Settings
from coopnav.runtime.store import use_store
from coopnav.servers.agent.replay import replay
from coopnav.servers.agent.uplink import Uplink
from tests.support.command import COOPNAV
from tests.support.outside import program

START_S = 360  # a cold start compiles
GRPC_PORTS = {"fusion": "grpc_port", "exchange": "exchange_port", "receiver": "receiver_port"}


def free_port():
    return check_port("127.0.0.1", 0)


def eventually(condition, timeout_s=60, what="the condition"):
    """The first true value of `condition()`. A refused connection counts as false."""
    deadline_s = time.monotonic() + timeout_s
    while True:
        try:
            if value := condition():
                return value
        except (httpx.TransportError, redis.ConnectionError):
            pass
        assert time.monotonic() < deadline_s, f"{what} did not come about in {timeout_s} s"
        time.sleep(0.05)


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def environment(**settings):
    """This process's variables with only the given settings, named as in `Settings`."""
    others = {name: value for name, value in os.environ.items() if not name.startswith("COOPNAV_")}
    return others | {f"COOPNAV_{name.upper()}": str(value) for name, value in settings.items()}


class Client:
    """What a user does with a running system. `http` is an httpx client on the API."""

    def __init__(self, api, server, redis_url, token=None):
        self.api, self.server, self.redis_url, self.token = api, server, redis_url, token
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self.http = httpx.Client(base_url=api, headers=headers, timeout=60, trust_env=False)

    def get(self, path, **parameters):
        return self.http.get(path, params=parameters).raise_for_status().json()

    def track(self, vehicle):
        """Its fixes as documents; none if the vehicle is not known."""
        response = self.http.get(f"/v1/vehicles/{vehicle}/track")
        return [] if response.status_code == 404 else response.raise_for_status().json()["items"]

    def uplink(self, vehicle, options=None, **profile):
        return Uplink(Endpoint(self.server, self.token), vehicle, make_profile(options, **profile), Diagnostics())

    def send(self, vehicle, records, options=None, *, alone=True, **profile):
        """As the agent does with a log. It returns the tally once everything is fused."""
        with self.uplink(vehicle, options, alone=alone, **profile) as uplink:
            return replay(records, uplink, speed=0)

    @contextmanager
    def events(self, **parameters):
        """An iterator over the documents of /v1/stream."""
        with self.http.stream("GET", "/v1/stream", params=parameters) as response:
            response.raise_for_status()
            yield (json.loads(line[5:]) for line in response.iter_lines() if line.startswith("data:"))

    def metric(self, name, **labels):
        """The sum over the samples that have these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").raise_for_status().text)
        samples = (sample for family in families for sample in family.samples)
        return sum(one.value for one in samples if one.name == name and labels.items() <= one.labels.items())

    def with_store(self, action):
        """The result of `await action(store)`."""
        return use_store(Settings(redis_url=self.redis_url), action)


class Stack(Client):
    """A running `coopnav up`. `grpc` has the address of each service."""

    def __init__(self, process, data_dir, token):
        running = Running.read(data_dir)
        super().__init__(running.api, running.grpc["fusion"], running.redis_url, token)
        self.process, self.data_dir, self.grpc = process, data_dir, running.grpc

    @property
    def pids(self):
        return Running.read(self.data_dir).pids


@contextmanager
def up(data_dir, **settings):
    """`coopnav up`, ready, in a process group of its own. With `admin_token` the client uses that."""
    (data_dir / "running.json").unlink(missing_ok=True)
    command = [*COOPNAV, "up", "--data-dir", data_dir]
    variables = environment(**{"port": 0, "grpc_port": 0, "fsync": "no", **settings})
    process = spawn(command, env=variables, start_new_session=True)
    try:
        eventually(lambda: process.poll() is not None or Running.read(data_dir), START_S, "`coopnav up`")
        assert process.poll() is None, "`coopnav up` ended"
        stack = Stack(process, data_dir, settings.get("admin_token"))
        with stack.http:
            yield stack
    finally:
        stop([process], 40)


@dataclass
class Process:
    """One that can be killed and started again."""

    command: list
    options: dict
    popen: subprocess.Popen | None = None

    def start(self):
        self.popen = spawn([str(part) for part in self.command], **self.options)
        return self

    def kill(self):
        self.popen.kill()
        self.popen.wait()

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        stop([self.popen])


def service(name, *arguments, **settings):
    """`coopnav serve NAME` as a `Process`. It is not yet ready when started."""
    return Process([*COOPNAV, "serve", name, *arguments], {"env": environment(**settings)})


@contextmanager
def redis_server(folder: Path, *options):
    """Debian's redis-server with an append-only file, as a `Process` that has `url` and `port` too."""
    folder.mkdir(parents=True, exist_ok=True)
    port = free_port()
    command = [program("redis-server"), "--bind", "127.0.0.1", "--port", port, "--save", ""]
    command += ["--appendonly", "yes", "--appendfsync", "no", *options]
    with Process(command, {"cwd": folder, "stdout": subprocess.DEVNULL}) as server:
        server.port, server.url = port, f"redis://127.0.0.1:{port}"
        with redis.Redis.from_url(server.url) as client:
            eventually(client.ping, what="Redis")
        yield server


@contextmanager
def services(folder: Path, *names, **settings):
    """A `Client` of an aggregator and the named services, all ready, on their own Redis. It costs far less than `up`.

    Fusion includes ingest. The client has `grpc` as a `Stack` has, `processes` by name, and their `settings`.
    """
    with ExitStack() as held:  # all at once, so that they differ
        probes = {name: held.enter_context(listening_socket("127.0.0.1", 0)) for name in ("port", *GRPC_PORTS.values())}
        ports = {name: probe.getsockname()[1] for name, probe in probes.items()}
    grpc = {name: f"127.0.0.1:{ports[setting]}" for name, setting in GRPC_PORTS.items()}
    with redis_server(folder / "redis") as server, ExitStack() as running:
        settings = {"redis_url": server.url, "data_dir": folder, "log_level": "warning", **ports, **settings}
        client = Client(f"http://127.0.0.1:{ports['port']}", grpc["fusion"], server.url, settings.get("admin_token"))
        started = {name: service(name, **settings).start() for name in ("aggregator", *names)}
        running.callback(lambda: stop(process.popen for process in started.values()))
        client.grpc, client.settings, client.processes = grpc, settings, started | {"redis": server}

        def ready():
            assert [name for name, process in started.items() if process.popen.poll() is not None] == []
            return client.http.get("/readyz").json().get("services", {}).keys() >= started.keys()

        with client.http:
            eventually(ready, START_S, "the services' start")
            yield client


api_only = services
"""With no names: the quickest way to test routes."""
