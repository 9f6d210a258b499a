"""The containers that version 1 lacks: the sender's state, and the ranges from its other sensors."""

import math
from collections.abc import Iterable, Sequence

from coopnav.exchange.codec import BadFrame, Container
from coopnav.exchange.quantities import count_or, uncertainty_count, uncertainty_of
from coopnav.gnss.peers import SHORT_IDS, PeerRange, PeerState
from coopnav.gnss.positions import Place

MAX_SENSORS = 32

_UWB = 1
_AXES = ("east", "north", "up")
_PER_DEGREE = 10**8
_LOWEST_M, _HIGHEST_M = -2e3, 1e5
_MOST_OFFSET_US = 131_071
_VELOCITY = (-32_768, 32_767)  # the least count, and the one for unavailable
_CORRELATION = (-99, 100)
_RANGE, _RANGE_DELTA = (0, 30_001), (-8000, 8001)
_AGE_STEP_NS, _NO_AGE = 100_000, 1001
_EARLIEST_AGE_NS = -1_000_000  # a range made at the epoch's tag may follow its true time by the clock's error


def write_state(state: PeerState, tag_ns: int) -> Container | None:
    """None if the position or its time cannot be sent."""
    place, offset_us = state.place, round((tag_ns - state.time_ns) / 1000)
    on_earth = abs(place.lat_deg) <= 90 and math.isfinite(place.lon_deg) and _LOWEST_M <= place.height_m <= _HIGHEST_M
    if not on_earth or abs(offset_us) > _MOST_OFFSET_US:
        return None
    return {
        "surveyed": state.surveyed,
        "clock-offset": offset_us,
        "latitude": round(place.lat_deg * _PER_DEGREE),
        "longitude": round(math.remainder(place.lon_deg, 360) * _PER_DEGREE),
        "height": round(place.height_m * 1000),
        "east-velocity": count_or(state.vel_east_mps * 100, *_VELOCITY),
        "north-velocity": count_or(state.vel_north_mps * 100, *_VELOCITY),
        "up-velocity": count_or(state.vel_up_mps * 100, *_VELOCITY),
        "east-uncertainty": uncertainty_count(state.sigma_east_m),
        "north-uncertainty": uncertainty_count(state.sigma_north_m),
        "up-uncertainty": uncertainty_count(state.sigma_up_m),
        "correlation": count_or(min(max(state.corr_east_north * 100, -99), 99), *_CORRELATION),
        "velocity-uncertainty": uncertainty_count(state.sigma_velocity_mps),
    }


def read_state(container: Container, tag_ns: int) -> PeerState:
    """Raises BadFrame."""
    place = Place(container["latitude"] / _PER_DEGREE, container["longitude"] / _PER_DEGREE, container["height"] / 1000)
    if place.lat_deg > 90 or place.lon_deg > 180 or place.height_m > _HIGHEST_M:
        raise BadFrame("malformed", "the sender's position is not on the Earth")
    east_mps, north_mps, up_mps = (_hundredths(container[f"{axis}-velocity"], _VELOCITY) for axis in _AXES)
    east_m, north_m, up_m = (uncertainty_of(container[f"{axis}-uncertainty"]) for axis in _AXES)
    return PeerState(
        tag_ns - 1000 * container["clock-offset"],
        place,
        *(east_mps, north_mps, up_mps, east_m, north_m, up_m),
        corr_east_north=_hundredths(container["correlation"], _CORRELATION),
        sigma_velocity_mps=uncertainty_of(container["velocity-uncertainty"]),
        surveyed=container["surveyed"],
    )


def write_sensors(ranges: Iterable[PeerRange], time_ns: int) -> list[Container]:
    """The latest range to each target within the last 100 ms, the nearest targets first."""
    sensors = []
    for one in sorted(_latest(ranges, time_ns).values(), key=lambda one: one.range_m)[:MAX_SENSORS]:
        sensor = {"target-id": one.target % SHORT_IDS, "sensor-type": _UWB, "age": _age(one, time_ns)}
        sensor["range"] = count_or(one.range_m * 100, *_RANGE)
        if not one.short:
            sensor["target-station"] = one.target
        if math.isfinite(one.sigma_m):
            sensor["range-uncertainty"] = uncertainty_count(one.sigma_m)
        sensors.append(sensor)
    return sensors


def write_sensor_deltas(sensors: Sequence[Container], ranges: Iterable[PeerRange], time_ns: int) -> list[Container]:
    """A slot for each sensor of the I frame; none at all if no target has a new range."""
    latest, deltas = _latest(ranges, time_ns), []
    for sensor in sensors if latest else ():
        one = latest.get(_target(sensor))
        if one and sensor["range"] < _RANGE[1] > count_or(one.range_m * 100, *_RANGE):
            change = count_or(round(one.range_m * 100) - sensor["range"], *_RANGE_DELTA)
            deltas.append({"range-delta": change, "age": _age(one, time_ns)})
        else:
            deltas.append({"range-delta": _RANGE_DELTA[1]})
    return deltas


def read_sensors(
    sensors: Sequence[Container], deltas: Sequence[Container] | None, time_ns: int
) -> tuple[PeerRange, ...]:
    """The ranges of an I frame, or with `deltas` of a D frame. An absent age is zero.

    A range without an uncertainty is taken to be as good as UWB's, so another sensor's is left out.
    """
    ranges = []
    for sensor, update in zip(sensors, sensors if deltas is None else deltas, strict=False):
        change, age = update.get("range-delta", 0), update.get("age", 0)
        if sensor["range"] < _RANGE[1] and change < _RANGE_DELTA[1] and age < _NO_AGE and sensor["range"] + change >= 0:
            target, short = _target(sensor)
            range_m, sigma_m = (sensor["range"] + change) / 100, uncertainty_of(sensor.get("range-uncertainty"))
            if sensor["sensor-type"] == _UWB or math.isfinite(sigma_m):
                ranges.append(PeerRange(time_ns - age * _AGE_STEP_NS, target, range_m, sigma_m, short))
    return tuple(ranges)


def _latest(ranges: Iterable[PeerRange], time_ns: int) -> dict[tuple[int, bool], PeerRange]:
    fresh = (one for one in ranges if _EARLIEST_AGE_NS <= time_ns - one.time_ns <= (_NO_AGE - 1) * _AGE_STEP_NS)
    return {(one.target, one.short): one for one in sorted(fresh, key=lambda one: one.time_ns)}


def _target(sensor: Container) -> tuple[int, bool]:
    short = "target-station" not in sensor
    return sensor["target-id" if short else "target-station"], short


def _age(one: PeerRange, time_ns: int) -> int:
    return max(round((time_ns - one.time_ns) / _AGE_STEP_NS), 0)


def _hundredths(count: int, limits: tuple[int, int]) -> float:
    return count / 100 if count < limits[1] else math.nan
