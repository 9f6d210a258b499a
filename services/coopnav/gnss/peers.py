"""What a vehicle hears from its neighbours, and what it works out about them."""

import math
from dataclasses import dataclass

from coopnav.gnss.epoch import Epoch


@dataclass(frozen=True, slots=True, eq=False)
class PeerEpoch:
    """A neighbour's decoded frame."""

    peer: str
    epoch: Epoch


@dataclass(frozen=True, slots=True)
class Baseline:
    """The vector from a vehicle to a neighbour."""

    time_ns: int
    peer: str
    east_m: float
    north_m: float
    up_m: float
    sigma_range_m: float
    status: str

    @property
    def range_m(self) -> float:
        return math.hypot(self.east_m, self.north_m, self.up_m)
