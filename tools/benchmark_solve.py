"""`coopnav solve` beside rnx2rtkp on a day of real observations, and the engine's rate at 20 satellites."""

import gzip
import statistics
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import hatanaka
import numpy as np
from measuring import COOPNAV, DATA, Cost, print_table, run_measured

from coopnav.formats.rinex.writer import write_navigation, write_observations
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.records import Record
from coopnav.gnss.signals import system_of
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Step, Vehicle, simulate_drive
from coopnav.simulator.routes import CityDrive

ESBC = DATA / "formats" / "rinex3-hatanaka-esbc"
ROUNDS = 5
SATELLITES = 20
CAR = Vehicle("car", CityDrive(0, 3, (0, 0)))


def median_cost(costs: list[Cost]) -> list[float]:
    return [statistics.median(getattr(cost, name) for cost in costs) for name in ("wall_s", "cpu_s", "peak_mb")]


def real_day(folder: Path) -> None:
    observations, navigation = folder / "day.obs", folder / "day.nav"
    observations.write_bytes(hatanaka.decompress(next(ESBC.glob("*MO.crx.gz"))))
    navigation.write_bytes(gzip.decompress(next(ESBC.glob("*MN.rnx.gz")).read_bytes()))
    files = [observations, navigation]
    commands = {"rnx2rtkp -p 0": ["rnx2rtkp", "-k", ESBC / "rtklib.conf", "-p", "0", "-o", folder / "o.pos", *files]}
    for name in ("wls", "ekf", "robust"):
        commands[f"solve --filter {name}"] = [*COOPNAV, "solve", *files, "--filter", name, "-o", folder / "o.csv"]
    rounds = [{name: run_measured(command) for name, command in commands.items()} for _ in range(1 + ROUNDS)][1:]
    rows = ([name, *median_cost([costs[name] for costs in rounds])] for name in commands)
    print_table(["ESBC day (real)", "wall (s)", "CPU (s)", "peak memory (MB)"], rows)


def long_log(folder: Path, days: int) -> list[object]:
    """Simulated, since no recording at hand has ephemerides for ten days."""
    ephemerides = []

    def epochs() -> Iterator[Epoch]:
        for step in simulate_drive(Scenario(rate_hz=1 / 30, city=OPEN_SKY), CAR, days * 86_400):
            ephemerides.extend(step.records[:-1])
            yield step.epoch

    first = next(simulate_drive(Scenario(city=OPEN_SKY), CAR)).epoch.signals
    signals = {(system_of(row["satellite"]), int(row["signal"])) for row in first}
    count = write_observations(epochs(), folder / "long.obs", signals)
    write_navigation(ephemerides, folder / "long.nav")
    cost = run_measured([*COOPNAV, "solve", folder / "long.obs", folder / "long.nav", "-o", folder / "o.csv"])
    return [days, count, cost.wall_s, cost.peak_mb]


def highest(step: Step) -> list[Record]:
    strongest = np.sort(np.argsort(-step.epoch.signals["cn0_dbhz"])[:SATELLITES])
    return [*step.records[:-1], replace(step.epoch, signals=step.epoch.signals[strongest])]


def engine_rate(name: str, records: list[Record]) -> list[object]:
    rates = []
    for _ in range(1 + ROUNDS):
        engine, started = Engine(Options(filter=name)), time.process_time()
        fixes = [fix for record in records for fix in engine.push(record)]
        rates.append(len(fixes) / (time.process_time() - started))
    return [name, statistics.mean(float(fix.satellites) for fix in fixes), round(statistics.median(rates[1:]))]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        real_day(Path(name))
        print()
        rows = (long_log(Path(name), days) for days in (1, 10))
        print_table(["days (simulated)", "epochs", "wall (s)", "peak memory (MB)"], rows)
    print()
    records = [record for step in simulate_drive(Scenario(city=OPEN_SKY), CAR, 3000) for record in highest(step)]
    rows = (engine_rate(name, records) for name in ("wls", "raim", "ekf", "robust"))
    print_table(["engine, one core (simulated)", "satellites used", "epochs a second"], rows)


if __name__ == "__main__":
    main()
