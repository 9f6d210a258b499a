"""Joint against split weights in the simulation of Zocca 2024, 4.4.4. It takes about four minutes."""

import argparse
from dataclasses import replace

import numpy as np
from measuring import print_table

from coopnav.fusion.measurements import Measurements
from coopnav.fusion.options import Options
from coopnav.fusion.particles.estimator import ParticleEstimator
from coopnav.fusion.particles.settings import SETTINGS
from coopnav.fusion.sky import Sky
from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.signals import System
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Truth, Vehicle, simulate_drive
from coopnav.simulator.observables import ReceiverModel
from coopnav.simulator.routes import Lemniscate, Parked

CASES = {"parked": (Parked(), 2.0), "lemniscate": (Lemniscate(572.0, 10.0), 1.0)}  # one lap in 300 s
RUNS = (("pf", 4000), ("mw-pf", 4000), ("pf", 10_000), ("mw-pf", 2000))


def thesis_drive(case: str, seed: int, seconds: float) -> list[tuple[Measurements, Truth]]:
    """GPS L1 at 10 Hz, with white noise of 2 m (parked) or 1 m on the code and 1 Hz on the Doppler."""
    route, code_sigma_m = CASES[case]
    receiver = ReceiverModel(code_sigma_m, LIGHT_SPEED_MPS / L1_HZ, noise_follows_cn0=False, scatter_sigma_m=0.0)
    scenario = Scenario(rate_hz=10, systems=(System.GPS,), city=OPEN_SKY, common_errors=False, seed=seed)
    steps = list(simulate_drive(scenario, Vehicle("car", route, receiver), seconds))
    sky = Sky(NavigationStore(steps[0].records[:-1]), Options())
    return [(sky.measure(step.epoch), step.truth) for step in steps]


def mean_square_errors(drive: list[tuple[Measurements, Truth]], name: str, particles: int, seed: int) -> np.ndarray:
    """Of the 3D position and velocity."""
    estimator = ParticleEstimator(replace(SETTINGS[name], particles=particles), Options(seed=seed))
    errors = [estimator.step(seen).pvt[:6] - np.r_[truth.position_m, truth.velocity_mps] for seen, truth in drive]
    return np.square(errors).mean(axis=0).reshape(2, 3).sum(axis=1)


def compare(case: str, seeds: int, seconds: float) -> np.ndarray:
    """The position and velocity RMS of each of `RUNS`."""
    drives = ((seed, thesis_drive(case, seed, seconds)) for seed in range(seeds))
    return np.sqrt(np.mean([[mean_square_errors(drive, *run, seed) for run in RUNS] for seed, drive in drives], axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--seconds", type=float, default=300)
    asked = parser.parse_args()
    print_table(
        ["Case", "3D RMS of", *(f"`{name}`, {particles}" for name, particles in RUNS), "Gain at 4000"],
        (
            [case, quantity, *errors.tolist(), f"{round(100 * (1 - errors[1] / errors[0]))} %"]
            for case in CASES
            for quantity, errors in zip(
                ("position (m)", "velocity (m/s)"), compare(case, asked.seeds, asked.seconds).T, strict=True
            )
        ),
    )


if __name__ == "__main__":
    main()
