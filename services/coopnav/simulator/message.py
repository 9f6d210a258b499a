"""The legacy navigation message as a simulated satellite sends it."""

import numpy as np

from coopnav.gnss.messages import lnav
from coopnav.gnss.messages.bits import pack
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.time import SECOND_NS, WEEK_NS, WEEK_S
from coopnav.kernel import Row, Vector
from coopnav.receiver.frames import SENT_BITS, encode_subframe

_SUBFRAME_S = 6
_DATA_BITS = lnav.SUBFRAME_BITS - 48  # after the two words of the header


class Message:
    """Subframe 4 is always the ionosphere's page, and subframe 5 holds random bits in place of an almanac."""

    def __init__(self, satellite: int, navigation: NavigationStore) -> None:
        self._satellite, self._navigation = satellite, navigation
        self._number, self._sent = -1, 0

    def sign(self, symbol: int) -> int:
        """±1 for a symbol that is counted from the start of GPS time."""
        number, bit = divmod(symbol, SENT_BITS)
        if number != self._number:
            orbit = self._navigation.orbit(self._satellite, number * _SUBFRAME_S * SECOND_NS)
            self._number = number
            self._sent = 0 if orbit is None else encode_subframe(subframe(orbit, self._navigation.klobuchar, number))
        return 1 - 2 * (self._sent >> SENT_BITS - 1 - bit & 1)


def subframe(orbit: Row, klobuchar: Vector, number: int) -> int:
    """The data bits of a subframe that is counted from the start of GPS time."""
    week, tow_s = divmod(number * _SUBFRAME_S, WEEK_S)
    values = {name: orbit[name].item() for name in orbit.dtype.names if orbit[name].size == 1}
    values |= {f"{name}_s": values[f"{name}_ns"] % WEEK_NS // SECOND_NS for name in ("toe", "toc")}
    values |= {f"{'alpha' if at < 4 else 'beta'}{at % 4}": term for at, term in enumerate(klobuchar.tolist())}
    values |= {"preamble": lnav.PREAMBLE, "next_tow_s": (tow_s + _SUBFRAME_S) % WEEK_S, "subframe": number % 5 + 1}
    values |= {"week": week, "page_id": lnav.IONOSPHERE_PAGE_ID}
    header = pack(lnav.HEADER, values, lnav.SUBFRAME_BITS)
    if number % 5 == 4:
        return header | int.from_bytes(np.random.default_rng([values["satellite"], number]).bytes(_DATA_BITS // 8))
    layout = (lnav.CLOCK, lnav.ORBIT_1, lnav.ORBIT_2, lnav.IONOSPHERE)[number % 5]
    return header | pack(layout, values, lnav.SUBFRAME_BITS)
