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
FROM_THE_SEARCH = ("One path, from the search", "Two paths, from the search", "Four paths (default), from the search")
SETTLING_FIXES = 10
STATIC_DELAYS_M = (4, 10, 25, 60, 150, 270, 330, 450, 600)
STATIC_AMPLITUDE, STATIC_S, STATIC_FIXES = 0.5, 2.5, 8


def rmse(errors_m) -> list[float]:
    return np.sqrt(np.nanmean(np.square(errors_m), axis=0)).tolist()


def dynamic(seeds: int, seconds: float):
    """A row for each seed as it ends, and then all fixes together.

    The paper's receivers are already tracking, so the compared ones start from a solution that has settled, and count
    from then. A search among echoes can end 200 m off, and the last columns show what each filter makes of that.
    """
    everything, uncrowded = [], []
    for seed in range(seeds):
        scenario, rows = krach.scenario(seconds, seed, krach.random_echoes(seed, seconds)), []
        compared = krach.compare(scenario, [(paths, first) for first in (SETTLING_FIXES, 0) for paths in (1, 2)])
        for count, ((locks_m, *errors_m), look) in enumerate(compared):
            rows.append([locks_m if count >= SETTLING_FIXES else np.nan, *errors_m])
            if krach.most_strong_echoes(scenario, look.view.solution.clock_s) < 2:
                uncrowded.append(rows[-1])
        everything += rows
        yield [seed, len(rows), *rmse(rows)]
    yield ["all", len(everything), *rmse(everything)]
    yield ["median error", len(everything), *np.nanmedian(everything, axis=0).tolist()]
    if uncrowded:
        yield ["at most one strong echo a satellite", len(uncrowded), *rmse(uncrowded)]


def static():
    """One echo in phase on the first satellite; errors and probability over the last fixes."""
    for delay_m in STATIC_DELAYS_M:
        scenario = krach.scenario(STATIC_S, 0, [Echo(krach.satellites()[0], delay_m, STATIC_AMPLITUDE)])
        errors_m, looks = zip(*list(krach.compare(scenario))[-STATIC_FIXES:], strict=True)
        echoes = [(look.echoes[0].probability, look.echoes[0].delay_m) for look in looks]
        yield [delay_m, *rmse(errors_m), *np.mean(echoes, axis=0)]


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
        rows = dynamic(given.seeds or 10, given.seconds or 30.0)
        print_table(["Seed", "Fixes", *RECEIVERS[:3], *FROM_THE_SEARCH], rows)
    elif given.experiment == "clean":
        print_table(["Mode", "Fixes", "3D RMSE (m)"], clean(given.seeds or 2, given.seconds or 10.0))
    else:
        rows = list(static())
        print_table(["Delay (m)", *RECEIVERS, "Echo probability", "Estimated delay (m)"], rows)
        plot_static(rows, ROOT / "docs" / "images" / "static-echo.png")


if __name__ == "__main__":
    main()
