"""`coopnav report`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination


def command(
    fixes: Annotated[list[Path], typer.Argument(help="One CSV of fixes for each run to compare.")],
    truth: Annotated[Path | None, typer.Option(help="True positions; a single one means it stood still.")] = None,
    output: Annotated[Path, typer.Option("-o", "--output", help="The page to write.")] = Path("report.html"),
) -> None:
    """Compare runs on one offline HTML page."""
    check_destination(output, [*fixes, truth] if truth else fixes)

    from coopnav.report.comparison import report_files

    with reported_diagnostics() as diagnostics:
        output.write_text(report_files(fixes, truth, diagnostics), encoding="utf-8")
    say(f"report written to {output}")
