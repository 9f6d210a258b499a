"""From the fields of any message with Keplerian elements to an ephemeris."""

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from coopnav.gnss.ephemeris import KeplerEphemeris
from coopnav.gnss.messages.accuracy import galileo_accuracy_m, range_accuracy_m
from coopnav.gnss.signals import System, system_of
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, SECOND_NS, WEEK_NS, nearest_in_period

GALILEO_WEEK_OFFSET = 1024

_TERMS = frozenset(field.name for field in fields(KeplerEphemeris))


def kepler_ephemeris(satellite: int, values: Mapping[str, Any], sent_ns: int) -> KeplerEphemeris:
    """`values` has the ephemeris's own names, but `toe_s` and `toc_s` in the system's week, and
    perhaps `accuracy_index`. `sent_ns` need only be right to a day or two. Raises ValueError.
    """
    system = system_of(satellite)
    behind_ns = BEIDOU_BEHIND_GPS_NS if system is System.BEIDOU else 0
    toe_ns, toc_ns = (
        nearest_in_period(round(values[name]) * SECOND_NS + behind_ns, WEEK_NS, sent_ns) for name in ("toe_s", "toc_s")
    )
    terms = {name: value for name, value in values.items() if name in _TERMS}
    if "accuracy_index" in values:
        in_metres = galileo_accuracy_m if system is System.GALILEO else range_accuracy_m
        terms["accuracy_m"] = in_metres(values["accuracy_index"])
    return KeplerEphemeris(satellite=satellite, toe_ns=toe_ns, toc_ns=toc_ns, **terms)


def galileo_health(e1b: tuple[int, int] = (0, 0), e5a: tuple[int, int] = (0, 0), e5b: tuple[int, int] = (0, 0)) -> int:
    """RINEX's health bits, from each signal's data validity and health status."""
    return sum((validity | status << 1) << 3 * at for at, (validity, status) in enumerate((e1b, e5a, e5b)))
