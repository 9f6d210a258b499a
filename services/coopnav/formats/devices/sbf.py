"""Septentrio's SBF: MeasEpoch, ephemerides both decoded and as raw bits, and PVTGeodetic."""

import math
import struct
from collections.abc import Iterator, Sequence
from typing import Any

from coopnav.formats.devices import broadcast
from coopnav.formats.devices.sbf_measurements import GLONASS_CHANNEL_OFFSET, SATELLITES, add_signals
from coopnav.formats.epochs import EpochBuilder
from coopnav.formats.source import Content, Source
from coopnav.formats.table import is_possible
from coopnav.gnss.ephemeris import GlonassEphemeris, Klobuchar, Message, NavigationRecord
from coopnav.gnss.messages.bits import SEMICIRCLE_RAD
from coopnav.gnss.messages.kepler import galileo_health, kepler_ephemeris
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.records import Record
from coopnav.gnss.time import LATEST_NS, WEEK_NS, WEEK_S, from_week, nearest_in_period

MEAS_EPOCH = 4027

_MEAS3_RANGES, _PVT_GEODETIC = 4109, 4007
_GPS_NAV, _QZSS_NAV, _GALILEO_NAV, _BEIDOU_NAV, _GLONASS_NAV, _GPS_IONOSPHERE = 5891, 4095, 4002, 4081, 4004, 5893
_DECODED = (_GPS_NAV, _QZSS_NAV, _GALILEO_NAV, _BEIDOU_NAV, _GLONASS_NAV, _GPS_IONOSPHERE)
_RAW = {
    **dict.fromkeys((4017, 4066), broadcast.LNAV),
    **dict.fromkeys((4018, 4019, 4067, 4068), broadcast.CNAV),
    4022: broadcast.FNAV,
    4023: broadcast.INAV,
    4026: broadcast.GLONASS,
    4047: broadcast.BEIDOU,
}
_RAW_HEAD = struct.Struct("<14xBBxBBx")
_TERMS = {
    "toe_s": "t_oe",
    "toc_s": "t_oc",
    "clock_bias_s": "a_f0",
    "clock_drift": "a_f1",
    "clock_drift_rate": "a_f2",
    "sqrt_semi_major": "SQRT_A",
    "eccentricity": "e",
    "crs_m": "C_rs",
    "crc_m": "C_rc",
    "cuc_rad": "C_uc",
    "cus_rad": "C_us",
    "cic_rad": "C_ic",
    "cis_rad": "C_is",
}
_SEMICIRCLE_TERMS = {
    "mean_anomaly_rad": "M_0",
    "node_rad": "OMEGA_0",
    "inclination_rad": "i_0",
    "perigee_rad": "omega",
    "mean_motion_offset_rad_s": "DEL_N",
    "node_rate_rad_s": "OMEGADOT",
    "inclination_rate_rad_s": "IDOT",
}
_FNAV_SOURCE = 16
_UNKNOWN = -2e10
_UNKNOWN_ACCURACY_M = 655.0
_GLONASS_UNHEALTHY = 0b100


def block_number(frame: bytes) -> int:
    return int.from_bytes(frame[4:6], "little") & 0x1FFF


class SbfDecoder:
    def __init__(self, source: Source) -> None:
        self.time_ns: int | None = None
        self._source = source
        self._broadcasts, self._builder = broadcast.Broadcasts(), EpochBuilder()

    def take(self, frame: bytes) -> Sequence[Record]:
        """Raises ValueError or struct.error for a block whose content is impossible."""
        number, wanted = block_number(frame), self._source.wanted
        tow_ms, week = struct.unpack_from("<IH", frame, 8)
        time_ns = week * WEEK_NS + tow_ms * 1_000_000
        if tow_ms >= WEEK_S * 1000 or time_ns > LATEST_NS:  # the receiver has not found the time yet
            return []
        if number == MEAS_EPOCH:
            self.time_ns = time_ns
            return self._epoch(frame, time_ns) if Content.OBSERVATIONS in wanted else []
        if number == _MEAS3_RANGES and self.time_ns is None and Content.OBSERVATIONS in wanted:
            self._source.diagnostics.skip("Meas3 block", f"{self._source.name}: only MeasEpoch is read, so log that")
        if number == _PVT_GEODETIC and Content.POSITIONS in wanted:
            return _position(_parse(frame), time_ns)
        if number in _DECODED and Content.NAVIGATION in wanted:
            return [_navigation(number, _parse(frame), time_ns)]
        if number in _RAW and Content.NAVIGATION in wanted:
            return self._raw(_RAW[number], frame, time_ns)
        return []

    def finish(self) -> Iterator[Record]:
        return iter(())

    def _epoch(self, frame: bytes, time_ns: int) -> Sequence[Record]:
        try:
            add_signals(frame, self._builder)
        finally:
            epochs = self._builder.finish(time_ns)
        return epochs

    def _raw(self, carrier: broadcast.Carrier, frame: bytes, time_ns: int) -> Sequence[Record]:
        svid, checked, signal, frequency = _RAW_HEAD.unpack_from(frame)
        if not checked or svid not in SATELLITES:
            return []
        words = struct.unpack_from(f"<{carrier.words}I", frame, _RAW_HEAD.size)
        channel = frequency - GLONASS_CHANNEL_OFFSET
        return self._broadcasts.add(carrier, SATELLITES[svid], signal & 0x1F, channel, words, time_ns)


def _parse(frame: bytes) -> dict[str, Any]:
    from pysbf2 import SBFMessageError, SBFParseError, SBFReader, SBFTypeError

    try:
        return vars(SBFReader.parse(frame))
    except (SBFMessageError, SBFParseError, SBFTypeError) as error:
        raise ValueError(f"block {block_number(frame)} is too short") from error


def _navigation(number: int, block: dict[str, Any], sent_ns: int) -> NavigationRecord:
    if number == _GPS_IONOSPHERE:
        a0, a1, a2, a3, b0, b1, b2, b3 = (block[f"{name}_{at}"] for name in ("alpha", "beta") for at in range(4))
        return Klobuchar((a0, a1, a2, a3), (b0, b1, b2, b3), sent_ns)
    satellite = SATELLITES.get(block.get("PRN", block.get("SVID", 0)), 0)
    if number == _GLONASS_NAV:
        return _glonass(satellite, block, sent_ns)
    values = {name: block[key] for name, key in _TERMS.items()}
    values |= {name: block[key] * SEMICIRCLE_RAD for name, key in _SEMICIRCLE_TERMS.items()}
    if number == _GALILEO_NAV:
        values |= _galileo_terms(block)
    elif number == _BEIDOU_NAV:
        values |= {"issue": block["IODE"], "health": block["SatH1"], "group_delay_s": block["T_GD1"]}
        values["second_group_delay_s"] = _known(block["T_GD2"])
    else:
        values |= {"issue": block["IODE2"], "health": block["health"], "group_delay_s": _known(block["T_gd"])}
    if number != _GALILEO_NAV:
        values |= {"accuracy_index": min(block["URA"], 15), "clock_issue": block["IODC"]}
    return kepler_ephemeris(satellite, values, sent_ns)


def _galileo_terms(block: dict[str, Any]) -> dict[str, Any]:
    fnav = block["Source"] == _FNAV_SOURCE
    states = (
        (block[f"{signal}dvs"], block[f"{signal}hs"]) if block[f"{signal}Health"] else (0, 0)
        for signal in ("L1-B", "E5a", "E5b")
    )
    return {
        "issue": block["IODnav"],
        "message": Message.FNAV if fnav else Message.LEGACY,
        "health": galileo_health(*states),
        "accuracy_index": block["SISA_L1E5a" if fnav else "SISA_L1E5b"],
        "group_delay_s": _known(block["BGD_L1E5a"]),
        "second_group_delay_s": _known(block["BGD_L1E5b"]),
    }


def _glonass(satellite: int, block: dict[str, Any], sent_ns: int) -> GlonassEphemeris:
    return GlonassEphemeris(
        satellite=satellite,
        toe_ns=nearest_in_period(from_week(0, block["t_oe"]), WEEK_NS, sent_ns),
        clock_bias_s=-block["tau"],
        clock_drift=block["gamma"],
        position_m=(block["X"], block["Y"], block["Z"]),
        velocity_mps=(block["Dx"], block["Dy"], block["Dz"]),
        acceleration_mps2=(block["Ddx"], block["Ddy"], block["Ddz"]),
        channel=block["FreqNr"] - GLONASS_CHANNEL_OFFSET,
        group_delay_s=_known(block["dtau"]),
        health=int(bool(block["B"] & _GLONASS_UNHEALTHY or block["l"])),
    )


def _position(block: dict[str, Any], time_ns: int) -> list[PositionSample]:
    if block["Error"] or not block["Type"]:
        return []
    place = Place(math.degrees(block["Latitude"]), math.degrees(block["Longitude"]), block["Height"])
    if not is_possible(place):
        raise ValueError("PVTGeodetic has an impossible place")
    # The accuracies are twice the RMS error, and absent from the block's first revisions.
    horizontal_m, vertical_m = (block.get(name, 0) for name in ("HAccuracy", "VAccuracy"))
    if not 0 < horizontal_m < _UNKNOWN_ACCURACY_M:
        return [PositionSample(time_ns, place)]
    return [PositionSample(time_ns, place, horizontal_m / 2 / math.sqrt(2), vertical_m / 2)]


def _known(value: float) -> float:
    return 0.0 if value == _UNKNOWN else value
