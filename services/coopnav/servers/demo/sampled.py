"""The demo's vehicle with only a radio: its raw samples go through the receiver service."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import takewhile

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.settings import DEFAULT_MODE, Settings
from coopnav.receiver.state import FIX_INTERVAL_NS
from coopnav.runtime.channel import Endpoint
from coopnav.servers.demo.scoreboard import Scoreboard
from coopnav.servers.receiver.client import make_hello, receive_remotely
from coopnav.servers.receiver.pacing import paced
from coopnav.servers.receiver.warmup import warm
from coopnav.simulator.fleet import Scenario
from coopnav.simulator.routes import CityDrive
from coopnav.simulator.samples import SampleScenario, simulate_samples

VEHICLE = "radio-1"
_LONGEST_S = 12 * 3600.0
_FINISH_S = 10.0


def warm_in_background() -> threading.Thread:
    """On a first run this compiles the receiver while the services compile fusion. Join it before the drive."""
    thread = threading.Thread(target=warm, args=([DEFAULT_MODE],), daemon=True)
    thread.start()
    return thread


@contextmanager
def sampled_vehicle(
    endpoint: Endpoint, fleet: Scenario, seconds: float, board: Scoreboard, say: Callable[[str], None]
) -> Iterator[None]:
    """Drive it in real time while the block runs. It hears an open sky, not the fleet's, so it shares nothing."""
    route = CityDrive(fleet.seed + 1_000_003)
    scenario = SampleScenario(
        seconds=min(seconds, _LONGEST_S), start_ns=fleet.start_ns, origin=fleet.origin, route=route, seed=fleet.seed
    )
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    hello = make_hello(VEHICLE, scenario.radio.sampling, Settings(), assistance, alone=True)
    ended = threading.Event()

    def pieces() -> Iterator[bytes]:
        sampling, truth = scenario.radio.sampling, scenario.truth()
        sent_ns = known_ns = scenario.start_ns
        for piece in takewhile(lambda _: not ended.is_set(), paced(simulate_samples(scenario), sampling, 1.0)):
            sent_ns += round(len(piece) / sampling.layout.bytes_per_sample / sampling.rate_hz * 1e9)
            if known_ns < sent_ns + FIX_INTERVAL_NS and (sample := next(truth, None)):
                known_ns = sample.time_ns
                board.expect(VEHICLE, sample.time_ns, sample.place.ecef_m())
            yield piece

    def drive() -> None:
        try:
            for _ in receive_remotely(endpoint, hello, pieces(), Diagnostics()):
                pass
        except CoopnavError as error:
            if not ended.is_set():
                say(f"warning: {error}")

    thread = threading.Thread(target=drive, daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join(_FINISH_S)
