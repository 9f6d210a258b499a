"""`coopnav snapshot`."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import OutputOption
from coopnav.cli.sample_options import (
    FormatOption,
    IfOption,
    InvertOption,
    NavOption,
    NearOption,
    NoTroposphereOption,
    OffsetOption,
    RateOption,
    TimeOption,
)
from coopnav.receiver.settings import MAX_OFFSET_PPM, Settings


def command(
    recording: Annotated[
        Path, typer.Argument(metavar="RECORDING", help="SnapperGPS JSON, samples, their metadata, or - for a pipe.")
    ],
    sample_format: FormatOption = None,
    rate: RateOption = None,
    if_hz: IfOption = None,
    invert_q: InvertOption = False,
    nav: NavOption = None,
    time: TimeOption = None,
    near: NearOption = None,
    no_troposphere: NoTroposphereOption = False,
    output: OutputOption = None,
    alone: Annotated[bool, typer.Option("--alone", help="Treat each snapshot by itself, with no filter.")] = False,
    length: Annotated[float, typer.Option(metavar="MS", help="Of a snapshot that is cut from samples.")] = 100.0,
    every: Annotated[float, typer.Option(metavar="SECONDS", help="From one such snapshot to the next.")] = 1.0,
    max_offset_ppm: OffsetOption = MAX_OFFSET_PPM,
) -> None:
    """Find positions from 10 to 100 ms of samples each, given orbits, a place within 50 km and a time within 30 s."""
    settings = Settings(troposphere=not no_troposphere, max_offset_ppm=max_offset_ppm)
    from coopnav.formats.outputs import write_fixes
    from coopnav.gnss.fix import SNAPSHOT_COLUMNS
    from coopnav.receiver.snapshots.opening import open_snapshots
    from coopnav.receiver.snapshots.series import locate_all

    with reported_diagnostics() as diagnostics:
        snapshots, assistance = open_snapshots(
            recording, (sample_format, rate, if_hz, invert_q), (nav, time, near), (length / 1e3, every), diagnostics
        )
        check_destination(output, [recording, Path(snapshots.name), *(nav or [])])
        count = write_fixes(
            locate_all(snapshots, assistance, settings, not alone, diagnostics), output, SNAPSHOT_COLUMNS
        )
        say(f"{count} {'fix' if count == 1 else 'fixes'}.")
