"""`coopnav inspect`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics
from coopnav.cli.options import DateOption
from coopnav.formats.arguments import parse_time


def command(
    files: Annotated[list[Path], typer.Argument(help="Logs, navigation files or folders; - is standard input.")],
    date: DateOption = None,
) -> None:
    """Say what a file is, what it holds, and what else a fix needs."""
    from coopnav.formats.summary import summarise

    with reported_diagnostics() as diagnostics:
        for name, lines in summarise(files, diagnostics, parse_time(date, "--date") if date else None):
            page = "\n".join([name, *(f"  {label:13}{text}" for label, text in lines)])
            print(page.encode(errors="backslashreplace").decode(), flush=True)  # a file's name need not be Unicode
