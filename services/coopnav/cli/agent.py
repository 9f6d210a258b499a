"""`coopnav agent`."""

import math
from itertools import chain, islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.options import DateOption, FilterOption, SeedOption, parse_time
from coopnav.errors import CoopnavError
from coopnav.fusion.options import DEFAULT_FILTER, Options

if TYPE_CHECKING:
    from coopnav.servers.agent.uplink import Tally


def command(
    sources: Annotated[list[str], typer.Argument(help="Observations and ephemerides, in any order.")],
    vehicle: Annotated[str, typer.Option(help="Its id: letters, digits and _ . : -")],
    server: Annotated[str, typer.Option(envvar="COOPNAV_SERVER", help="HOST:PORT of fusion.")] = "127.0.0.1:50051",
    speed: Annotated[float, typer.Option(help="Times real time, for a log. 0: as fast as accepted.")] = 1.0,
    filter: FilterOption = DEFAULT_FILTER,
    seed: SeedOption = 0,
    date: DateOption = None,
    alone: Annotated[bool, typer.Option("--alone", help="Neither help neighbours nor be helped.")] = False,
    token: Annotated[str | None, typer.Option(envvar="COOPNAV_TOKEN", help="Or set COOPNAV_TOKEN.")] = None,
    tls: Annotated[bool, typer.Option("--tls", help="The server uses TLS.")] = False,
    tls_ca: Annotated[Path | None, typer.Option(help="A certificate to trust. Implies --tls.")] = None,
    spool: Annotated[Path | None, typer.Option(help="A folder for records that are not yet acknowledged.")] = None,
    spool_mb: Annotated[int, typer.Option(min=1, help="The most that the spool holds.")] = 1024,
    patience: Annotated[float, typer.Option(min=0, help="Seconds to try for the first contact, for a log.")] = 45,
) -> None:
    """Send a vehicle's measurements to the fusion service, and end once all are acknowledged."""
    from coopnav.formats.sources import read_records
    from coopnav.runtime.channel import Endpoint
    from coopnav.runtime.keys import check_vehicle_id
    from coopnav.runtime.profiles import make_profile
    from coopnav.servers.agent.replay import replay
    from coopnav.servers.agent.spool import Spool, spool_path
    from coopnav.servers.agent.uplink import Uplink

    if not 0 <= speed < math.inf:
        raise CoopnavError(f"--speed {speed}: give a multiple of real time, or 0 for as fast as accepted.")
    check_vehicle_id(vehicle)
    endpoint = Endpoint(server, token, tls, tls_ca)
    profile = make_profile(Options(filter=filter, seed=seed), alone=alone)
    with reported_diagnostics() as diagnostics:
        date_ns = parse_time(date, "--date") if date else None
        records = read_records([Path(source) for source in sources], diagnostics, date_ns=date_ns)
        first = list(islice(records, 1))  # a fault in the files is told without waiting for a server
        kept = Spool(spool_path(vehicle, server, spool), spool_mb << 20) if spool else None
        with Uplink(endpoint, vehicle, profile, diagnostics, spool=kept, patience_s=patience, say=say) as uplink:
            _report(vehicle, replay(chain(first, records), uplink, speed))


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
