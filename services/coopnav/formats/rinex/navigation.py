"""Ephemerides and the GPS ionosphere terms from a RINEX navigation file."""

import struct
from collections.abc import Iterator
from functools import cache

from coopnav.formats.rinex.header import Header, label_of, sections
from coopnav.formats.source import Source
from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar, Message, NavigationRecord
from coopnav.gnss.messages.accuracy import cnav_accuracy_m
from coopnav.gnss.messages.cnav import L5_HEALTH
from coopnav.gnss.signals import System, parse_satellite, system_of
from coopnav.gnss.time import BEIDOU_BEHIND_GPS_NS, DAY_NS, SECOND_NS, WEEK_NS, Scale, from_calendar, nearest_in_period

_FIELD_WIDTH = 19
_ROW_WIDTH = 4 * _FIELD_WIDTH
_MAX_RECORD_LINES = 12
_FULL_KEPLER_LINES = 5  # later lines have spare fields, which may be blank
_AS_PYTHON_WRITES = bytes.maketrans(b"Dd,", b"EE.")
_SYSTEM_OF_RINEX2_KIND = {"N": "G", "G": "R", "H": "S", "E": "E", "L": "E", "J": "J", "C": "C"}
_LEGACY_MESSAGES = ("", "LNAV", "INAV", "FNAV", "D1", "D2")
_LINES_OF_MODERN_MESSAGE = {"CNAV": 9, "CNV1": 10, "CNV2": 10}  # BeiDou's CNV3 has no group delay for B1 or B2a
_GALILEO_FNAV_SOURCE = 0b10
_UNKNOWN = 0.9e9  # RINEX writes .999999999999E+09


def read(source: Source) -> Iterator[NavigationRecord]:
    for header, blocks in sections(source, observations=False):
        yield from _read_section(source, header, blocks)


def _read_section(source: Source, header: Header, blocks: Iterator[bytes]) -> Iterator[NavigationRecord]:
    times_ns = []
    for number, lines, last in _records(header, blocks):
        try:
            record = _decode(header, lines)
        except (ValueError, OverflowError, IndexError) as error:
            if last:
                source.warn_of_cut(number + len(lines) - 1, "a record")
            else:
                source.skip("damaged record", number, f"the ephemeris is unreadable: {error}")
            continue
        if record:
            times_ns += [] if isinstance(record, Klobuchar) else [record.toe_ns]
            yield record
    day_ns = sorted(times_ns)[len(times_ns) // 2] // DAY_NS * DAY_NS if times_ns else 0
    yield from _header_ionosphere(source, header, day_ns)


def _header_ionosphere(source: Source, header: Header, time_ns: int) -> Iterator[Klobuchar]:
    terms = {}
    for number, line in header.lines:
        label = label_of(line)
        name, start = (line[:4], 5) if label == "IONOSPHERIC CORR" else (label, 2)
        if name in ("GPSA", "ION ALPHA", "GPSB", "ION BETA"):
            text = line.encode("ascii", errors="replace").translate(_AS_PYTHON_WRITES)
            try:
                terms[name in ("GPSA", "ION ALPHA")] = [
                    float(text[at : at + 12]) for at in range(start, start + 48, 12)
                ]
                if len(terms) == 2:
                    yield _klobuchar(terms.pop(True) + terms.pop(False), time_ns)
            except ValueError:
                source.skip("damaged record", number, "the ionosphere terms are unreadable")


def _records(header: Header, blocks: Iterator[bytes]) -> Iterator[tuple[int, list[bytes], bool]]:
    """Each record's first line number and its lines, and whether it is the last."""
    number, first = header.last_line, 0
    record: list[bytes] = []
    marked = header.version >= 4
    for block in blocks:
        for line in block.splitlines():
            number += 1
            if not (line := line.rstrip()):
                continue
            if record and (line.startswith(b">") if marked else not line.startswith(b"   ")):
                yield first, record, False
                record = []
            if not record:
                first = number
            if len(record) < _MAX_RECORD_LINES:
                record.append(line)
    if record:
        yield first, record, True


def _decode(header: Header, lines: list[bytes]) -> NavigationRecord | None:
    """None for a record that positioning has no use for."""
    kind, message, indent = "EPH", "", 4
    if header.version >= 4:
        _, kind, name, message, *_ = lines[0].decode("ascii").split()
        lines = lines[1:]
    elif header.version >= 3 or lines[0][:1].isalpha():
        name = lines[0][:3].decode("ascii")
    else:
        letter = header.system if header.kind == "N" and header.system in "REJC" else ""
        name, indent = (letter or _SYSTEM_OF_RINEX2_KIND.get(header.kind, "S")) + lines[0][:2].decode("ascii"), 3
    if kind == "ION" and name[0] == "G":
        values = _numbers(lines, indent, needed=3, full=2)
        return _klobuchar(values[:8], _time_ns(lines[0], indent, Scale.GPS))
    if kind != "EPH" or name[0] in "SI":
        return None
    satellite = parse_satellite(name)
    if system_of(satellite) is System.GLONASS:
        return _glonass(satellite, lines, indent) if message in ("", "FDMA") else None
    known = message in _LEGACY_MESSAGES or message in _LINES_OF_MODERN_MESSAGE
    return _kepler(satellite, message, lines, indent) if known else None


def _numbers(lines: list[bytes], indent: int, needed: int, full: int) -> list[float]:
    """The fields after the time. The first `full` lines must fill their columns, or their digits have shifted."""
    if not needed <= len(lines) <= needed + 1:
        raise ValueError(f"it has {len(lines)} lines, not {needed}")
    rows = [line[indent : indent + _ROW_WIDTH] for line in lines]
    if sum(map(len, rows[:full])) != full * _ROW_WIDTH:
        raise ValueError("a line is too short")
    text = b"".join([row.ljust(_ROW_WIDTH) for row in rows]).translate(_AS_PYTHON_WRITES)
    try:
        return [0.0 if field.isspace() else float(field) for field in _splitter(len(rows)).unpack(text)]
    except ValueError:
        raise ValueError("a field is no number") from None


@cache
def _splitter(rows: int) -> struct.Struct:
    return struct.Struct(f"{_FIELD_WIDTH}x" + f"{_FIELD_WIDTH}s" * (4 * rows - 1))


def _time_ns(line: bytes, indent: int, scale: Scale) -> int:
    *whole, second = line[indent - 1 : indent + _FIELD_WIDTH].translate(_AS_PYTHON_WRITES).split()
    year, month, day, hour, minute = map(int, whole)
    if year < 100:
        year += 1900 if year >= 80 else 2000
    return from_calendar(year, month, day, hour, minute, float(second), scale)


def _klobuchar(terms: list[float], time_ns: int) -> Klobuchar:
    return Klobuchar((terms[0], terms[1], terms[2], terms[3]), (terms[4], terms[5], terms[6], terms[7]), time_ns)


def _glonass(satellite: int, lines: list[bytes], indent: int) -> GlonassEphemeris:
    values = _numbers(lines, indent, needed=4, full=3)
    if len(lines[3]) < indent + 3 * _FIELD_WIDTH:
        raise ValueError("a line is too short")
    position_m, velocity_mps, acceleration_mps2 = (
        (values[at] * 1e3, values[at + 4] * 1e3, values[at + 8] * 1e3) for at in (3, 4, 5)
    )
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=_time_ns(lines[0], indent, Scale.UTC),
        clock_bias_s=values[0],
        clock_drift=values[1],
        position_m=position_m,
        velocity_mps=velocity_mps,
        acceleration_mps2=acceleration_mps2,
        health=int(values[6]),
        channel=(int(values[10]) + 128) % 256 - 128,  # some writers print the byte unsigned
        group_delay_s=values[16] if len(lines) > 4 and abs(values[16]) < _UNKNOWN else 0.0,
    )


def _kepler(satellite: int, message: str, lines: list[bytes], indent: int) -> KeplerEphemeris:
    system = system_of(satellite)
    values = _numbers(lines, indent, _LINES_OF_MODERN_MESSAGE.get(message, 8), _FULL_KEPLER_LINES)
    beidou, modern = system is System.BEIDOU, message in _LINES_OF_MODERN_MESSAGE
    toc_ns = _time_ns(lines[0], indent, Scale.BEIDOU if beidou else Scale.GPS)
    # Writers disagree on the week that they print, so toe is placed by the clock's date.
    toe_ns = nearest_in_period(round(values[11] * SECOND_NS) + beidou * BEIDOU_BEHIND_GPS_NS, WEEK_NS, toc_ns)
    return KeplerEphemeris(
        satellite=satellite,
        toe_ns=toc_ns if modern and not beidou else toe_ns,
        toc_ns=toc_ns,
        clock_bias_s=values[0],
        clock_drift=values[1],
        clock_drift_rate=values[2],
        crs_m=values[4],
        mean_motion_offset_rad_s=values[5],
        mean_anomaly_rad=values[6],
        cuc_rad=values[7],
        eccentricity=values[8],
        cus_rad=values[9],
        sqrt_semi_major=values[10],
        cic_rad=values[12],
        node_rad=values[13],
        cis_rad=values[14],
        inclination_rad=values[15],
        crc_m=values[16],
        perigee_rad=values[17],
        node_rate_rad_s=values[18],
        inclination_rate_rad_s=values[19],
        **(_modern_terms(system, message, values) if modern else _legacy_terms(system, values)),
    )


def _legacy_terms(system: System, values: list[float]) -> dict:
    terms = {"issue": int(values[3]), "accuracy_m": values[23], "health": int(values[24]), "group_delay_s": values[25]}
    if system is System.GALILEO:
        message = Message.FNAV if int(values[20]) & _GALILEO_FNAV_SOURCE else Message.LEGACY
        return terms | {"second_group_delay_s": values[26], "message": message}
    if system is System.BEIDOU:
        return terms | {"second_group_delay_s": values[26], "clock_issue": int(values[28])}
    return terms | {"clock_issue": int(values[26])}


def _modern_terms(system: System, message: str, values: list[float]) -> dict:
    terms = {"message": Message.CNAV, "semi_major_rate_mps": values[3], "mean_motion_rate_rad_s2": values[20]}
    if system is System.BEIDOU:
        delays = {"group_delay_s": values[29], "second_group_delay_s": values[30]}
        return terms | delays | {"health": int(values[32]), "clock_issue": int(values[34]), "issue": int(values[38])}
    health = int(values[24]) & ~L5_HEALTH if message == "CNAV" else int(values[24])
    group_delay_s = values[25] if abs(values[25]) < _UNKNOWN else 0.0
    return terms | {"health": health, "group_delay_s": group_delay_s, "accuracy_m": cnav_accuracy_m(int(values[23]))}
