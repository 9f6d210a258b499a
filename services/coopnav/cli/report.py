"""`coopnav report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import DateOption
from coopnav.formats.arguments import parse_time


def command(
    fixes: Annotated[list[Path], typer.Argument(help="For each run, a CSV of fixes, or NMEA or a .pos file.")],
    truth: Annotated[Path | None, typer.Option(help="True positions; a single one means it stood still.")] = None,
    output: Annotated[Path, typer.Option("-o", "--output", help="The page to write.")] = Path("report.html"),
    date: DateOption = None,
) -> None:
    """Compare runs on one offline HTML page."""
    check_destination(output, [*fixes, truth] if truth else fixes)
    date_ns = parse_time(date, "--date") if date else None

    from coopnav.report.comparison import report_files

    with reported_diagnostics() as diagnostics:
        page = report_files(fixes, truth, diagnostics, date_ns)
    if str(output) == "-":
        sys.stdout.buffer.write(page.encode())
    else:
        output.write_text(page, encoding="utf-8")
        say(f"report written to {output}")
