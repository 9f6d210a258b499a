"""`coopnav agent`."""

import math
import signal
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopnav.cli import uwb_options
from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.options import DateOption, FilterOption, SeedOption
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.fusion.options import DEFAULT_CALIBRATION, DEFAULT_FILTER, Options

if TYPE_CHECKING:
    from coopnav.gnss.records import Record
    from coopnav.servers.agent.uplink import Tally, Uplink

_SOURCES_HELP = (
    "Logs and ephemerides in any order, a serial port such as /dev/ttyACM0[:BAUD], tcp://HOST:PORT, "
    "ntrip://[USER:PASSWORD@]HOST[:PORT]/MOUNTPOINT, or - for standard input."
)
_FAREWELL_S, _STOP_CHECK_S = 5.0, 0.2


def command(
    vehicle: Annotated[str, typer.Option(help="Its id: letters, digits and _ . : -")],
    sources: Annotated[list[str] | None, typer.Argument(help=_SOURCES_HELP)] = None,
    server: Annotated[str, typer.Option(envvar="COOPNAV_SERVER", help="HOST:PORT of fusion.")] = "127.0.0.1:50051",
    speed: Annotated[float, typer.Option(help="Times real time, for a log. 0: as fast as accepted.")] = 1.0,
    filter: FilterOption = DEFAULT_FILTER,
    seed: SeedOption = 0,
    date: DateOption = None,
    uwb: Annotated[list[str] | None, typer.Option(help="UWB ranges: a file, a serial port or tcp://HOST:PORT.")] = None,
    anchors: uwb_options.AnchorsOption = None,
    uwb_calibration: uwb_options.CalibrationOption = DEFAULT_CALIBRATION,
    lever_arm: uwb_options.LeverArmOption = None,
    uwb_shift: uwb_options.ShiftOption = 0.0,
    uwb_start: uwb_options.StartOption = None,
    uwb_rate: uwb_options.RateOption = 10.0,
    uwb_tag: uwb_options.TagOption = None,
    alone: Annotated[bool, typer.Option("--alone", help="Neither help neighbours nor be helped.")] = False,
    ublox_raw: Annotated[bool, typer.Option("--ublox-raw", help="Turn on a u-blox's raw output.")] = False,
    surveyed: Annotated[
        bool, typer.Option("--surveyed", help="A station, at the position that its RTCM states.")
    ] = False,
    position: Annotated[str | None, typer.Option(metavar="LAT,LON,H", help="A station, at this position.")] = None,
    nmea: Annotated[str | None, typer.Option(metavar="[HOST:]PORT", help="Serve the fixes as NMEA over TCP.")] = None,
    token: Annotated[str | None, typer.Option(envvar="COOPNAV_TOKEN", help="Or set COOPNAV_TOKEN.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="The server uses TLS.")] = False,
    tls_ca: Annotated[Path | None, typer.Option(help="A certificate to trust. Implies --tls.")] = None,
    spool: Annotated[Path | None, typer.Option(help="A folder for records that are not yet acknowledged.")] = None,
    spool_mb: Annotated[int, typer.Option(min=1, help="The most that the spool holds.")] = 1024,
    patience: Annotated[float, typer.Option(min=0, help="Seconds to try for the first contact, for a log.")] = 45,
) -> None:
    """Send a vehicle's measurements to the fusion service: a log until all is acknowledged, a device until stopped."""
    from coopnav.runtime.channel import Endpoint
    from coopnav.runtime.keys import check_vehicle_id
    from coopnav.runtime.profiles import make_profile

    if not 0 <= speed < math.inf:
        raise CoopnavError(f"--speed {speed}: give a multiple of real time, or 0 for as fast as accepted.")
    if not sources and not uwb:
        raise CoopnavError("give a source: a log, a serial port or an address.")
    check_vehicle_id(vehicle)
    endpoint = Endpoint(server, token, tls, tls_ca)
    profile = make_profile(
        Options(filter=filter, seed=seed, **uwb_options.engine_fields(uwb_calibration, lever_arm)), alone=alone
    )
    date_ns = parse_time(date, "--date") if date else None
    place = parse_place(position, "--position") if position else None

    # Only now, so that a wrong option is refused without waiting for the numerics to load.
    from coopnav.servers.agent.replay import replay
    from coopnav.servers.agent.spool import Spool, spool_path
    from coopnav.servers.agent.uplink import Uplink
    from coopnav.servers.sources.feed import open_sources
    from coopnav.servers.sources.nmea_server import NmeaServer
    from coopnav.servers.sources.relay import FixRelay

    stop = threading.Event()
    with reported_diagnostics() as diagnostics, ExitStack() as stack:
        opened = open_sources(
            sources or [],
            diagnostics,
            date_ns=date_ns,
            uwb_sources=uwb or [],
            uwb=uwb_options.uwb_input(anchors, uwb_shift, uwb_start, uwb_rate, uwb_tag),
            surveyed=surveyed,
            position=place,
            ublox_raw=ublox_raw,
            say=say,
            stop=stop,
        )
        feed = stack.enter_context(opened)
        first = [] if feed.live else list(islice(feed.records, 1))  # a fault in files is told without a server
        if nmea:
            nmea_server = stack.enter_context(NmeaServer(nmea))
            say(f"NMEA is served on TCP port {nmea_server.port}")
            stack.enter_context(FixRelay(endpoint, vehicle, nmea_server.send, diagnostics))
        kept = Spool(spool_path(vehicle, server, spool), spool_mb << 20) if spool or feed.live else None
        patience_s = math.inf if feed.live else patience
        with Uplink(
            endpoint, vehicle, profile, diagnostics, spool=kept, live=feed.live, patience_s=patience_s, say=say
        ) as uplink:
            records = chain(first, feed.records)
            _report(
                vehicle, _send_live(records, uplink, stop, patience) if feed.live else replay(records, uplink, speed)
            )


def _send_live(records: "Iterable[Record]", uplink: "Uplink", stop: threading.Event, patience_s: float) -> "Tally":
    """Until a signal or the end of the input. What the service has not taken by then stays in the spool."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    for record in records:
        uplink.send(record)
    left, until_s = math.inf, math.inf
    while uplink.unacknowledged and not stop.is_set() and time.monotonic() < until_s:
        if uplink.unacknowledged < left:
            left, until_s = uplink.unacknowledged, time.monotonic() + patience_s
        uplink.finish(_STOP_CHECK_S)
    tally = uplink.finish(_FAREWELL_S)
    if uplink.unacknowledged:
        kept = f"{uplink.unacknowledged} records are not acknowledged; they stay in the spool for the next start"
        if not stop.is_set():
            raise CoopnavError(f"the input has ended, but {kept}. Check --server.")
        say(kept)
    return tally


def _report(vehicle: str, tally: "Tally") -> None:
    if tally.refused and not tally.fixes and not tally.waiting:
        raise CoopnavError(f"the service refused {tally.refused} records for the reasons above, and made no fix.")
    parts = [f"{tally.accepted} records added" if tally.accepted else "nothing added"]
    if tally.repeated:
        parts.append(f"{tally.repeated} left out as the service already has this vehicle's records of that time")
    if tally.outdated:
        parts.append(f"{tally.outdated} came too late")
    if tally.waiting:
        parts.append(f"{tally.waiting} are stored and wait for fusion")
    say(f"{vehicle}: {', '.join(parts)}; it has had {tally.fixes} fixes.")
