"""The public Python API, which `coopnav` exports. docs/python.md describes it."""

import warnings
from collections.abc import Iterable
from datetime import date as Date
from os import PathLike
from pathlib import Path

from coopnav.errors import CoopnavError, CoopnavWarning, Diagnostics
from coopnav.formats import outputs
from coopnav.formats.sources import read_records
from coopnav.fusion.options import DEFAULT_FILTER, Options
from coopnav.fusion.replay import replay
from coopnav.gnss.fix import Fix, extra_columns
from coopnav.gnss.time import parse_utc

FilePath = str | PathLike[str]


def solve(
    *files: FilePath, filter: str = DEFAULT_FILTER, smooth: bool = False, seed: int = 0, date: Date | None = None
) -> list[Fix]:
    """The fixes of recorded logs, exactly as `coopnav solve` gives them.

    `files` are observations and ephemerides in any order. `date` is the day of a log that carries none, as
    RTCM does. Input that cannot be used raises `CoopnavError`; what is skipped gives a `CoopnavWarning`.
    """
    if not files:
        raise CoopnavError("solve() needs at least one file.")
    diagnostics = Diagnostics(lambda message: warnings.warn(message, CoopnavWarning, stacklevel=2))
    date_ns = parse_utc(date.isoformat()) if date else None
    records = read_records([Path(file) for file in files], diagnostics, date_ns=date_ns)
    return list(replay(records, Options(filter=filter, seed=seed), diagnostics, smooth=smooth))


def write_fixes(fixes: Iterable[Fix], path: FilePath) -> int:
    """Write fixes in the format that the path's extension names, and return their number."""
    held = list(fixes)
    return outputs.write_fixes(held, Path(path), extra_columns(held))
