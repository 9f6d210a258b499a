"""Size and speed of CEMs, and the cost of cooperation in the engine, on one core and from simulated cars.

python tools/benchmark_cem.py
"""

import time
from collections.abc import Callable, Iterator
from importlib import resources

import asn1tools
from measuring import print_table

from coopnav.exchange.decoder import StreamDecoder
from coopnav.exchange.encoder import StreamEncoder
from coopnav.fusion.engine import Engine
from coopnav.gnss.peers import PeerEpoch
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Step, city_vehicles, simulate_fleet

SECONDS, RATE_HZ, ROUNDS = 10, 10, 5
LIBRARY = asn1tools.compile_string(resources.files("coopnav.exchange").joinpath("cem.asn").read_text(), "uper")


def least_cpu_s(work: Callable[[], object]) -> float:
    times_s = []
    for _ in range(ROUNDS):
        started_s = time.process_time()
        work()
        times_s.append(time.process_time() - started_s)
    return min(times_s)


def offers_of(steps: list[Step]) -> list[PeerEpoch]:
    engine, offers = Engine(name=steps[0].vehicle), []
    for step in steps:
        for record in step.records:
            engine.push(record)
        offers.append(engine.offer())
    return offers


def encoded(offers: list[PeerEpoch], signals: int = 10, version_1: bool = False, load: float = 0.0) -> list[bytes]:
    encoder = StreamEncoder(offers[0].peer, signals, version_1)
    return [frame for offer in offers if (frame := encoder.encode(offer, load))]


def decoded(frames: list[bytes]) -> list[PeerEpoch]:
    return list(map(StreamDecoder().decode, frames))


def stream_row(title: str, offers: list[PeerEpoch], **settings: object) -> list[object]:
    frames = encoded(offers, **settings)
    works = (
        lambda: encoded(offers, **settings),
        lambda: decoded(frames),
        lambda: [LIBRARY.decode("Cem", frame, check_constraints=True) for frame in frames],
    )
    sizes = (len(frames[0]), min(map(len, frames)) if len(frames) > SECONDS else "", sum(map(len, frames)) // SECONDS)
    return [title, *sizes, *(round(len(frames) / least_cpu_s(work)) for work in works)]


def engine_rows(fleet: list[list[Step]]) -> Iterator[list[object]]:
    own, *others = zip(*fleet, strict=True)
    heard = [decoded(encoded(offers_of(list(steps)), signals=40)) for steps in others]

    def drive(neighbours: int) -> None:
        engine = Engine(name=own[0].vehicle)
        for at, step in enumerate(own):
            for record in (*step.records, *(frames[at] for frames in heard[:neighbours])):
                engine.push(record)
            engine.offer()

    for neighbours in (0, 4, 8):
        yield [neighbours, round(least_cpu_s(lambda count=neighbours: drive(count)) / len(own) * 1e6)]


if __name__ == "__main__":
    open_sky = simulate_fleet(Scenario(rate_hz=RATE_HZ, city=OPEN_SKY), city_vehicles(1), SECONDS)
    sent = offers_of([steps[0] for steps in open_sky])
    print_table(
        [
            "Stream of a 10 Hz receiver",
            "I frame, B",
            "D frame, B",
            "B/s",
            "Encoded/s",
            "Decoded/s",
            "asn1tools alone/s",
        ],
        [
            stream_row("Version 1, 10 signals", sent, version_1=True),
            stream_row("Extended, 10 signals and state", sent),
            stream_row("The same, I frames only", sent, load=1.0),
            stream_row(f"Extended, all {len(sent[0].epoch.signals)} signals", sent, signals=200),
        ],
    )
    print()
    city = list(simulate_fleet(Scenario(rate_hz=RATE_HZ), city_vehicles(9), SECONDS))
    print_table(["Neighbours at 10 Hz", "Engine, µs an epoch"], engine_rows(city))
