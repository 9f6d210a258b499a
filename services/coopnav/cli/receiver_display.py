"""What `receive` shows on standard error: a progress bar and a table of satellites, live on a terminal."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from coopnav.cli.console import say
from coopnav.cli.watch import WATCH

if TYPE_CHECKING:
    from coopnav.receiver.pipeline import Receiver

_REDRAW_S = 0.25
_LOGGED_EVERY_S = 10.0  # of samples, when standard error is no terminal
_HEADER = "satellite  C/N0  Doppler  azimuth  elevation  state"


@contextmanager
def displayed(duration_s: float | None, live: bool) -> Iterator[Callable[["Receiver"], None]]:
    """Gives the function to call as the receiver goes on. The table is printed once more at the end."""
    latest: list[Receiver] = []
    try:
        with (_live if live and sys.stderr.isatty() else _logged)(duration_s) as show:

            def on_progress(receiver: "Receiver") -> None:
                latest[:] = [receiver]
                show(receiver)
                if duration_s and (watch := WATCH.get()):
                    watch.share = receiver.elapsed_s / duration_s

            yield on_progress
    finally:
        if latest and (table := _table(latest[0])):
            say(table)


@contextmanager
def _logged(duration_s: float | None) -> Iterator[Callable[["Receiver"], None]]:
    due_s = _LOGGED_EVERY_S

    def show(receiver: "Receiver") -> None:
        nonlocal due_s
        if receiver.elapsed_s >= due_s:
            due_s += _LOGGED_EVERY_S
            say(_status(receiver, duration_s))

    yield show


@contextmanager
def _live(duration_s: float | None) -> Iterator[Callable[["Receiver"], None]]:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.text import Text

    due_s = 0.0
    with Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False) as live:

        def show(receiver: "Receiver") -> None:
            nonlocal due_s
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + _REDRAW_S
                bar = ProgressBar(duration_s, receiver.elapsed_s, width=len(_HEADER))
                live.update(Group(Text(_table(receiver)), Text(_status(receiver, duration_s)), bar), refresh=True)

        yield show


def _status(receiver: "Receiver", duration_s: float | None) -> str:
    done = f"{receiver.elapsed_s:.1f} s" + (f" of {duration_s:.1f}" if duration_s else "")
    if fix := receiver.last_fix:
        place = f"{fix.lat_deg:.6f}, {fix.lon_deg:.6f}, {fix.height_m:.1f} m"
        return f"{done}: {place} ± {math.hypot(fix.sigma_east_m, fix.sigma_north_m):.1f} m, {fix.status}"
    return f"{done}: no fix yet, {len(receiver.satellites())} satellites tracked"


def _table(receiver: "Receiver") -> str:
    from coopnav.gnss.signals import satellite_name

    lines = [
        f"{satellite_name(each.satellite):>9} {each.cn0_dbhz:5.1f} {each.doppler_hz:8.0f} {each.azimuth_deg:8.0f} "
        f"{each.elevation_deg:10.0f}".replace("nan", "  -")
        + f"  {each.stage}"
        for each in receiver.satellites()
    ]
    return "\n".join([_HEADER, *lines]) if lines else ""
