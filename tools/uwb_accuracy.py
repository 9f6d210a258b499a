"""The accuracy tables of docs/uwb.md. Name some of forms, filters, cases, seoul and hong-kong, or none for all."""

import csv
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import DATA, print_table, run_tool, score
from uwb_trials import Trial, rms

import coopnav
from coopnav.fusion.options import CALIBRATIONS
from coopnav.simulator.routes import CityDrive, Lemniscate, Parked
from coopnav.simulator.uwb import TagModel, street_anchors

SEOUL, HONG_KONG = DATA / "uwb" / "hanyang-2024", DATA / "drives" / "hk-tst-2021"
SEOUL_RUNS = ("los-a1", "los-a2", "los-b3", "los-b4", "nlos-a1", "nlos-a2", "nlos-b3", "nlos-b4")
RECEIVERS = {
    "F9P": "20210517.light-urban.tste.ublox.f9p.obs.gz",
    "M8T": "20210517.light-urban.tste.ublox.m8t.GC.obs.gz",
}


def forms(seeds: int = 20) -> None:
    trials = [(trial, trial.records()) for trial in map(Trial, range(seeds))]
    rows = []
    for name in "robust", "ekf":
        for form in CALIBRATIONS:
            outcomes = [trial.run(records, filter=name, uwb_calibration=form) for trial, records in trials]
            rms_m = rms(outcome.rms_m() for outcome in outcomes)
            misses_ms = [1000 * abs(outcome.fixes[-1].uwb_offset_s - 0.1) for outcome in outcomes]
            if form == "none":
                plain_m = rms_m
                rows.append([f"`{name}`", "`none`", f"{rms_m:.3f}", "", "", ""])
            else:
                cut = f"{1 - rms_m / plain_m:.1%}"
                rows.append(
                    [f"`{name}`", f"`{form}`", f"{rms_m:.3f}", cut, f"{rms(misses_ms):.1f}", f"{max(misses_ms):.1f}"]
                )
    print_table(["filter", "calibration", "H RMSE (m)", "cut", "offset error RMS (ms)", "worst (ms)"], rows)


def filters(seeds: int = 3) -> None:
    """As the thesis's table 6.2: one anchor 20 m from the centre and 5 m high, at 10 Hz and on time."""
    rows = []
    for speed_mps in 2, 10:
        trial = Trial(route=Lemniscate(speed_mps=speed_mps), anchors_m=np.array([[0.0, 20.0, 5.0]]), seconds=160)
        trials = [replace(trial, seed=seed, tag=TagModel(rate_hz=10, late_s=0)) for seed in range(seeds)]
        drives = [(trial, trial.records()) for trial in trials]
        for name in "ekf", "pf", "robust":
            options = {"filter": name, "uwb_calibration": "none", "lever_forward_m": 0.0}
            errors_m = np.vstack([trial.run(records, **options).errors_m for trial, records in drives])
            rows.append([f"{speed_mps} m/s", f"`{name}`", rms(np.hypot(*errors_m.T[:2])), rms(errors_m[:, 2])])
    print_table(["speed", "filter", "H RMSE (m)", "V RMSE (m)"], rows)


def cases(seeds: int = 3) -> None:
    city = Trial(route=CityDrive(1), anchors_m=street_anchors(), rate_hz=1, seconds=300)
    trials = {
        "500 ms late": Trial(tag=TagModel(late_s=0.5)),
        "500 ms early": Trial(tag=TagModel(late_s=-0.5)),
        "drifting by 300 ppm, GNSS at 1 Hz": Trial(tag=TagModel(drift=3e-4), rate_hz=1, seconds=300),
        "20 % blocked, 0.3 m bias": Trial(tag=TagModel(blocked_share=0.2, bias_m=0.3, anchor_bias_m=0.05)),
        "parked": Trial(route=Parked(5, 5)),
        "streets, no GNSS for 120 s": replace(city, outage_s=(120, 240)),
        "streets, positions good to 2 m": replace(city, positions_m=(2.0, 0.3)),
        "streets, RTK positions": replace(city, positions_m=(0.0, 0.02)),
    }
    rows = []
    for name, trial in trials.items():
        outcomes = [replace(trial, seed=seed).run() for seed in range(seeds)]
        last = [outcome.fixes[-1] for outcome in outcomes]
        miss_ms = 1000 * rms(fix.uwb_offset_s - trial.tag.offset_s(trial.seconds) for fix in last)
        sigma_ms = 1000 * rms(fix.uwb_offset_sigma_s for fix in last)
        bounded = np.mean([outcome.within_2drms for outcome in outcomes])
        rms_m = rms(outcome.rms_m(trial.seconds / 5) for outcome in outcomes)
        rows.append([name, rms_m, f"{bounded:.0%}", f"{miss_ms:.0f}", f"{sigma_ms:.0f}"])
    print_table(["case", "H RMSE after a fifth (m)", "within 2 DRMS", "offset error (ms)", "its sigma (ms)"], rows)


def settled_offset_ms(run: Path, shift_s: float = 0.0) -> float:
    """The median over the last third."""
    fixes = coopnav.solve(
        run / "truth.csv", uwb=run / "ranges.csv.gz", anchors=run / "anchors.csv", uwb_shift_s=shift_s
    )
    return 1000 * float(np.median([fix.uwb_offset_s for fix in fixes[-len(fixes) // 3 :]]))


def withheld(run: Path, folder: Path) -> dict[str, float]:
    """The score over the last two thirds of the time, with positions only for the first."""
    header, *lines = (run / "truth.csv").read_text().splitlines(keepends=True)
    times_s = [float(row[1]) for row in csv.reader(lines)]
    given = int(np.searchsorted(times_s, times_s[0] + (times_s[-1] - times_s[0]) / 3))
    (folder / "first.csv").write_text("".join([header, *lines[:given]]))
    (folder / "rest.csv").write_text("".join([header, *lines[given:]]))
    fixes = coopnav.solve(folder / "first.csv", uwb=run / "ranges.csv.gz", anchors=run / "anchors.csv")
    coopnav.write_fixes(fixes, folder / "fixes.csv")
    return score(folder / "fixes.csv", folder / "rest.csv")


def published_m(run: Path) -> float:
    """The better of the publisher's two horizontal figures."""
    lines = (run / "RMSD_results.txt").read_text().splitlines()
    return min(float(line.split(":")[1]) for line in lines if "RMSE_2d" in line)


def seoul() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for run in (SEOUL / name for name in SEOUL_RUNS):
            offset_ms, figures = settled_offset_ms(run), withheld(run, Path(folder))
            moved_ms = settled_offset_ms(run, 0.1) - offset_ms
            bounded = f"{figures['within_2drms']:.0%}"
            rows.append(
                [run.name, f"{offset_ms:.0f}", f"{moved_ms:.1f}", figures["h_rms_m"], published_m(run), bounded]
            )
    print_table(["run", "offset (ms)", "moved by (ms)", "H RMSE (m)", "publisher's (m)", "within 2 DRMS"], rows)


def along_drive(receiver: str, folder: Path, **options: object) -> tuple[list[coopnav.Fix], dict[str, float]]:
    ranges, anchors = folder / "ranges.csv", folder / "anchors.csv"
    if not ranges.exists():
        run_tool("uwb_ranges.py", HONG_KONG / "truth.csv", ranges, anchors, "--late-s", 0.1)
    logs = HONG_KONG / RECEIVERS[receiver], HONG_KONG / "hksc137c.nav.gz"
    fixes = coopnav.solve(*logs, uwb=ranges, anchors=anchors, **options)
    coopnav.write_fixes(fixes, folder / "fixes.csv")
    return fixes, score(folder / "fixes.csv", HONG_KONG / "truth.csv")


def hong_kong() -> None:
    choices = {"default": {}, "`--uwb-calibration double`": {"uwb_calibration": "double"}}
    choices |= {"`--uwb-calibration none`": {"uwb_calibration": "none"}, "`--smooth`": {"smooth": True}}
    choices |= {f"`--filter {name}`": {"filter": name} for name in ("ekf", "pf", "raim")}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for title, options in choices.items():
            scores = [along_drive(receiver, Path(folder), **options)[1] for receiver in RECEIVERS]
            cells = ((one["h_rms_m"], one["h_p95_m"], f"{one['availability']:.1%}") for one in scores)
            rows.append([title, *(cell for three in cells for cell in three)])
    heads = [f"{receiver} {head}" for receiver in RECEIVERS for head in ("H RMS (m)", "p95 (m)", "available")]
    print_table(["options", *heads], rows)


TABLES: dict[str, Callable[[], None]] = {
    "forms": forms,
    "filters": filters,
    "cases": cases,
    "seoul": seoul,
    "hong-kong": hong_kong,
}

if __name__ == "__main__":
    for table in sys.argv[1:] or TABLES:
        TABLES[table]()
        print()
