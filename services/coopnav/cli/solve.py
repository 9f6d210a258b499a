"""`coopnav solve`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics
from coopnav.fusion.options import DEFAULT_FILTER, FILTERS, Options


def command(
    files: Annotated[list[Path], typer.Argument(help="Observations and ephemerides, in any order.")],
    output: Annotated[Path | None, typer.Option("-o", "--output", help="Default: CSV on standard output.")] = None,
    filter: Annotated[str, typer.Option(help=f"One of {', '.join(FILTERS)}.")] = DEFAULT_FILTER,
    seed: Annotated[int, typer.Option(help="For the particle filters.")] = 0,
) -> None:
    """Turn recorded logs into fixes."""
    from coopnav.api import solve_files
    from coopnav.formats.outputs import write_fixes

    with reported_diagnostics() as diagnostics:
        write_fixes(solve_files(files, Options(filter=filter, seed=seed), diagnostics), output)
