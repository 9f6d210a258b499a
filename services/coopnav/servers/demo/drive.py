"""Driving the simulated fleet in real time, each vehicle on a link of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict

from rich.console import Console
from rich.live import Live

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.engine import Engine
from coopnav.gnss.time import SECOND_NS, from_unix_ns
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.profiles import make_profile
from coopnav.servers.agent.uplink import Uplink
from coopnav.servers.demo.sampled import sampled_vehicle, warm_in_background
from coopnav.servers.demo.scoreboard import Scoreboard
from coopnav.servers.demo.system import call, follow, own_system
from coopnav.servers.demo.uwb import DemoTags
from coopnav.simulator.cooperative import ROADSIDE_UNIT, FleetRanging, VehicleUwb
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_fleet

RATE_HZ = 2.0
_FINISH_S = 10.0
_LINE_EVERY_S = 5.0  # where the output is no terminal


def run_demo(vehicles: int, seconds: float, port: int | None, seed: int, say: Callable[[str], None]) -> None:
    """Through services of its own. Ctrl-C ends the drive early, still with the summary."""
    board, scenario, warming = Scoreboard(), Scenario(rate_hz=RATE_HZ, seed=seed), warm_in_background()
    with own_system(port, say) as running:
        warming.join()
        _introduce(running.api, board, None)
        radio = sampled_vehicle(Endpoint(running.grpc["receiver"]), scenario, seconds, board, say)
        with suppress(KeyboardInterrupt), _showing(board, say), radio:
            drive(Endpoint(running.grpc["fusion"]), running.api, scenario, vehicles, seconds, board)
    _conclude(board)


def join_demo(server: Endpoint, api: str, vehicles: int, seconds: float, seed: int, say: Callable[[str], None]) -> None:
    """Into a system that is running. The drive starts now, so it follows any earlier one in the same data."""
    board, start_ns = Scoreboard(), from_unix_ns(time.time_ns()) // SECOND_NS * SECOND_NS
    _introduce(api, board, server.token)
    with suppress(KeyboardInterrupt), _showing(board, say):
        drive(server, api, Scenario(start_ns=start_ns, rate_hz=RATE_HZ, seed=seed), vehicles, seconds, board)
    _conclude(board)


def drive(server: Endpoint, api: str, scenario: Scenario, count: int, seconds: float, board: Scoreboard) -> None:
    """The cars, and a roadside unit among them. Each car's records are also solved here, without its neighbours."""
    cars = city_vehicles(count, scenario.seed)
    members, tags = [*cars, ROADSIDE_UNIT], DemoTags(scenario, cars)
    ranging, alone = FleetRanging(scenario, members, VehicleUwb()), {car.id: Engine() for car in cars}
    anchors = [{"anchor_id": anchor.id, **asdict(anchor.place)} for anchor in tags.anchors]
    call(api, "POST", "/v1/anchors", server.token, anchors).close()
    surveyed = asdict(scenario.to_place(ROADSIDE_UNIT.route.state(0.0)))
    call(api, "PUT", f"/v1/stations/{ROADSIDE_UNIT.id}", server.token, surveyed).close()
    for name in tags.vehicles:
        for anchor in tags.anchors:
            alone[name].push(anchor)
    with ExitStack() as links:
        uplinks = [links.enter_context(Uplink(server, one.id, make_profile(), Diagnostics())) for one in members]
        due_s = 0.0
        for steps in simulate_fleet(scenario, members, seconds):
            due_s = max(due_s + 1 / RATE_HZ, time.monotonic())
            time.sleep(max(0.0, due_s - time.monotonic()))
            between = ranging.measure(steps[0].epoch.time_ns)
            for uplink, step in zip(uplinks, steps, strict=True):
                records = tags.records(step)
                if engine := alone.get(step.vehicle):
                    fixes = [fix for record in records for fix in engine.push(record)]
                    board.expect(step.vehicle, step.truth.time_ns, step.truth.position_m, fixes[-1] if fixes else None)
                if step.vehicle in between and step.vehicle not in tags.vehicles:  # whose stamps would be late
                    uplink.send(between[step.vehicle])
                for record in records:
                    uplink.send(record)
        for uplink in uplinks:
            uplink.finish(_FINISH_S)
        time.sleep(1 / RATE_HZ)  # the last fixes are still on their way through the API


def _introduce(api: str, board: Scoreboard, token: str | None) -> None:
    follow(api, board.score, token)
    print(f"The map:  {api}/\nThe API:  {api}/docs\nTry:      curl {api}/v1/vehicles/car-1/pvt", flush=True)


def _conclude(board: Scoreboard) -> None:
    if not board.fixes:
        raise CoopnavError("the drive ended before the first fix; give more --seconds.")
    Console().print(board.table())
    print(board.summary())


@contextmanager
def _showing(board: Scoreboard, say: Callable[[str], None]) -> Iterator[None]:
    """A live table on a terminal, and otherwise a line now and then."""
    console = Console(stderr=True)
    if console.is_terminal:
        with Live(console=console, transient=True, get_renderable=lambda: board.table(max(1, console.height - 8))):
            yield
        return
    ended = threading.Event()

    def report() -> None:
        while not ended.wait(_LINE_EVERY_S):
            say(f"So far {board.summary()}" if board.fixes else "No fix yet.")

    threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()
