"""Compiling the kernels before a vehicle needs them."""

import asyncio

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.runtime.service import in_thread
from coopnav.runtime.snapshots import snapshot_from_wire, snapshot_to_wire
from coopnav.servers.exchange.warmup import warm_cooperation
from coopnav.simulator.fleet import Scenario, city_vehicles, simulate_drive
from coopnav.simulator.uwb import TagModel, simulate_with_uwb, street_anchors

_SECONDS = 8


def warm(options: Options) -> None:
    """Run an engine through a short simulated drive, resuming it at every epoch as after a takeover."""
    engine = Engine(options)
    for step in simulate_drive(Scenario(), city_vehicles(1)[0], _SECONDS):
        for record in step.records:
            engine.push(record)
        engine.restore(snapshot_from_wire(snapshot_to_wire(engine.snapshot())))
    tight, loose = Engine(options), Engine(options)
    for step in simulate_with_uwb(Scenario(), city_vehicles(1)[0], street_anchors(), TagModel(), _SECONDS):
        for record in step.records:
            tight.push(record)
            loose.push(step.truth.sample if record is step.epoch else record)
    warm_cooperation(options)


class Warmer:
    """Warms each filter once and in a thread, so that other vehicles go on meanwhile."""

    def __init__(self) -> None:
        self._runs: dict[str, asyncio.Future[None]] = {}

    async def warm(self, options: Options) -> None:
        if options.filter not in self._runs:
            self._runs[options.filter] = in_thread(lambda: warm(Options(filter=options.filter)))
        await asyncio.shield(self._runs[options.filter])
