"""`coopnav serve`."""

from importlib import import_module
from typing import Annotated

import typer

from coopnav.cli.up import Host, Port
from coopnav.errors import CoopnavError
from coopnav.servers.catalogue import SERVICES


def command(
    name: Annotated[str, typer.Argument(help=f"One of {', '.join(SERVICES)}.")],
    port: Port = None,
    grpc_port: Annotated[int | None, typer.Option(help="Of this service, if it has one.")] = None,
    host: Host = None,
    check: Annotated[bool, typer.Option("--check", help="Only say whether it is ready on this host.")] = False,
) -> None:
    """Run one service, as in a container, on the Redis at COOPNAV_REDIS_URL."""
    from coopnav.runtime.service import check_service, run_service
    from coopnav.runtime.settings import load_settings

    if name not in SERVICES:
        raise CoopnavError(f"there is no service {name!r}; choose one of {', '.join(SERVICES)}.")
    listing = SERVICES[name]
    settings = load_settings(port=port, host=host, **{listing.grpc_port or "grpc_port": grpc_port})
    if check:
        check_service(name, settings)
    else:
        run_service(name, settings, import_module(listing.module).run)
