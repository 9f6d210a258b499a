"""What a vehicle hears from its neighbours, and what it works out about them."""

import math
import zlib
from dataclasses import dataclass
from enum import StrEnum
from typing import TYPE_CHECKING

from coopnav.gnss.epoch import Epoch
from coopnav.gnss.positions import Place

if TYPE_CHECKING:
    from coopnav.gnss.fix import Fix

STATION_IDS = 2**32
SHORT_IDS = 256
SURVEY_SIGMA_M = 0.02
"""How well a surveyed antenna is taken to be known."""


def station_id(name: str) -> int:
    """The number that stands for a vehicle in CEMs: its name if that is such a number, else the name's CRC-32."""
    if name.isascii() and name.isdigit() and len(name) <= 10 and name == str(int(name)) and int(name) < STATION_IDS:
        return int(name)
    return zlib.crc32(name.encode(errors="replace"))


@dataclass(frozen=True, slots=True)
class PeerState:
    """A sender's stand-alone estimate, which holds nothing that it learned from others. NaN is unknown."""

    time_ns: int  # GPS time: the epoch's tag with the receiver's clock error removed
    place: Place
    vel_east_mps: float = math.nan
    vel_north_mps: float = math.nan
    vel_up_mps: float = math.nan
    sigma_east_m: float = math.nan
    sigma_north_m: float = math.nan
    sigma_up_m: float = math.nan
    corr_east_north: float = math.nan
    sigma_velocity_mps: float = math.nan
    surveyed: bool = False

    @classmethod
    def of_fix(cls, fix: "Fix") -> "PeerState":
        return cls(
            *(fix.time_ns, Place(fix.lat_deg, fix.lon_deg, fix.height_m)),
            *(fix.vel_east_mps, fix.vel_north_mps, fix.vel_up_mps),
            *(fix.sigma_east_m, fix.sigma_north_m, fix.sigma_up_m, fix.corr_east_north),
        )

    @classmethod
    def of_station(cls, time_ns: int, place: Place) -> "PeerState":
        return cls(time_ns, place, 0.0, 0.0, 0.0, SURVEY_SIGMA_M, SURVEY_SIGMA_M, SURVEY_SIGMA_M, 0.0, surveyed=True)


@dataclass(frozen=True, slots=True)
class PeerRange:
    """A distance that the sender measured to another vehicle or to a roadside unit."""

    time_ns: int
    target: int  # a station id; with `short`, a transmitter id
    range_m: float
    sigma_m: float = math.nan
    short: bool = False


@dataclass(frozen=True, slots=True, eq=False)
class PeerEpoch:
    """What one frame holds: a neighbour's once it is decoded, or a vehicle's own before it is encoded."""

    peer: str
    epoch: Epoch
    state: PeerState | None = None
    ranges: tuple[PeerRange, ...] = ()
    transmitter: int | None = None  # the sender's short id, if that is not its station id modulo `SHORT_IDS`


class BaselineStatus(StrEnum):
    SMOOTHED = "smoothed"  # double differences of code, carried from epoch to epoch by those of the carrier
    CODE = "code"  # double differences of code, with too few carriers in common
    RANGED = "ranged"  # from the network of UWB ranges, which knew it better
    COASTED = "coasted"  # no fresh frame, or too few satellites in common
    EXCLUDED = "excluded"  # the neighbour's data is inconsistent, and is kept out of the fix


@dataclass(frozen=True, slots=True)
class Baseline:
    """The vector from a vehicle to a neighbour, in the vehicle's east, north and up."""

    time_ns: int
    peer: str
    east_m: float
    north_m: float
    up_m: float
    sigma_range_m: float
    status: str  # a `BaselineStatus`

    @property
    def range_m(self) -> float:
        return math.hypot(self.east_m, self.north_m, self.up_m)
