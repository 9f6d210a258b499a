"""Latency, throughput and memory of the live path, with `coopnav up` and the load generator on this machine.

python tools/benchmark_fleet.py [latency|limit|scaling|memory]... [--seconds S]

With no name it runs them all, which takes about ten minutes. Linux only: it reads /proc.
"""

import argparse
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import redis
import uvloop
from fleet_load import Generator, Load, Observed
from measuring import COOPNAV, print_table

from coopnav.runtime.children import spawn, stop
from coopnav.runtime.embedded import Running
from coopnav.runtime.keys import fleet_key

_STEADY_MS = 200  # a backlog has grown if the median latency of the last tenth of a run is longer
_FOUR_NEIGHBOURS = {"neighbours": 4, "neighbour_range_m": 2000}


@dataclass(frozen=True)
class Sample:
    cpu_s: dict[str, float]
    memory_mb: dict[str, float]  # resident, but for Redis what its data take
    frames: float  # CEMs sent so far
    stolen_s: float  # of a virtual machine: time that its host gave to others


@dataclass(frozen=True)
class Result:
    load: Load
    observed: Observed
    idle: Sample
    samples: list[Sample]  # at the start, the middle and the end

    @property
    def epochs(self) -> float:
        return self.load.vehicles * self.load.rate_hz * self.load.seconds

    def latency_ms(self, percent: float, start: float = 0) -> float:
        chosen = [took_s for due_s, took_s in self.observed.latencies if due_s >= start * self.load.seconds]
        return float(np.percentile(chosen, percent) * 1000) if chosen else np.inf

    @property
    def steady(self) -> bool:
        return self.latency_ms(50, start=0.9) < _STEADY_MS

    def cpu_us(self, *names: str) -> int:
        """An epoch, of some processes or of all."""
        first, last = self.samples[0].cpu_s, self.samples[-1].cpu_s
        return round(
            sum(last[name] - first[name] for name in names or last if name in last)
            / (self.epochs + self.observed.caught_up)
            * 1e6
        )


@contextmanager
def system(settings: dict[str, object]) -> Iterator[Running]:
    variables = os.environ | {f"COOPNAV_{name.upper()}": str(value) for name, value in settings.items()}
    with tempfile.TemporaryDirectory() as folder:
        command = [*COOPNAV, "up", "--data-dir", folder, "--port", "0", "--grpc-port", "0"]
        process = spawn(command, env=variables, stderr=subprocess.DEVNULL)
        try:
            while not (running := Running.read(Path(folder))):
                if process.poll() is not None:
                    raise SystemExit("`coopnav up` did not start")
                time.sleep(0.1)
            yield running
        finally:
            stop([process], 60)


def sample(running: Running) -> Sample:
    cpu_s, memory_mb = {}, {}
    for name, pid in {**running.pids, "generator": os.getpid()}.items():
        fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
        cpu_s[name] = sum(map(int, fields[11:15])) / os.sysconf("SC_CLK_TCK")
        memory_mb[name] = int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6
    with redis.Redis.from_url(running.redis_url) as client:
        memory_mb["redis"] = client.info("memory")["used_memory"] / 1e6
        texts = b"".join(client.mget(client.keys(fleet_key("metrics:*"))))
    frames = sum(map(float, re.findall(rb"^coopnav_cems_total (.*)", texts, re.MULTILINE)))
    return Sample(cpu_s, memory_mb, frames, int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK"))


def measure(load: Load, **settings: object) -> Result:
    generator, samples = Generator(load), []
    with system(settings) as running:
        idle = sample(running)
        uvloop.run(generator.run(running.api, running.grpc["fusion"], lambda: samples.append(sample(running))))
    return Result(load, generator.observed, idle, samples)


def measure_cooperating(vehicles: int, seconds: float) -> Result:
    return measure(Load(vehicles, 10, seconds, cooperating=True), **_FOUR_NEIGHBOURS)


_HEADER = ("Load", "Fixes", "p50 ms", "p99 ms", "Backlog", "CPU µs an epoch", "Stolen")
_PARTS = ("ingest", "fusion", "exchange", "aggregator", "redis", "generator")


def _row(result: Result) -> list[object]:
    load, fixes = result.load, len(result.observed.latencies)
    manner = ", all at one instant" * load.together
    if load.cooperating:
        frames = (result.samples[-1].frames - result.samples[0].frames) / result.epochs
        manner += f", with {result.observed.baselines / max(fixes, 1):.1f} baselines and {frames:.2f} CEMs an epoch"
    if load.backlog:
        manner += f", and one catching up at {result.observed.caught_up / load.seconds:.0f} Hz"
    return [
        f"{load.vehicles} × {load.rate_hz:g} Hz{manner}",
        f"{fixes / result.epochs:.1%}",
        *(f"{result.latency_ms(percent):.0f}" for percent in (50, 99)),
        "steady" if result.steady else "grows",
        f"{result.cpu_us()} ({' + '.join(str(result.cpu_us(part)) for part in _PARTS)})",
        f"{(result.samples[-1].stolen_s - result.samples[0].stolen_s) / load.seconds / os.cpu_count():.0%}",
    ]


def latency(seconds: float) -> None:
    def results() -> Iterator[Result]:
        yield measure(Load(100, 10, seconds))
        yield measure_cooperating(50, seconds)
        yield measure(Load(100, 10, seconds, together=True))
        yield measure(Load(20, 10, seconds, backlog=round(2000 * seconds)))

    print(f"\nLatency over {seconds:g} s. In brackets: {' + '.join(_PARTS)}.\n")
    print_table(_HEADER, map(_row, results()))


def limit(seconds: float) -> None:
    def results() -> Iterator[Result]:
        for vehicles in range(125, 1001, 25):
            result = measure(Load(vehicles, 10, seconds / 4))
            yield result
            if not result.steady:
                return

    print(f"\nMore vehicles until the backlog grows, {seconds / 4:g} s each.\n")
    print_table(_HEADER, map(_row, results()))


def scaling(seconds: float) -> None:
    def row(result: Result) -> list[object]:
        grown_mb = {name: used - result.idle.memory_mb[name] for name, used in result.samples[-1].memory_mb.items()}
        return [*_row(result), *(round(grown_mb[name] * 1000 / result.load.vehicles) for name in ("fusion", "redis"))]

    print(f"\nTen times the vehicles, and cooperation at 1 Hz, {seconds / 2:g} s each.\n")
    loads = [Load(vehicles, 1, seconds / 2) for vehicles in (100, 1000)] + [Load(200, 1, seconds / 2, cooperating=True)]
    rows = (row(measure(load, **_FOUR_NEIGHBOURS)) for load in loads)
    print_table((*_HEADER, "fusion kB a vehicle", "Redis kB a vehicle"), rows)


def memory(seconds: float) -> None:
    result = measure(Load(100, 10, seconds), track_retention_s=max(1, seconds / 6))
    print(f"\nMemory in MB at 100 × 10 Hz, with tracks kept for {seconds / 6:g} s.\n")
    rows = [[name, *(f"{one.memory_mb[name]:.1f}" for one in result.samples[1:])] for name in _PARTS[:-1]]
    print_table(("Process", f"After {seconds / 2:g} s", f"After {seconds:g} s"), rows)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (latency, limit, scaling, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.seconds)
