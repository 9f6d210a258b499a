"""Error against C/N0 for scalar tracking, vector tracking and BDPE, on the same simulated samples.

python tools/receiver_sensitivity.py [SEEDS]     prints a table, and draws docs/images/receiver-sensitivity.svg

A car drives a city's streets under open sky. Every satellite has the same C/N0, which steps down; the later
half of each step is scored.
"""

import math
import sys
from collections import defaultdict

import numpy as np
from measuring import ROOT, print_table

from coopnav.errors import Diagnostics
from coopnav.gnss.fix import Fix, Status
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.frontend import FrontEnd
from coopnav.receiver.pipeline import Receiver
from coopnav.receiver.settings import Settings
from coopnav.simulator.routes import CityDrive
from coopnav.simulator.samples import Fade, SampleScenario, simulate_samples

LEVELS_DBHZ = (42, 36, 30, 26, 23, 20, 18, 16, 14)
STEP_S = 8
COLOURS = {"scalar": "#999999", "vector": "#e69f00", "bdpe": "#0072b2"}
LOWEST_M, HIGHEST_M = 0.1, 100.0
LEAST_SHOWN = 0.5  # a mode that measures fewer of the fixes than this has no point in the plot

Errors = dict[tuple[str, int], list[float]]


def drive(seed: int, errors: Errors) -> None:
    """Add the horizontal error of each measured fix, by mode and level."""
    fades = [Fade(STEP_S * at, STEP_S * (at + 1), LEVELS_DBHZ[0] - level) for at, level in enumerate(LEVELS_DBHZ)]
    scenario = SampleScenario(
        seconds=STEP_S * len(fades),
        route=CityDrive(seed),
        cn0_dbhz=LEVELS_DBHZ[0],
        horizon_loss_db=0,
        fades=fades,
        seed=seed,
    )
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    front_end, axes = FrontEnd(scenario.radio.sampling, Diagnostics()), enu_axes_at(scenario.origin.ecef_m())
    receivers = {mode: Receiver(front_end.rate_hz, Settings(mode=mode), assistance, Diagnostics()) for mode in COLOURS}
    for run in front_end.convert(simulate_samples(scenario)):
        for mode, receiver in receivers.items():
            for fix in receiver.push(run):
                if isinstance(fix, Fix) and fix.status is Status.MEASURED:
                    step, into_s = divmod((fix.time_ns - scenario.start_ns) / 1e9, STEP_S)
                    if STEP_S / 2 <= into_s + 0.2 < STEP_S:
                        error_m = (
                            Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m()
                            - scenario.place(fix.time_ns).ecef_m()
                        )
                        errors[mode, LEVELS_DBHZ[int(step)]].append(math.hypot(*(axes @ error_m)[:2]))


def draw(points: dict[str, list[tuple[int, float]]]) -> str:
    def x(level: float) -> float:
        return round(60 + 480 * (level - LEVELS_DBHZ[-1]) / (LEVELS_DBHZ[0] - LEVELS_DBHZ[-1]), 1)

    def y(error_m: float) -> float:
        return round(260 - 240 * math.log(min(error_m, HIGHEST_M) / LOWEST_M) / math.log(HIGHEST_M / LOWEST_M), 1)

    parts = ['<rect width="560" height="305" fill="white"/>']
    for error_m in (0.1, 0.3, 1, 3, 10, 30, 100):
        parts.append(f'<path d="M60 {y(error_m)}H540" stroke="#ddd"/>')
        parts.append(f'<text x="52" y="{y(error_m) + 4}" text-anchor="end">{error_m:g}</text>')
    parts += [f'<text x="{x(level)}" y="278">{level}</text>' for level in LEVELS_DBHZ]
    parts.append('<text x="300" y="298">C/N0 of every satellite (dB-Hz)</text>')
    parts.append('<text transform="translate(16 140) rotate(-90)">Horizontal RMS error (m)</text>')
    for at, (mode, colour) in enumerate(COLOURS.items()):
        line = " ".join(f"{x(level)},{y(error_m)}" for level, error_m in points[mode])
        parts.append(f'<polyline points="{line}" fill="none" stroke="{colour}" stroke-width="2"/>')
        parts += [f'<circle cx="{x(level)}" cy="{y(error)}" r="3" fill="{colour}"/>' for level, error in points[mode]]
        parts.append(f'<text x="500" y="{40 + 16 * at}" fill="{colour}" font-weight="bold">{mode}</text>')
    style = 'font-family="sans-serif" font-size="12" text-anchor="middle"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" width="560" height="305" {style}>', *parts, "</svg>\n"])


def main(seeds: int = 4) -> None:
    errors: Errors = defaultdict(list)
    for seed in range(seeds):
        drive(seed, errors)
    rms_m = {key: float(np.sqrt(np.mean(np.square(values)))) for key, values in errors.items()}
    shares = {key: len(values) / (seeds * 10 * STEP_S / 2) for key, values in errors.items()}
    cells = {key: f"{rms_m[key]:.2f} m, {shares[key]:.0%}" for key in errors}
    print_table(["dB-Hz", *COLOURS], ([at, *(cells.get((mode, at), "none") for mode in COLOURS)] for at in LEVELS_DBHZ))
    shown = {
        mode: [(at, rms_m[mode, at]) for at in LEVELS_DBHZ if shares.get((mode, at), 0) >= LEAST_SHOWN]
        for mode in COLOURS
    }
    (ROOT / "docs" / "images" / "receiver-sensitivity.svg").write_text(draw(shown))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
