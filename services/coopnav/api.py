"""The public Python API. `coopnav solve` and jobs are thin layers over it."""

import warnings
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

from coopnav.errors import CoopnavWarning, Diagnostics
from coopnav.formats.sources import read_records
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import DEFAULT_FILTER, Options
from coopnav.gnss.fix import Fix

FilePath = str | PathLike[str]


def solve(*files: FilePath, filter: str = DEFAULT_FILTER, seed: int = 0) -> list[Fix]:
    diagnostics = Diagnostics(lambda message: warnings.warn(message, CoopnavWarning, stacklevel=2))
    return list(solve_files([Path(file) for file in files], Options(filter=filter, seed=seed), diagnostics))


def solve_files(paths: list[Path], options: Options, diagnostics: Diagnostics) -> Iterator[Fix]:
    engine = Engine(options, diagnostics)
    for record in read_records(paths, diagnostics):
        yield from engine.push(record)
