"""The L1C pilot that GPS III and QZSS send beside C/A. Its subcarrier more than halves a range's noise."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.constants import L1_HZ
from coopnav.gnss.signals import parse_signal
from coopnav.receiver.codes import L1_CA, Signal

_PRIME, _INSERTED = 10_223, (0, 1, 1, 0, 1, 0, 0)
_WEIL_INDICES = (  # IS-GPS-800, table 3.2-2, for PRN 1 to 32; then IS-QZSS-PNT for PRN 193 to 202
    *(5111, 5109, 5108, 5106, 5103, 5101, 5100, 5098, 5095, 5094, 5093, 5091, 5090, 5081, 5080, 5069),
    *(5068, 5054, 5044, 5027, 5026, 5014, 5004, 4980, 4915, 4909, 4893, 4885, 4832, 4824, 4591, 3706),
    *(4311, 5024, 4352, 4678, 5034, 5085, 3646, 4868, 3668, 4211),
)
_INSERTION_INDICES = (
    *(412, 161, 1, 303, 207, 4971, 4496, 5, 4557, 485, 253, 4676, 1, 66, 4485, 282),
    *(193, 5211, 729, 4848, 982, 5955, 9805, 670, 464, 29, 429, 394, 616, 9457, 4429, 4771),
    *(9864, 9753, 9859, 328, 1, 4733, 164, 135, 174, 132),
)
_FAST_CHIPS, _PATTERN = (0, 4, 6, 29), 33  # these chips of every 33 carry BOC(6, 1), which few front ends pass


def ranging_code(satellite: int) -> NDArray[np.int8]:
    """The 10 230 bits of a Weil sequence with seven inserted (IS-GPS-800, 3.2.2.1.1)."""
    row, legendre = L1_CA.satellites.index(satellite), np.zeros(_PRIME, np.int8)
    legendre[np.arange(1, _PRIME) ** 2 % _PRIME] = 1
    return np.insert(legendre ^ np.roll(legendre, -_WEIL_INDICES[row]), _INSERTION_INDICES[row] - 1, _INSERTED)


@cache
def _half_chips(satellite: int) -> NDArray[np.int8]:
    chips = (1 - 2 * ranging_code(satellite)).reshape(-1, _PATTERN)
    chips[:, _FAST_CHIPS] = 0
    return np.outer(chips, np.array([1, -1], np.int8)).ravel()


L1C_PILOT = Signal(parse_signal("1L"), L1_HZ, 2.046e6, 20_460, 1, L1_CA.satellites, _half_chips)
"""Its periods begin on the edges and the middles of C/A's symbols. The overlay code is left unknown."""
