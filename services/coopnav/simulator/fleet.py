"""Vehicles under one sky, as streams of records with their truth, for any length of time in flat memory."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import count, takewhile
from zlib import crc32

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.frames import ecef_to_geodetic, enu_axes_at
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS, from_calendar
from coopnav.kernel import Matrix, Table, Vector
from coopnav.simulator.city import City
from coopnav.simulator.constellation import SYSTEMS
from coopnav.simulator.observables import ReceiverModel, SimulatedReceiver
from coopnav.simulator.routes import CityDrive, Route
from coopnav.simulator.sky import Sky

MAX_VEHICLES = 10_000
SLOWEST_HZ, FASTEST_HZ = 1 / 300, 100.0
_DISTRICT_VEHICLES, _DISTRICT_BLOCKS = 10, 3
_TURIN = Place(45.0625, 7.6622, 290.0)


@dataclass(frozen=True)
class SatelliteFault:
    """A step in one satellite's code that every vehicle sees and no message tells of."""

    satellite: int
    bias_m: float
    from_s: float = 0.0
    until_s: float = math.inf


@dataclass(frozen=True)
class Scenario:
    """What all vehicles share. The seed decides the satellites, the weather and every receiver's noise."""

    origin: Place = _TURIN
    start_ns: int = from_calendar(2025, 6, 2, 10)
    rate_hz: float = 1.0
    systems: tuple[System, ...] = SYSTEMS
    city: City = field(default_factory=City)
    common_errors: bool = True  # of orbits, clocks and atmosphere models
    faults: tuple[SatelliteFault, ...] = ()
    seed: int = 0

    def __post_init__(self) -> None:
        if not SLOWEST_HZ <= self.rate_hz <= FASTEST_HZ:
            raise CoopnavError(f"A rate of {self.rate_hz:g} Hz cannot be simulated: give 1/300 to {FASTEST_HZ:g} Hz.")
        if self.seed < 0:
            raise CoopnavError(f"The seed {self.seed} is negative: give 0 or more.")

    def to_ecef(self, local_m: Sequence[float] | Vector) -> Vector:
        """The Earth-fixed position of a point east, north and up of the origin."""
        origin_m = self.origin.ecef_m()
        return origin_m + np.asarray(local_m[:3]) @ enu_axes_at(origin_m)

    def to_place(self, local_m: Sequence[float] | Vector) -> Place:
        return _place(self.to_ecef(local_m))


@dataclass(frozen=True)
class Vehicle:
    """Its id also seeds its noise."""

    id: str
    route: Route
    receiver: ReceiverModel = field(default_factory=ReceiverModel)
    outages_s: tuple[tuple[float, float], ...] = ()  # from and until: its epochs are then empty
    city: City | None = None  # in place of the scenario's, as for an antenna on a roof


@dataclass(frozen=True, slots=True, eq=False)
class Truth:
    """At the GPS time that equals the epoch's tag. `signals` has a row of `SIGNAL_TRUTH` for each of the epoch's."""

    time_ns: int
    position_m: Vector  # ECEF
    velocity_mps: Vector
    clock_bias_m: float
    clock_drift_mps: float
    signals: Table

    @property
    def place(self) -> Place:
        return _place(self.position_m)

    @property
    def sample(self) -> PositionSample:
        return PositionSample(self.time_ns, self.place)


@dataclass(frozen=True, slots=True, eq=False)
class Step:
    """One vehicle at one epoch. `records` is any new navigation records, then `epoch`."""

    vehicle: str
    records: list[Record]
    epoch: Epoch
    truth: Truth


def city_vehicles(number: int, seed: int = 0, receiver: ReceiverModel | None = None) -> list[Vehicle]:
    """Cars named car-1 and up. Each ten share a district 300 m wide; every third has a stepping clock."""
    if not 1 <= number <= MAX_VEHICLES:
        raise CoopnavError(f"A fleet of {number} vehicles cannot be simulated: give 1 to {MAX_VEHICLES}.")
    across = math.ceil(math.sqrt(number / _DISTRICT_VEHICLES))
    vehicles = []
    for index in range(number):
        row, column = divmod(index // _DISTRICT_VEHICLES, across)
        corner = ((column - across // 2) * _DISTRICT_BLOCKS, (row - across // 2) * _DISTRICT_BLOCKS)
        route = CityDrive(seed * MAX_VEHICLES + index, _DISTRICT_BLOCKS, corner)
        model = receiver or replace(ReceiverModel(), clock_steps=index % 3 == 2)
        vehicles.append(Vehicle(f"car-{index + 1}", route, model))
    return vehicles


def simulate_fleet(scenario: Scenario, vehicles: Sequence[Vehicle], seconds: float = math.inf) -> Iterator[list[Step]]:
    """For each epoch, a step for every vehicle."""
    origin_m = scenario.origin.ecef_m()
    sky = Sky(scenario.systems, origin_m, scenario.seed, scenario.common_errors)
    to_ecef: Matrix = np.kron(np.eye(2), enu_axes_at(origin_m)).astype(float)
    origin = np.concatenate([origin_m, np.zeros(3)])
    receivers = [
        SimulatedReceiver(
            it.receiver, it.city or scenario.city, sky.channels, scenario.seed << 32 | crc32(it.id.encode())
        )
        for it in vehicles
    ]
    for elapsed_ns in tick_times_ns(scenario, seconds):
        time_s, time_ns = elapsed_ns / SECOND_NS, scenario.start_ns + elapsed_ns
        news, arrivals = sky.at(time_ns)
        _add_faults(arrivals, scenario.faults, time_s)
        steps = []
        for vehicle, receiver in zip(vehicles, receivers, strict=True):
            local = vehicle.route.state(time_s)
            ecef = origin + local @ to_ecef
            hidden = any(start_s <= time_s < end_s for start_s, end_s in vehicle.outages_s)
            signals, signal_truths = receiver.measure(arrivals[:0] if hidden else arrivals, time_s, local, ecef)
            epoch, (bias_m, drift_mps) = Epoch(time_ns, signals), receiver.clock.tolist()
            truth = Truth(time_ns, ecef[:3], ecef[3:], bias_m, drift_mps, signal_truths)
            steps.append(Step(vehicle.id, [*news, epoch], epoch, truth))
        yield steps


def tick_times_ns(scenario: Scenario, seconds: float) -> Iterator[int]:
    """The epochs' times from the start, on whole microseconds."""
    times_ns = (round(tick * 1e6 / scenario.rate_hz) * 1000 for tick in count())
    return takewhile(lambda elapsed_ns: elapsed_ns / SECOND_NS < seconds, times_ns)


def simulate_drive(scenario: Scenario, vehicle: Vehicle, seconds: float = math.inf) -> Iterator[Step]:
    """One vehicle's steps, which are the same as it has in any fleet."""
    return (steps[0] for steps in simulate_fleet(scenario, [vehicle], seconds))


def _add_faults(arrivals: Table, faults: Sequence[SatelliteFault], time_s: float) -> None:
    for fault in faults:
        if fault.from_s <= time_s < fault.until_s:
            for column in ("code_delay_m", "common_m"):
                arrivals[column][arrivals["satellite"] == fault.satellite] += fault.bias_m


def _place(ecef_m: Vector) -> Place:
    lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
    return Place(math.degrees(lat_rad), math.degrees(lon_rad), height_m)
