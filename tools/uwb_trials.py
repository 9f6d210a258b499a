"""Simulated drives with UWB, run through the engine and held against their truth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Matrix, Vector
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle
from coopnav.simulator.routes import Lemniscate, Route
from coopnav.simulator.uwb import TagModel, ring_of_anchors, simulate_with_uwb

_POSITION_ERROR_LASTS_S = 60.0


@dataclass(frozen=True)
class Trial:
    """By default the set-up of Zocca (2024, 6.2.2 and 6.3.5): GPS L1 at 10 Hz, and three anchors at 5 Hz."""

    seed: int = 0
    seconds: float = 100.0
    rate_hz: float = 10.0
    route: Route = field(default_factory=Lemniscate)
    anchors_m: Matrix = field(default_factory=lambda: ring_of_anchors(3, 40.0))
    tag: TagModel = field(default_factory=TagModel)
    systems: tuple[System, ...] = (System.GPS,)
    outage_s: tuple[float, float] = (0.0, 0.0)  # the receiver then gives nothing at all
    positions_m: tuple[float, float] | None = None  # lasting and fresh error of positions that replace the epochs

    @property
    def scenario(self) -> Scenario:
        return Scenario(rate_hz=self.rate_hz, systems=self.systems, city=OPEN_SKY, seed=self.seed)

    def records(self) -> list[Record]:
        scenario, random, records = self.scenario, np.random.default_rng(self.seed), []
        lasting, kept = random.normal(size=3), math.exp(-1 / self.rate_hz / _POSITION_ERROR_LASTS_S)
        for step in simulate_with_uwb(scenario, Vehicle("car", self.route), self.anchors_m, self.tag, self.seconds):
            time_s, measured = (step.epoch.time_ns - scenario.start_ns) / SECOND_NS, step.records.pop()
            if self.positions_m:
                lasting = kept * lasting + math.sqrt(1 - kept**2) * random.normal(size=3)
                error_m = self.positions_m[0] * lasting + self.positions_m[1] * random.normal(size=3)
                measured = PositionSample(step.epoch.time_ns, scenario.to_place(self.route.state(time_s)[:3] + error_m))
            records += step.records + [measured] * (not self.outage_s[0] <= time_s < self.outage_s[1])
        return records

    def run(self, records: Iterable[Record] | None = None, **options: object) -> "Outcome":
        engine = Engine(Options(**options))
        fixes = [fix for record in records or self.records() for fix in engine.push(record)]
        scenario = self.scenario
        times_s = np.array([fix.time_ns - scenario.start_ns for fix in fixes]) / SECOND_NS
        origin_m = scenario.origin.ecef_m()
        places_m = np.array([Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m() for fix in fixes]) - origin_m
        true_m = np.array([self.route.state(time_s)[:3] for time_s in times_s])
        return Outcome(fixes, times_s, places_m @ enu_axes_at(origin_m).T - true_m, engine.diagnostics)


@dataclass(frozen=True)
class Outcome:
    fixes: list[Fix]
    times_s: Vector
    errors_m: Matrix  # east, north and up, of the antenna
    diagnostics: Diagnostics

    @property
    def horizontal_m(self) -> Vector:
        return np.hypot(self.errors_m[:, 0], self.errors_m[:, 1])

    def column(self, name: str) -> Vector:
        return np.array([getattr(fix, name) for fix in self.fixes])

    def rms_m(self, from_s: float = -math.inf, until_s: float = math.inf) -> float:
        return rms(self.horizontal_m[(from_s <= self.times_s) & (self.times_s < until_s)])

    @property
    def within_2drms(self) -> float:
        drms_m = np.hypot(self.column("sigma_east_m"), self.column("sigma_north_m"))
        return float(np.mean(self.horizontal_m <= 2 * drms_m))


def rms(values: Iterable[float]) -> float:
    return math.sqrt(np.mean(np.square(list(values))))
