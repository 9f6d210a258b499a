"""What a map of the streets does for the particle filters, on simulated drives through a city."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from measuring import print_table

from coopnav.api import drivable_area
from coopnav.errors import Diagnostics
from coopnav.fusion.options import PARTICLE_FILTERS, Options
from coopnav.fusion.reference import ReferenceTrack
from coopnav.fusion.replay import replay
from coopnav.gnss.signals import System
from coopnav.report.statistics import Summary, make_run, summarise
from coopnav.simulator.city import City
from coopnav.simulator.fleet import Scenario, Step, Vehicle, simulate_drive
from coopnav.simulator.routes import BLOCK_M, CityDrive

ROAD_M = 12.0  # the cars keep 4 m to the right of its middle
MAPS = {"no map": None, "map": 0.0, "map 10 m off": 10.0}
SKIES = {"GPS": (System.GPS,), "three systems": Scenario.systems}


def write_streets(path: Path, off_m: float = 0.0) -> Path:
    """The middle lines of the streets that `CityDrive` keeps to, moved north-east by `off_m`."""
    lines = [[(at, 0), (at, 3)] for at in range(4)] + [[(0, at), (3, at)] for at in range(4)]
    places = [
        [Scenario().to_place([*(np.multiply(end, BLOCK_M) + off_m / 2**0.5), 0]) for end in line] for line in lines
    ]
    geometry = {
        "type": "MultiLineString",
        "coordinates": [[[at.lon_deg, at.lat_deg] for at in line] for line in places],
    }
    path.write_text(json.dumps({"type": "Feature", "properties": {"width": ROAD_M}, "geometry": geometry}))
    return path


def city_drive(systems: tuple[System, ...], seed: int, seconds: float, rate_hz: float = 1.0) -> list[Step]:
    scenario = Scenario(rate_hz=rate_hz, systems=systems, city=City(seed=seed), seed=seed)
    return list(simulate_drive(scenario, Vehicle("car", CityDrive(seed)), seconds))


def figures(steps: list[Step], name: str, streets: Path | None) -> Summary:
    options, diagnostics = Options(filter=name), Diagnostics()
    area = drivable_area(streets, options, diagnostics) if streets else None
    fixes = replay((it for step in steps for it in step.records), options, diagnostics, smooth=False, drivable=area)
    return summarise(make_run(name, fixes, ReferenceTrack([step.truth.sample for step in steps])))


def cell(runs: list[Summary]) -> str:
    """Geometric means, since a drive that starts on reflections alone would outweigh all the others."""
    rms_m, median_m = np.exp(np.log([(run.h_rms_m, run.h_p50_m) for run in runs]).mean(axis=0))
    return f"{rms_m:.2f} / {median_m:.2f} / {np.mean([run.within_2drms for run in runs]):.0%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=12)
    parser.add_argument("--seconds", type=float, default=150)
    asked, rows = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as folder:
        maps = [None if off_m is None else write_streets(Path(folder, title), off_m) for title, off_m in MAPS.items()]
        for sky, systems in SKIES.items():
            drives = [city_drive(systems, seed, asked.seconds) for seed in range(asked.seeds)]
            for name in PARTICLE_FILTERS:
                rows.append([sky, f"`{name}`", *(cell([figures(one, name, it) for one in drives]) for it in maps)])
    print_table(["Satellites", "Filter", *MAPS], rows)


if __name__ == "__main__":
    main()
