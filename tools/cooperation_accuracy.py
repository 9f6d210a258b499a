"""Accuracy of cooperation: on the real pairs, and in a simulated city.

python tools/cooperation_accuracy.py real
python tools/cooperation_accuracy.py fleet [--seeds 20] [--first-seed 0] [--seconds 60] [--height 30] [--only NAME ...]
"""

import argparse
import csv
import math
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import COOPNAV, DATA, print_table, run_measured, score

from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.positions import Place
from coopnav.simulator.channel import ChannelModel
from coopnav.simulator.city import City
from coopnav.simulator.cooperative import ROADSIDE_UNIT, CooperativeFleet, Radio, VehicleUwb
from coopnav.simulator.fleet import Scenario, city_vehicles

WARM_UP_S = 20.0
LIAR = "car-1"
LOSSY = Radio(ChannelModel(loss=0.3, delay_s=0.1, jitter_s=0.02))
NAGOYA, KAMAKURA, TST = (
    DATA / "pairs/nagoya-static-pair-2024",
    DATA / "pairs/kamakura-2021",
    DATA / "drives/hk-tst-2021",
)
NAGOYA_APART_M = 0.990


def fifty_metres_north(offer: PeerEpoch) -> PeerEpoch:
    if offer.peer != LIAR or offer.state is None:
        return offer
    place = replace(offer.state.place, lat_deg=offer.state.place.lat_deg + 50 / 111_150)
    return replace(offer, state=replace(offer.state, place=place))


CASES: dict[str, tuple[str, dict]] = {
    "uwb": ("CEMs and UWB", {}),
    "station": ("with one roadside unit", {"stations": [ROADSIDE_UNIT]}),
    "uwb-lossy": ("CEMs and UWB, 30 % loss, 100 ms delay", {"radio": LOSSY}),
    "station-lossy": ("with the unit, 30 % loss, 100 ms delay", {"stations": [ROADSIDE_UNIT], "radio": LOSSY}),
    "liar": ("CEMs and UWB, one car 50 m wrong (the others)", {"tamper": fifty_metres_north}),
}


def fleet_errors(scenario: Scenario, seconds: float, case: dict) -> np.ndarray:
    """For each fix: its second, its stated DRMS, and the east and north errors alone and with cooperation."""
    rows = []
    for outcome in CooperativeFleet(scenario, city_vehicles(10, scenario.seed), uwb=VehicleUwb(), **case).run(seconds):
        if outcome.vehicle != LIAR or "tamper" not in case:
            fix, true_m = outcome.fix, outcome.truth.position_m
            places = (outcome.alone.place, Place(fix.lat_deg, fix.lon_deg, fix.height_m))
            errors_m = (np.array([place.ecef_m() for place in places]) - true_m) @ enu_axes_at(true_m)[:2].T
            elapsed_s = (outcome.truth.time_ns - scenario.start_ns) * 1e-9
            rows.append((elapsed_s, math.hypot(fix.sigma_east_m, fix.sigma_north_m), *errors_m.ravel()))
    return np.array(rows)


def fleet_rows(arguments: argparse.Namespace) -> Iterator[list[object]]:
    for name in arguments.only or CASES:
        title, case = CASES[name]
        scenario = Scenario(city=City(arguments.height), rate_hz=arguments.rate)
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        runs = [fleet_errors(replace(scenario, seed=seed), arguments.seconds, case) for seed in seeds]
        whole, settled = np.vstack(runs), [run[run[:, 0] >= WARM_UP_S] for run in runs]
        rows, shared_m = np.vstack(settled), _rms(np.array([run[:, 2:4].mean(0) for run in settled]))
        within = np.mean(np.hypot(rows[:, 4], rows[:, 5]) <= 2 * rows[:, 1])
        yield [title, _rms(rows[:, 2:4]), _rms(rows[:, 4:]), _gain(rows), float(within), shared_m, _gain(whole)]


def real_rows() -> Iterator[list[object]]:
    nagoya = [NAGOYA / "rover.obs.gz", NAGOYA / "base.nav.gz"]
    kamakura = [KAMAKURA / "SEPT265G.21O.gz", KAMAKURA / "SEPT2650.21P.gz"]
    f9p, m8t = (next(TST.glob(f"*{name}*.obs.gz")) for name in ("f9p", "m8t"))
    with tempfile.TemporaryDirectory() as folder:
        fixes, baselines = Path(folder, "fixes.csv"), Path(folder, "baselines.csv")

        def ranges_m(*arguments: object) -> np.ndarray:
            run_measured([*COOPNAV, "solve", *arguments, "-o", fixes, "--baselines", baselines])
            with open(baselines, newline="") as file:
                return np.array([float(row["range_m"]) for row in csv.DictReader(file)])

        errors_m = ranges_m(*nagoya, "--peer", NAGOYA / "base.obs.gz") - NAGOYA_APART_M
        yield ["Nagoya, `--peer`", "range error, RMS", f"{_rms(errors_m[:, None]):.3f}"]
        for title, files, base, position in (
            ("Nagoya", nagoya, NAGOYA / "base.obs.gz", "35.134707705,136.977577939,104.853"),
            ("Kamakura", kamakura, KAMAKURA / "3034265G.21O.gz", "35.326681912,139.466071726,46.5007"),
        ):
            ranges_m(*files, "--base", base, "--base-position", position)
            yield [f"{title}, `--base`", "horizontal RMS", f"{score(fixes, base.parent / 'truth.csv')['h_rms_m']:.3f}"]
        apart_m = ranges_m(f9p, TST / "hksc137c.nav.gz", "--peer", m8t)
        yield ["Hong Kong, two receivers on one car", "median baseline", float(np.median(apart_m))]


def _rms(errors_m: np.ndarray) -> float:
    return math.sqrt(np.mean(np.sum(errors_m**2, axis=1)))


def _gain(rows: np.ndarray) -> str:
    return f"{100 * (1 - _rms(rows[:, 4:]) / _rms(rows[:, 2:4])):.0f} %"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", choices=("real", "fleet"))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--height", type=float, default=City().height_m, help="of the buildings, in metres")
    parser.add_argument("--rate", type=float, default=1.0)
    parser.add_argument("--only", nargs="+", choices=CASES)
    given = parser.parse_args()
    if given.data == "real":
        print_table(["Recording", "Figure", "m"], real_rows())
    else:
        header = [
            "Case",
            "Alone, m",
            "Together, m",
            "Gain",
            "Within 2 DRMS",
            "Shared error, m",
            "Gain from a cold start",
        ]
        print_table(header, fleet_rows(given))
