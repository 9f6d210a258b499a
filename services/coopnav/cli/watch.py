"""A view into a running command, for a job that runs it. On the command line there is none."""

from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

from coopnav.errors import Diagnostics

Item = TypeVar("Item")


@dataclass(slots=True)
class Watch:
    diagnostics: Diagnostics = field(default_factory=Diagnostics)
    time_ns: int | None = None  # of the latest epoch or position that the engine has taken
    share: float = 0.0  # of the samples that the receiver has taken


WATCH: ContextVar[Watch | None] = ContextVar("watch", default=None)


def watched(records: Iterable[Item]) -> Iterator[Item]:
    """The same records."""
    watch = WATCH.get()
    return noting_times(records, watch) if watch else iter(records)


def noting_times(records: Iterable[Item], watch: Watch) -> Iterator[Item]:
    from coopnav.gnss.epoch import Epoch
    from coopnav.gnss.positions import PositionSample

    for record in records:
        if isinstance(record, Epoch | PositionSample):
            watch.time_ns = record.time_ns
        yield record
