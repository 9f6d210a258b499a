"""Epochs a second of the particle estimators at 20 satellites on one core, with `ekf` beside them."""

import time
from dataclasses import replace

from measuring import print_table

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.records import Record
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_drive
from coopnav.simulator.routes import CityDrive

EPOCHS, SATELLITES = 2000, 20


def drive(rate_hz: float) -> list[Record]:
    """A car in traffic that tracks the strongest satellites."""
    records: list[Record] = []
    for step in simulate_drive(Scenario(rate_hz=rate_hz, city=OPEN_SKY), Vehicle("car", CityDrive()), EPOCHS / rate_hz):
        signals = step.epoch.signals
        strongest = sorted(signals["cn0_dbhz"].argsort()[-SATELLITES:])
        records += [*step.records[:-1], replace(step.epoch, signals=signals[strongest])]
    return records


def measure(name: str, records: list[Record]) -> tuple[int, Engine]:
    """From an epoch to its fix, orbits and corrections included, by CPU time."""
    for share in records[:200], records:  # the first pass loads the kernels
        engine, started = Engine(Options(filter=name)), time.process_time()
        fixes = sum(len(engine.push(record)) for record in share)
    return round(fixes / (time.process_time() - started)), engine


def main() -> None:
    drives, rows = [drive(10), drive(1)], []
    for name in "pf", "mw-pf", "soft-pf", "ekf":
        (fast, _), (slow, engine) = (measure(name, records) for records in drives)
        rows.append([f"`{name}`", fast, slow, round(sum(array.nbytes for array in engine.snapshot().values()) / 1e3)])
    print_table(["Estimator", "Epochs/s, 10 Hz log", "Epochs/s, 1 Hz log", "Stored state (kB)"], rows)


if __name__ == "__main__":
    main()
