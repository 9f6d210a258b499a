"""`coopnav demo`."""

import math
import signal
from typing import Annotated

import typer

from coopnav.cli.console import say
from coopnav.errors import CoopnavError

MAX_VEHICLES = 200


def command(
    vehicles: Annotated[int, typer.Option(min=1, max=MAX_VEHICLES, help="How many cars drive.")] = 6,
    seconds: Annotated[float, typer.Option(help="How long they drive. 0: until Ctrl-C.")] = 30,
    port: Annotated[int | None, typer.Option(min=0, max=65535, help="Default: 8000, or any free one.")] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31, help="Of the simulation.")] = 0,
    server: Annotated[str | None, typer.Option(help="HOST:PORT of a running system, to drive in that.")] = None,
    api: Annotated[str | None, typer.Option(help="The URL of its REST API.")] = None,
    token: Annotated[str | None, typer.Option(envvar="COOPNAV_TOKEN", help="Its admin token.")] = None,
) -> None:
    """Drive a simulated fleet through the real services, and show its error alone and with cooperation."""
    from coopnav.runtime.channel import Endpoint
    from coopnav.servers.demo.drive import join_demo, run_demo

    if not seconds >= 0:
        raise CoopnavError(f"--seconds {seconds}: give a duration, or 0 to go on until Ctrl-C.")
    if bool(server) != bool(api):
        raise CoopnavError("a running system has both addresses: give --server HOST:PORT and --api URL.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if server and api:
        join_demo(Endpoint(server, token), api.rstrip("/"), vehicles, seconds or math.inf, seed, say)
    else:
        run_demo(vehicles, seconds or math.inf, port, seed, say)
