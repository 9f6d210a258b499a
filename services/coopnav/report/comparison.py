"""From files of fixes and of truth to the report page."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.fixes_csv import read_fixes
from coopnav.formats.inputs import find_inputs
from coopnav.formats.positions import read_positions
from coopnav.formats.recognition import HEAD_BYTES, recognise
from coopnav.fusion.reference import ReferenceTrack, span_text
from coopnav.gnss.fix import Fix
from coopnav.gnss.positions import PositionSample
from coopnav.report.figures import COLOURS
from coopnav.report.page import render
from coopnav.report.statistics import Run, make_run

MAX_RUNS = len(COLOURS)
_ELSEWHERE_M = 10_000.0


def report_files(
    paths: Sequence[Path], truth_path: Path | None, diagnostics: Diagnostics, date_ns: int | None = None
) -> str:
    """The page's text. It repeats the warnings, since it will be read apart from the terminal."""
    if len(paths) > MAX_RUNS:
        raise CoopnavError(f"{len(paths)} runs are too many to tell apart in one report. Give at most {MAX_RUNS}.")
    truth = ReferenceTrack(read_positions(truth_path, diagnostics, date_ns=date_ns)) if truth_path else None
    runs = [
        make_run(name, _fixes_in(path, diagnostics, date_ns), truth)
        for name, path in zip(_names(paths), paths, strict=True)
    ]
    truth_name = _printable(truth_path.name) if truth_path else ""
    if truth:
        _check_cover(runs, truth, truth_name, diagnostics)
    return render(runs, truth, truth_name, [_printable(warning) for warning in diagnostics.warnings])


def _fixes_in(path: Path, diagnostics: Diagnostics, date_ns: int | None) -> Iterable[Fix]:
    """A fixes file's, or else the positions of another program or of a receiver, which state no status or bound."""
    inputs = find_inputs([path], Diagnostics()) if path.is_file() else []  # a pipe can be read only once
    head = inputs[0].head(HEAD_BYTES) if len(inputs) == 1 else b""
    if (known := recognise(head)) is None or known.module == "fixes_csv":
        return read_fixes(path, diagnostics)
    return map(_as_fix, read_positions(path, diagnostics, date_ns=date_ns))


def _as_fix(sample: PositionSample) -> Fix:
    place, sigma_m = sample.place, sample.sigma_horizontal_m
    return Fix(
        time_ns=sample.time_ns,
        lat_deg=place.lat_deg,
        lon_deg=place.lon_deg,
        height_m=place.height_m,
        sigma_east_m=sigma_m,
        sigma_north_m=sigma_m,
    )


def _names(paths: Sequence[Path]) -> list[str]:
    """The files' names, with as much of their folders as tells them apart."""
    if len({path.name for path in paths}) == len(paths):
        return [_printable(path.name) for path in paths]
    shared = os.path.commonpath([path.resolve().parent for path in paths])
    return [_printable(str(path.resolve().relative_to(shared))) for path in paths]


def _printable(text: str) -> str:
    """A file's name need not be valid Unicode."""
    return text.encode(errors="replace").decode()


def _check_cover(runs: Sequence[Run], truth: ReferenceTrack, truth_name: str, diagnostics: Diagnostics) -> None:
    for run in runs:
        unknown = int(np.isnan(run.horizontal_m).sum())
        if unknown == len(run.fixes):
            raise CoopnavError(
                f"{truth_name} ({truth.span()}) covers no fix of {run.name} "
                f"({span_text(*run.fixes['time_ns'][[0, -1]])}). Give this run's truth, in GPS time, or no --truth."
            )
        if unknown:
            diagnostics.warn(f"{run.name}: {unknown} of {len(run.fixes)} fixes have no truth, and so no error.")
        if (typical_m := np.nanmedian(np.linalg.norm(run.errors_m, axis=1))) > _ELSEWHERE_M:
            diagnostics.warn(
                f"{run.name} lies {typical_m / 1000:.0f} km from {truth_name}. Check that they belong together, and "
                "that latitude and longitude are not swapped."
            )
