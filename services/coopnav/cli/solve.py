"""`coopnav solve`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.options import DateOption, FilterOption, OutputOption, SeedOption, parse_time
from coopnav.fusion.options import DEFAULT_FILTER, Options


def command(
    files: Annotated[
        list[Path], typer.Argument(help="Observations and ephemerides in any order; - is standard input.")
    ],
    output: OutputOption = None,
    filter: FilterOption = DEFAULT_FILTER,
    smooth: Annotated[bool, typer.Option("--smooth", help="Improve each fix by those after it.")] = False,
    seed: SeedOption = 0,
    date: DateOption = None,
) -> None:
    """Turn recorded logs into fixes."""
    options = Options(filter=filter, seed=seed)
    date_ns = parse_time(date, "--date") if date else None

    from coopnav.formats.outputs import write_fixes
    from coopnav.formats.sources import read_records
    from coopnav.fusion.replay import replay

    with reported_diagnostics() as diagnostics:
        records = read_records(files, diagnostics, date_ns=date_ns)
        count = write_fixes(replay(records, options, diagnostics, smooth=smooth), output)
    if output:
        say(f"{count} fixes written to {output}")
