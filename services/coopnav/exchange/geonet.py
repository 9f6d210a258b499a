"""A CEM in a GeoNetworking single-hop broadcast with a BTP-B header, as on ITS-G5 (ETSI EN 302 636-4-1 and -5-1)."""

import math
import struct

from coopnav.exchange.codec import TIMESTAMP_ZERO_NS, BadFrame, station_of
from coopnav.gnss.peers import PeerState
from coopnav.gnss.positions import Place

BTP_PORT = 2200

_BASIC = struct.Struct(">BxBB")  # version and next header, lifetime, hops left
_COMMON = struct.Struct(">BBBBHBx")  # next header, packet type, traffic class, flags, payload length, hop limit
_SOURCE = struct.Struct(">H6sIiiHH4x")  # station type, link address, time, latitude, longitude, speed, heading
_BTP = struct.Struct(">HH")  # port and its information
HEADER_BYTES = _BASIC.size + _COMMON.size + _SOURCE.size + _BTP.size

_VERSION = 1
_UNSECURED = _VERSION << 4 | 1  # the common header follows
_ONE_SECOND = 1 << 2 | 1  # a multiplier of 1 on a base of 1 s
_BTP_B = 2
_SINGLE_HOP = 0x50
_TRAFFIC_CLASS = 3  # the lowest priority: a CEM must not delay a safety message
_MOBILE = 0x80
_CAR, _ROADSIDE_UNIT = 5 << 10, 15 << 10
_PER_DEGREE = 10**7
_FASTEST = 2**14 - 1


def link_address(station: int) -> bytes:
    """A locally administered MAC address."""
    return b"\x02\x00" + station.to_bytes(4)


def wrap(frame: bytes, state: PeerState | None) -> bytes:
    """`state` fills the source position, which is zero without one."""
    surveyed = bool(state and state.surveyed)
    flags, length = 0 if surveyed else _MOBILE, _BTP.size + len(frame)
    source = (_ROADSIDE_UNIT if surveyed else _CAR, link_address(station_of(frame)), *_position_vector(state))
    return b"".join(
        (
            _BASIC.pack(_UNSECURED, _ONE_SECOND, 1),
            _COMMON.pack(_BTP_B << 4, _SINGLE_HOP, _TRAFFIC_CLASS, flags, length, 1),
            *(_SOURCE.pack(*source), _BTP.pack(BTP_PORT, 0), frame),
        )
    )


def is_wrapped(packet: bytes) -> bool:
    return bool(packet) and packet[0] >> 4 == _VERSION


def unwrap(packet: bytes) -> tuple[bytes, Place | None]:
    """The CEM in a packet, bare or wrapped, and where the header says that its sender is. Raises BadFrame."""
    if not is_wrapped(packet):
        return packet, None
    if packet[0] != _UNSECURED:
        raise BadFrame("foreign", "the GeoNetworking packet is secured, and only unsecured ones can be read")
    if len(packet) < HEADER_BYTES:
        raise BadFrame("truncated", f"the GeoNetworking headers break off after {len(packet)} bytes")
    next_header, kind, _, _, length, _ = _COMMON.unpack_from(packet, _BASIC.size)
    port, _ = _BTP.unpack_from(packet, HEADER_BYTES - _BTP.size)
    if (next_header >> 4, kind, port) != (_BTP_B, _SINGLE_HOP, BTP_PORT):
        raise BadFrame("foreign", f"the GeoNetworking packet is no single-hop broadcast to BTP-B port {BTP_PORT}")
    end = HEADER_BYTES - _BTP.size + length
    if end > len(packet):
        raise BadFrame("truncated", f"the GeoNetworking packet has {len(packet)} of its {end} bytes")
    lat, lon = (count / _PER_DEGREE for count in _SOURCE.unpack_from(packet, _BASIC.size + _COMMON.size)[3:5])
    placed = (lat or lon) and abs(lat) <= 90 and abs(lon) <= 180
    return packet[HEADER_BYTES:end], Place(lat, lon, 0.0) if placed else None


def _position_vector(state: PeerState | None) -> tuple[int, int, int, int, int]:
    if state is None:
        return 0, 0, 0, 0, 0
    speed_mps = math.hypot(state.vel_east_mps, state.vel_north_mps)
    heading_deg = math.degrees(math.atan2(state.vel_east_mps, state.vel_north_mps))
    return (
        (state.time_ns - TIMESTAMP_ZERO_NS) // 1_000_000 % 2**32,
        round(state.place.lat_deg * _PER_DEGREE),
        round(math.remainder(state.place.lon_deg, 360) * _PER_DEGREE),
        *((min(round(speed_mps * 100), _FASTEST), round(heading_deg * 10) % 3600) if speed_mps < math.inf else (0, 0)),
    )
