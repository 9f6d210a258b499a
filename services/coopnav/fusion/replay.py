"""Runs the engine over a whole recorded stream."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.engine import Engine
from coopnav.fusion.estimate import Estimate, to_fix
from coopnav.fusion.options import Options
from coopnav.gnss.fix import Fix
from coopnav.gnss.records import Record

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea


def replay(
    records: Iterable[Record],
    options: Options,
    diagnostics: Diagnostics,
    *,
    smooth: bool,
    drivable: "DrivableArea | None" = None,
) -> Iterator[Fix]:
    """The stream's fixes as they arise. A stream that gives none at all is an error."""
    estimates = _estimates(records, Engine(options, diagnostics, drivable=drivable), drivable)
    if smooth:
        from coopnav.fusion.smoothing import smoothed

        estimates = smoothed(estimates)
    return map(to_fix, estimates)


def _estimates(records: Iterable[Record], engine: Engine, drivable: "DrivableArea | None") -> Iterator[Estimate]:
    any_fix = False
    for record in records:
        for estimate in engine.estimates(record):
            any_fix = True
            yield estimate
        if engine.uwb_fault:
            raise CoopnavError(engine.uwb_fault)
    if not any_fix:
        raise CoopnavError(
            "no fix: no epoch has four satellites with a pseudorange and a healthy ephemeris that agree on a place "
            "near the Earth. `coopnav inspect FILE` shows what each file holds and what else a fix needs."
        )
    if drivable:
        drivable.warn_if_unvisited(engine.diagnostics)
