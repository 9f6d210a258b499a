"""`coopnav cem`."""

import math
import signal
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli import uwb_options
from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import DateOption, FilterOption
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.fusion.options import DEFAULT_FILTER, Options

command = typer.Typer(no_args_is_help=True, help="Encode, decode and exchange Cooperative Enhancement Messages.")

_RADIO_SIGNALS = 10
_Signals = Annotated[int, typer.Option(min=1, max=200, help="The most signals in a frame; the best are sent.")]
_Version1 = Annotated[bool, typer.Option("--version-1", help="Only what other implementations can read.")]
_Position = Annotated[str | None, typer.Option(metavar="LAT,LON,H", help="Be a station, at this surveyed position.")]


@command.command()
def encode(
    files: Annotated[list[Path], typer.Argument(help="JSON as `decode` gives it, or a receiver's logs; - is stdin.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help=".pcap, .uper for one frame, or else hexadecimal lines.")
    ] = None,
    vehicle: Annotated[str, typer.Option(help="The sender of a log: a name, or a station id.")] = "1",
    signals: _Signals = _RADIO_SIGNALS,
    version_1: _Version1 = False,
    position: _Position = None,
    date: DateOption = None,
) -> None:
    """Turn descriptions in JSON into frames, or a log into its stream of I and D frames."""
    from coopnav.exchange.conversion import frames_of
    from coopnav.exchange.encoder import StreamEncoder
    from coopnav.exchange.frame_files import write_frames

    check_destination(output, files)
    place = parse_place(position, "--position") if position else None
    date_ns = parse_time(date, "--date") if date else None
    with reported_diagnostics() as diagnostics:
        frames = frames_of(files, vehicle, StreamEncoder(vehicle, signals, version_1), place, diagnostics, date_ns)
        count, size = write_frames(frames, output)
    if not count:
        raise CoopnavError(f"{files[0]}: there is nothing that a CEM could carry.")
    if output:
        say(f"{count} frames of {size} bytes in all written to {output}")


@command.command()
def decode(
    file: Annotated[Path, typer.Argument(help="Hexadecimal lines, one frame's bytes, or a pcap; - is stdin.")],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help=".obs for one sender's epochs as RINEX, or else JSON lines.")
    ] = None,
    sender: Annotated[str | None, typer.Option(help="Only this one's frames: a name, or a station id.")] = None,
) -> None:
    """Turn frames into JSON, one a line, which `encode` turns into the same bytes."""
    from coopnav.exchange.conversion import write_decoded

    check_destination(output, [file])
    with reported_diagnostics() as diagnostics:
        count = write_decoded(file, output, sender, diagnostics)
    if not count and sender is not None:
        raise CoopnavError(f"{file}: no frame of {sender} could be decoded. Leave out --sender to see who is there.")
    if not count:
        raise CoopnavError(f"{file}: no frame could be decoded. Give hexadecimal lines, UPER bytes or a pcap.")
    if output:
        say(f"{count} frames written to {output}")


@command.command()
def link(
    sources: Annotated[list[str], typer.Argument(help="As for `coopnav agent`: logs, a serial port or an address.")],
    vehicle: Annotated[str, typer.Option(help="Its name, or a station id.")],
    listen: Annotated[str, typer.Option(metavar="[HOST:]PORT", help="Its UDP port; on loopback without a host.")],
    to: Annotated[list[str], typer.Option(metavar="[HOST:]PORT", help="Where its frames go. Repeat for more.")],
    output: Annotated[Path | None, typer.Option("-o", "--output", help="A file for the fixes.")] = None,
    baselines: Annotated[Path | None, typer.Option(help="A CSV for the baselines [default: stdout].")] = None,
    speed: Annotated[float, typer.Option(help="Times real time, for a log. 0: as fast as the neighbours.")] = 1.0,
    wait: Annotated[float, typer.Option(min=0, help="Seconds that a log waits for its first neighbour.")] = 30,
    signals: _Signals = _RADIO_SIGNALS,
    version_1: _Version1 = False,
    geonet: Annotated[bool, typer.Option("--geonet", help="Send in GeoNetworking and BTP-B.")] = False,
    position: _Position = None,
    trust: Annotated[list[str] | None, typer.Option(help="A sender that may be a station. Repeat for more.")] = None,
    filter: FilterOption = DEFAULT_FILTER,
    date: DateOption = None,
    uwb: Annotated[list[str] | None, typer.Option(help="UWB ranges, to anchors or to other vehicles.")] = None,
    anchors: uwb_options.AnchorsOption = None,
) -> None:
    """Be a vehicle without a server: exchange CEMs with others by UDP, and report the baselines to them."""
    from coopnav.exchange.encoder import StreamEncoder
    from coopnav.formats.baselines_csv import writing_baselines
    from coopnav.formats.outputs import write_fixes
    from coopnav.formats.uwb.settings import UwbInput
    from coopnav.fusion.engine import Engine
    from coopnav.runtime.keys import check_vehicle_id
    from coopnav.servers.exchange.link import Link, Radio
    from coopnav.servers.exchange.warmup import warm_cooperation
    from coopnav.servers.sources.feed import open_sources

    if not 0 <= speed < math.inf:
        raise CoopnavError(f"--speed {speed}: give a multiple of real time, or 0 for as fast as the neighbours.")
    for written in (output, baselines):
        check_destination(written, [*map(Path, (*sources, *(uwb or ()))), *(anchors or ())])
    options, encoder = Options(filter=filter), StreamEncoder(check_vehicle_id(vehicle), signals, version_1)
    place = parse_place(position, "--position") if position else None
    date_ns = parse_time(date, "--date") if date else None
    radio, stop = Radio(listen, to, geonet, trust or ()), threading.Event()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with reported_diagnostics() as diagnostics, radio.socket, ExitStack() as stack:
        ranging = UwbInput(anchors=tuple(anchors or ()))
        settings = {"date_ns": date_ns, "uwb_sources": uwb or [], "uwb": ranging, "position": place}
        feed = stack.enter_context(open_sources(sources, diagnostics, **settings, say=say, stop=stop))  # type: ignore[arg-type]
        warm_cooperation(options)
        linked = Link(Engine(options, diagnostics, vehicle), encoder, radio, diagnostics)
        fixes = linked.run_live(feed.records) if feed.live else linked.replay(feed.records, speed, wait)
        fixes = writing_baselines(fixes, baselines)
        count = write_fixes(fixes, output) if output else sum(1 for _ in fixes)
    traffic = linked.traffic
    rate = f", {traffic.sent_bytes / traffic.seconds:.0f} bytes a second" if traffic.seconds else ""
    say(f"{vehicle}: {count} fixes; {traffic.sent} frames sent{rate}; {traffic.received} received.")
