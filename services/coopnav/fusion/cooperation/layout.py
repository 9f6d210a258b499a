"""Where each quantity is in the network's state."""

from coopnav.filters.kalman import FIXED
from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.gnss.time import SECOND_NS
from coopnav.kernel import Row, kernel

CLOCK = 0
"""Of whichever receiver is being applied. It is free at every step."""
IONOSPHERE = 1
"""What the model misses: the vertical delay, then its east and north gradients."""
FIXED_STATES = 4

MEMBER_KEYS = 256
"""A member's keys start at this times its station id: three for its position, then one for each group's delay."""


@kernel
def delay_key(station: int, seen: Row) -> int:
    return station * MEMBER_KEYS + 3 + seen.group


@kernel
def satellite_key(seen: Row) -> int:
    """Of a range's lasting error, which all members share. A new ephemeris brings a new one."""
    return FIXED - 1 - (seen.issue // SECOND_NS * SATELLITE_IDS + seen.satellite)
