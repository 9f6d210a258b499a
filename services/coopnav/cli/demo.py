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
) -> None:
    """Drive a simulated fleet through the real services, and show its error against the truth."""
    from coopnav.servers.demo.drive import run_demo

    if not seconds >= 0:
        raise CoopnavError(f"--seconds {seconds}: give a duration, or 0 to go on until Ctrl-C.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    run_demo(vehicles, seconds or math.inf, port, seed, say)
