"""Krach's experiments on simulated samples: `dynamic` echoes, a `static` one (with its plot), or a `clean` sky."""

import argparse
from pathlib import Path

import krach
import numpy as np
from measuring import ROOT, print_table

from coopnav.gnss.fix import Fix
from coopnav.receiver.settings import Settings
from coopnav.simulator.samples import Echo

RECEIVERS = ("DLL and least squares", "One path", "Two paths", "Four paths (default)")
SETTLING_FIXES = 20
STATIC_DELAYS_M = (4, 10, 25, 60, 150, 270, 330)
STATIC_AMPLITUDE, STATIC_S, STATIC_FIXES = 0.5, 2.5, 8


def rmse(errors_m) -> list[float]:
    return np.sqrt(np.mean(np.square(errors_m), axis=0)).tolist()


def dynamic(seeds: int, seconds: float):
    """A row for each seed as it ends, and then all fixes together."""
    everything, settled = [], []
    for seed in range(seeds):
        scenario = krach.scenario(seconds, seed, krach.random_echoes(seed, seconds))
        errors_m = [errors for errors, *_ in krach.compare(scenario)]
        everything, settled = everything + errors_m, settled + errors_m[SETTLING_FIXES:]
        yield [seed, len(errors_m), *rmse(errors_m)]
    yield ["all", len(everything), *rmse(everything)]
    yield ["all but each run's first 2 s of fixes", len(settled), *rmse(settled)]


def static():
    """One echo in phase on the first satellite; errors and probability over the last fixes."""
    for delay_m in STATIC_DELAYS_M:
        scenario = krach.scenario(STATIC_S, 0, [Echo(krach.satellites()[0], delay_m, STATIC_AMPLITUDE)])
        errors_m, echoes, _ = zip(*list(krach.compare(scenario))[-STATIC_FIXES:], strict=True)
        yield [delay_m, *rmse(errors_m), *np.mean([(each[0].probability, each[0].delay_m) for each in echoes], axis=0)]


def clean(seeds: int, seconds: float):
    for mode in ("bdpe", "grid", "multipath"):
        errors_m = []
        for seed in range(seeds):
            scenario = krach.scenario(seconds, seed, [])
            outputs = krach.reception(scenario, Settings(mode=mode, seed=seed))
            errors_m += [[krach.error_m(scenario, each)] for each in outputs if isinstance(each, Fix)]
        yield [mode, len(errors_m), *rmse(errors_m)]


def plot_static(rows: list, path: Path) -> None:
    from pictures import save_picture

    from coopnav.report.figures import COLOURS, blank_figure

    figure, (delays_m, *errors_m, _, _) = blank_figure("Delay of the echo (m)", "3D RMSE (m)", 340), np.transpose(rows)
    for name, values_m, colour in zip(RECEIVERS, errors_m, COLOURS, strict=False):
        figure.add_scatter(x=delays_m, y=values_m, name=name, mode="lines+markers", line_color=colour)
    ticks = {"type": "log", "tickformat": "~g", "dtick": "D2", "minorloglabels": "complete"}
    save_picture(figure.update_xaxes(ticks).update_yaxes(ticks), path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("experiment", choices=("dynamic", "static", "clean"))
    parser.add_argument("--seeds", type=int, help="default: 10 with echoes, 2 without")
    parser.add_argument("--seconds", type=float, help="default: 30 with echoes, 10 without")
    given = parser.parse_args()
    if given.experiment == "dynamic":
        print_table(["Seed", "Fixes", *RECEIVERS], dynamic(given.seeds or 10, given.seconds or 30.0))
    elif given.experiment == "clean":
        print_table(["Mode", "Fixes", "3D RMSE (m)"], clean(given.seeds or 2, given.seconds or 10.0))
    else:
        rows = list(static())
        print_table(["Delay (m)", *RECEIVERS, "Echo probability", "Estimated delay (m)"], rows)
        plot_static(rows, ROOT / "docs" / "images" / "static-echo.png")


if __name__ == "__main__":
    main()
