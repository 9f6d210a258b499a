"""RINEX 3.04 out: observations and navigation."""

import math
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

from coopnav.formats.rinex.header import LABEL_COLUMN
from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, Message, NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, SYSTEM_LETTERS, System, satellite_name, signal_name, system_of
from coopnav.gnss.time import (
    BEIDOU_BEHIND_GPS_NS,
    BEIDOU_WEEK_OFFSET,
    SECOND_NS,
    WEEK_S,
    Scale,
    to_calendar,
    to_week,
)

_TYPES_A_LINE = 13
_TIME_STEP_NS = 100
_NO_VALUE = " " * 16
_GALILEO_SOURCES = {Message.LEGACY: 0b10_0000_0101, Message.FNAV: 0b01_0000_0010}


def write_observations(
    epochs: Iterable[Epoch], path: Path, signals: Iterable[tuple[System, int]], marker: str = ""
) -> int:
    """Write epochs as they come, and return how many; with none, no file is made.

    The header must list the `signals` of each system beforehand. Others are left out.
    """
    remaining = iter(epochs)
    if (first := next(remaining, None)) is None:
        return 0
    by_system: dict[int, list[int]] = {}
    for system, signal in sorted(set(signals)):
        by_system.setdefault(system, []).append(signal)
    count = 0
    with open(path, "w", encoding="ascii", errors="replace", newline="") as file:
        file.writelines(_observation_header(by_system, first.time_ns, marker))
        for epoch in chain([first], remaining):
            file.write(_epoch_text(epoch, by_system))
            count += 1
    return count


def write_navigation(records: Iterable[NavigationRecord], path: Path) -> None:
    """RINEX 3 has room for one set of ionosphere terms, the last given, and none for CNAV ephemerides."""
    held = list(records)
    with open(path, "w", encoding="ascii", newline="") as file:
        file.writelines(_first_lines("N: GNSS NAV DATA"))
        for ionosphere in [record for record in held if isinstance(record, Klobuchar)][-1:]:
            for name, terms in (("GPSA", ionosphere.alpha), ("GPSB", ionosphere.beta)):
                file.write(_header_line(f"{name} " + "".join(f"{term:12.4E}" for term in terms), "IONOSPHERIC CORR"))
        file.write(_header_line("", "END OF HEADER"))
        for record in held:
            if isinstance(record, GlonassEphemeris):
                file.write(_glonass_text(record))
            elif isinstance(record, KeplerEphemeris) and record.message is not Message.CNAV:
                file.write(_kepler_text(record))


def _header_line(text: str, label: str) -> str:
    return f"{text[:LABEL_COLUMN]:{LABEL_COLUMN}}{label}\n"


def _first_lines(kind: str) -> Iterator[str]:
    yield _header_line(f"{'3.04':>9}{'':11}{kind:20}M: MIXED", "RINEX VERSION / TYPE")
    yield _header_line(f"{'coopnav':40}{datetime.now(UTC):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE")


def _observation_header(by_system: dict[int, list[int]], first_ns: int, marker: str) -> Iterator[str]:
    yield from _first_lines("OBSERVATION DATA")
    yield _header_line(" ".join(marker.split()), "MARKER NAME")
    for label in ("OBSERVER / AGENCY", "REC # / TYPE / VERS", "ANT # / TYPE"):
        yield _header_line("", label)
    for label in ("APPROX POSITION XYZ", "ANTENNA: DELTA H/E/N"):
        yield _header_line(f"{0:14.4f}" * 3, label)
    for system, signals in by_system.items():
        types = [f" {quantity}{signal_name(signal)}" for signal in signals for quantity in "CLDS"]
        for at in range(0, len(types), _TYPES_A_LINE):
            start = "" if at else f"{SYSTEM_LETTERS[system]}{len(types):5d}"
            yield _header_line(f"{start:6}{''.join(types[at : at + _TYPES_A_LINE])}", "SYS / # / OBS TYPES")
    yield _header_line("DBHZ", "SIGNAL STRENGTH UNIT")
    moment, second = _minute_and_second(first_ns)
    calendar = "".join(f"{part:6d}" for part in moment.timetuple()[:5])
    yield _header_line(f"{calendar}{second:13.7f}{'GPS':>8}", "TIME OF FIRST OBS")
    for system in by_system:
        yield _header_line(SYSTEM_LETTERS[system], "SYS / PHASE SHIFT")
    yield _header_line("", "END OF HEADER")


def _minute_and_second(time_ns: int) -> tuple[datetime, float]:
    rounded_ns = (time_ns + _TIME_STEP_NS // 2) // _TIME_STEP_NS * _TIME_STEP_NS
    return to_calendar(rounded_ns), rounded_ns % (60 * SECOND_NS) / SECOND_NS


def _epoch_text(epoch: Epoch, by_system: dict[int, list[int]]) -> str:
    cells: dict[int, list[str]] = {}
    for code_m, phase_cycles, doppler_hz, cn0_dbhz, satellite, signal, lock in epoch.signals.tolist():
        signals = by_system.get(satellite // NUMBERS_PER_SYSTEM, [])
        if signal in signals:
            text = _value(code_m) + _value(phase_cycles, lock) + _value(doppler_hz) + _value(cn0_dbhz)
            cells.setdefault(satellite, [4 * _NO_VALUE] * len(signals))[signals.index(signal)] = text
    moment, second = _minute_and_second(epoch.time_ns)
    lines = (f"{satellite_name(satellite)}{''.join(cells[satellite])}".rstrip() for satellite in sorted(cells))
    return "\n".join([f"> {moment:%Y %m %d %H %M}{second:11.7f}  0{len(cells):3d}", *lines, ""])


def _value(value: float, lock: int = 0) -> str:
    text = f"{value:14.3f}{lock or ' '} "
    return text if math.isfinite(value) and len(text) == len(_NO_VALUE) else _NO_VALUE


def _record_text(satellite: int, moment: datetime, rows: Sequence[Sequence[float]]) -> str:
    lines = ["".join(f"{value if abs(value) > 1e-99 else 0:19.12E}" for value in row) for row in rows]
    return f"{satellite_name(satellite)} {moment:%Y %m %d %H %M %S}" + "\n    ".join(lines) + "\n"


def _kepler_text(orbit: KeplerEphemeris) -> str:
    system = system_of(orbit.satellite)
    beidou = system is System.BEIDOU
    week, toe_s = to_week(orbit.toe_ns - beidou * BEIDOU_BEHIND_GPS_NS)
    sources = _GALILEO_SOURCES[orbit.message] if system is System.GALILEO else 0
    last_delay = orbit.second_group_delay_s if system in (System.GALILEO, System.BEIDOU) else orbit.clock_issue
    rows = (
        (orbit.clock_bias_s, orbit.clock_drift, orbit.clock_drift_rate),
        (orbit.issue, orbit.crs_m, orbit.mean_motion_offset_rad_s, orbit.mean_anomaly_rad),
        (orbit.cuc_rad, orbit.eccentricity, orbit.cus_rad, orbit.sqrt_semi_major),
        (toe_s, orbit.cic_rad, orbit.node_rad, orbit.cis_rad),
        (orbit.inclination_rad, orbit.crc_m, orbit.perigee_rad, orbit.node_rate_rad_s),
        (orbit.inclination_rate_rad_s, sources, week - beidou * BEIDOU_WEEK_OFFSET, 0),
        (orbit.accuracy_m, orbit.health, orbit.group_delay_s, last_delay),
        (toe_s, orbit.clock_issue if beidou else 0),  # the time of transmission is not kept: toe stands for it
    )
    return _record_text(orbit.satellite, to_calendar(orbit.toc_ns, Scale.BEIDOU if beidou else Scale.GPS), rows)


def _glonass_text(orbit: GlonassEphemeris) -> str:
    moment = to_calendar(orbit.toe_ns, Scale.UTC)
    utc_of_week_s = (moment - to_calendar(0)).total_seconds() % WEEK_S
    axes = zip(orbit.position_m, orbit.velocity_mps, orbit.acceleration_mps2, strict=True)
    rows = [
        (*(metres / 1e3 for metres in axis), last)
        for axis, last in zip(axes, (orbit.health, orbit.channel, 0), strict=True)
    ]
    return _record_text(orbit.satellite, moment, [(orbit.clock_bias_s, orbit.clock_drift, utc_of_week_s), *rows])
