"""Diagnostics on standard error, for every command."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from coopnav.cli.watch import WATCH
from coopnav.errors import Diagnostics


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def reported_diagnostics() -> Iterator[Diagnostics]:
    """Print warnings as they arise, and at the end the count of what was skipped."""
    diagnostics = Diagnostics(lambda message: say(f"warning: {message}"))
    if watch := WATCH.get():
        watch.diagnostics = diagnostics
    try:
        yield diagnostics
    finally:
        if summary := diagnostics.summary():
            say(summary)
