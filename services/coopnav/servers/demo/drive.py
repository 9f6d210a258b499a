"""Driving the simulated fleet in real time, each vehicle on a link of its own."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.console import Console
from rich.live import Live

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.runtime.channel import Endpoint
from coopnav.runtime.profiles import make_profile
from coopnav.servers.agent.uplink import Uplink
from coopnav.servers.demo.scoreboard import Scoreboard
from coopnav.servers.demo.system import follow, own_system
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_fleet

RATE_HZ = 2.0
_FINISH_S = 10.0
_LINE_EVERY_S = 5.0  # where the output is no terminal


def run_demo(vehicles: int, seconds: float, port: int | None, seed: int, say: Callable[[str], None]) -> None:
    """Ctrl-C ends the drive early, still with the summary."""
    board = Scoreboard()
    with own_system(port, say) as running:
        print(f"The map:  {running.api}/\nThe API:  {running.api}/docs")
        print(f"Try:      curl {running.api}/v1/vehicles/car-1/pvt", flush=True)
        follow(running.api, board.score)
        with suppress(KeyboardInterrupt), _showing(board, say):
            drive(Endpoint(running.grpc["fusion"]), vehicles, seconds, seed, board)
    if not board.fixes:
        raise CoopnavError("the drive ended before the first fix; give more --seconds.")
    Console().print(board.table())
    print(board.summary())


def drive(endpoint: Endpoint, count: int, seconds: float, seed: int, board: Scoreboard) -> None:
    vehicles = city_vehicles(count, seed)
    with ExitStack() as links:
        uplinks = [links.enter_context(Uplink(endpoint, one.id, make_profile(), Diagnostics())) for one in vehicles]
        due_s = 0.0
        for steps in simulate_fleet(Scenario(rate_hz=RATE_HZ, seed=seed), vehicles, seconds):
            due_s = max(due_s + 1 / RATE_HZ, time.monotonic())
            time.sleep(max(0.0, due_s - time.monotonic()))
            for uplink, step in zip(uplinks, steps, strict=True):
                board.expect(step.vehicle, step.truth.time_ns, step.truth.position_m)
                for record in step.records:
                    uplink.send(record)
        for uplink in uplinks:
            uplink.finish(_FINISH_S)
        time.sleep(1 / RATE_HZ)  # the last fixes are still on their way through the API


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
