"""`coopnav stream`."""

import math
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
    RateOption,
    RecordingArgument,
    TimeOption,
)
from coopnav.errors import CoopnavError
from coopnav.receiver.settings import DEFAULT_MODE, MODES, Settings


def command(
    recording: RecordingArgument,
    vehicle: Annotated[str, typer.Option(help="Its id in the fleet.")],
    server: Annotated[str, typer.Option(help="HOST:PORT of the receiver service.")] = "127.0.0.1:50053",
    sample_format: FormatOption = None,
    rate: RateOption = None,
    if_hz: IfOption = None,
    invert_q: InvertOption = False,
    nav: NavOption = None,
    time: TimeOption = None,
    near: NearOption = None,
    no_troposphere: NoTroposphereOption = False,
    mode: Annotated[str, typer.Option(help=f"As in `receive`: {', '.join(MODES)}.")] = DEFAULT_MODE,
    speed: Annotated[float, typer.Option(help="Times real time, for a file. 0: as fast as accepted.")] = 1.0,
    alone: Annotated[bool, typer.Option("--alone", help="Do not share the observables with neighbours.")] = False,
    token: Annotated[str | None, typer.Option(envvar="COOPNAV_TOKEN", help="The vehicle's, if one is needed.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="The service uses TLS.")] = False,
    tls_ca: Annotated[Path | None, typer.Option(help="Its certificate, or its authority's. Implies --tls.")] = None,
    output: OutputOption = None,
) -> None:
    """Send raw samples to the receiver service, which adds their fixes to the fleet and sends them back."""
    from coopnav.formats.outputs import write_fixes
    from coopnav.formats.recording import open_recording
    from coopnav.receiver.assistance_options import read_assistance
    from coopnav.runtime.channel import Endpoint
    from coopnav.servers.receiver.client import make_hello, receive_remotely
    from coopnav.servers.receiver.pacing import paced

    if not 0 <= speed < math.inf:
        raise CoopnavError(f"--speed {speed:g}: give a positive multiple of real time, or 0.")
    settings, endpoint = Settings(mode=mode, troposphere=not no_troposphere), Endpoint(server, token, tls, tls_ca)
    source = open_recording(recording, sample_format, rate, if_hz, invert_q)
    check_destination(output, [recording, source.path, *(nav or [])])
    with reported_diagnostics() as diagnostics:
        assistance = read_assistance(source, nav, time, near, diagnostics)
        hello = make_hello(vehicle, source.sampling, settings, assistance, alone)
        pieces = paced(source.blocks(), source.sampling, 0 if source.byte_count is None else speed)
        say(f"{vehicle}: {write_fixes(receive_remotely(endpoint, hello, pieces, diagnostics), output)} fixes.")
