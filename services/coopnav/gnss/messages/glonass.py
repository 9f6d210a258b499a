"""The GLONASS open message (GLONASS ICD 5.1, 4.4 and 4.7). A string is one integer of 85 bits."""

from collections.abc import Mapping
from typing import Any

from coopnav.gnss.ephemeris import GlonassEphemeris, NavigationRecord
from coopnav.gnss.messages.bits import Layout, M, U, bits_at, in_sequence, unpack
from coopnav.gnss.signals import number_of
from coopnav.gnss.time import DAY_NS, MOSCOW_AHEAD_OF_UTC_NS, SECOND_NS, leap_seconds, nearest_in_period

STRING_BITS = 85

_CHECK_BITS = 8
_FRAME_SPAN_NS = 20 * SECOND_NS  # strings 1 to 4 take 8 s, and come again after 30 s
_LATEST_TOE_AHEAD_NS = 2 * 3600 * SECOND_NS


def _axis(name: str) -> Layout:
    rates = ((f"{name}_mps", 24, M, 2**-20 * 1e3), (f"{name}_mps2", 5, M, 2**-30 * 1e3))
    return in_sequence(21, *rates, (f"{name}_m", 27, M, 2**-11 * 1e3))


STRINGS: dict[int, Layout] = {
    1: _axis("x"),
    2: {**in_sequence(5, ("health", 1, U, 1), 3, ("toe_s", 7, U, 900)), **_axis("y")},
    3: {**in_sequence(6, ("clock_drift", 11, M, 2**-40), 3, ("malfunction", 1, U, 1)), **_axis("z")},
    4: in_sequence(5, ("tau_s", 22, M, 2**-30), ("group_delay_s", 5, M, 2**-30), 38, ("slot", 5, U, 1)),
}

_HAMMING_PLACES = [place for place in range(1, STRING_BITS) if place & place - 1]
_CHECKED_BITS = [
    sum(1 << at for at, place in enumerate(_HAMMING_PLACES) if place >> check & 1) for check in range(_CHECK_BITS - 1)
]


def with_check_bits(string: int) -> int:
    """The string with its last eight bits set to the extended Hamming code of the others."""
    data = string >> _CHECK_BITS
    checks = sum((data & mask).bit_count() % 2 << at for at, mask in enumerate(_CHECKED_BITS))
    return data << _CHECK_BITS | (data.bit_count() + checks.bit_count()) % 2 << _CHECK_BITS - 1 | checks


def from_moscow(phase_ns: int, period_ns: int, near_ns: int) -> int:
    """The GPS time closest to `near_ns` that lies `phase_ns` into a Moscow day or week."""
    return nearest_in_period(phase_ns - MOSCOW_AHEAD_OF_UTC_NS + leap_seconds(near_ns) * SECOND_NS, period_ns, near_ns)


def glonass_ephemeris(satellite: int, channel: int, values: Mapping[str, Any], heard_ns: int) -> GlonassEphemeris:
    """From fields named as in `STRINGS`. `toe_s` is a time of day, so `heard_ns` must be right to an hour or so."""
    midday_ns = heard_ns + _LATEST_TOE_AHEAD_NS - DAY_NS // 2  # a receiver may repeat an old ephemeris for hours
    x, y, z = ([values[f"{axis}_{unit}"] for unit in ("m", "mps", "mps2")] for axis in "xyz")
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=from_moscow(values["toe_s"] * SECOND_NS, DAY_NS, midday_ns),
        clock_bias_s=-values["tau_s"],
        clock_drift=values["clock_drift"],
        position_m=(x[0], y[0], z[0]),
        velocity_mps=(x[1], y[1], z[1]),
        acceleration_mps2=(x[2], y[2], z[2]),
        channel=channel,
        group_delay_s=values["group_delay_s"],
        health=values["health"] | values["malfunction"],
    )


class GlonassDecoder:
    """Collects one satellite's strings. They carry no issue number, so the four must come in a row."""

    def __init__(self, satellite: int, channel: int) -> None:
        self._satellite, self._channel = satellite, channel
        self._values: dict[str, Any] = {}
        self._expected, self._started_ns = 1, 0

    def add(self, string: int, near_ns: int) -> list[NavigationRecord]:
        """`near_ns` is when the string was heard, to a few seconds. A damaged string raises ValueError."""
        number = bits_at(string, STRING_BITS, 1, 4)
        if number == 1:
            self._expected, self._started_ns = 1, near_ns
        elif number == self._expected - 1:  # the same string from the other band
            return []
        expected, self._expected = self._expected, 1
        if number != expected or abs(near_ns - self._started_ns) > _FRAME_SPAN_NS:
            return []
        if string != with_check_bits(string):
            raise ValueError("a GLONASS string fails its check")
        self._values |= unpack(STRINGS[number], string, STRING_BITS)
        if number < len(STRINGS):
            self._expected = number + 1
            return []
        if self._values["slot"] != number_of(self._satellite):
            return []
        return [glonass_ephemeris(self._satellite, self._channel, self._values, near_ns)]
