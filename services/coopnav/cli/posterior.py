"""`coopnav posterior`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.sample_options import (
    FormatOption,
    IfOption,
    InvertOption,
    NavOption,
    NearOption,
    NoTroposphereOption,
    OffsetOption,
    RateOption,
    RecordingArgument,
    TimeOption,
)
from coopnav.receiver.settings import MAX_OFFSET_PPM, Settings

_DEFAULTS = Settings()


def command(
    recording: RecordingArgument,
    at: Annotated[float, typer.Option(metavar="SECONDS", help="From the first sample.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="FILE.html", help="The page, or - for a pipe.")],
    sample_format: FormatOption = None,
    rate: RateOption = None,
    if_hz: IfOption = None,
    invert_q: InvertOption = False,
    nav: NavOption = None,
    time: TimeOption = None,
    near: NearOption = None,
    no_troposphere: NoTroposphereOption = False,
    nuisance: Annotated[
        float, typer.Option(metavar="M", help="The sigma of a range's own error.")
    ] = _DEFAULTS.nuisance_delay_m,
    size: Annotated[
        float | None, typer.Option(metavar="M", help="Of the map of position. Default: 40 or more.")
    ] = None,
    points: Annotated[int, typer.Option(help="Along each side of a map.")] = 200,
    max_offset_ppm: OffsetOption = MAX_OFFSET_PPM,
) -> None:
    """Draw the posterior of position, velocity and clock at one instant, as a page that needs no network."""
    settings = Settings(troposphere=not no_troposphere, nuisance_delay_m=nuisance, max_offset_ppm=max_offset_ppm)
    from coopnav.formats.recording import open_recording
    from coopnav.receiver.assistance_options import read_assistance
    from coopnav.receiver.posterior.instant import posterior_at
    from coopnav.report.posterior_page import render

    source = open_recording(recording, sample_format, rate, if_hz, invert_q)
    check_destination(output, [recording, source.path, *(nav or [])])
    with reported_diagnostics() as diagnostics:
        assistance = read_assistance(source, nav, time, near, diagnostics)
        posterior = posterior_at(source, at, settings, assistance, diagnostics, size, points)
        page = render(posterior, Path(source.name).name, diagnostics.warnings).encode(errors="replace")
        if str(output) == "-":
            sys.stdout.buffer.write(page)
        else:
            output.write_bytes(page)
        say(f"The posterior of {posterior.fix.utc} has {'a' if posterior.rivals else 'no'} second strong mode.")
