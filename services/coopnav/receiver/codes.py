"""The signals that the receiver knows. Everything else asks `Signal` for its code, rates and carrier."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.constants import L1_HZ, LIGHT_SPEED_MPS
from coopnav.gnss.signals import System, parse_signal, satellite_id


@dataclass(frozen=True, slots=True, eq=False)
class Signal:
    """`code` gives one period of a satellite's chips as ±1; a subcarrier is written as extra chips."""

    name: int  # as in `gnss.signals`
    carrier_hz: float
    chip_rate_hz: float
    chips: int
    periods_per_symbol: int
    satellites: tuple[int, ...]
    code: Callable[[int], NDArray[np.int8]]

    @property
    def period_s(self) -> float:
        return self.chips / self.chip_rate_hz

    @property
    def symbol_s(self) -> float:
        return self.periods_per_symbol * self.period_s

    @property
    def symbol_ns(self) -> int:
        return round(self.symbol_s * 1e9)

    @property
    def chip_m(self) -> float:
        return LIGHT_SPEED_MPS / self.chip_rate_hz

    @property
    def wavelength_m(self) -> float:
        return LIGHT_SPEED_MPS / self.carrier_hz


_CA_CHIPS = 1023
_GPS_G2_DELAYS = (  # IS-GPS-200, table 3-Ia
    *(5, 6, 7, 8, 17, 18, 139, 140, 141, 251, 252, 254, 255, 256, 257, 258),
    *(469, 470, 471, 472, 473, 474, 509, 512, 513, 514, 515, 516, 859, 860, 861, 862),
)
_QZSS_G2_DELAYS = (339, 208, 711, 189, 263, 537, 663, 942, 173, 900)  # PRN 193 to 202
_G2_DELAYS = {
    satellite_id(system, number): delay
    for system, delays in ((System.GPS, _GPS_G2_DELAYS), (System.QZSS, _QZSS_G2_DELAYS))
    for number, delay in enumerate(delays, 1)
}


@cache
def _shift_register(*taps: int) -> NDArray[np.int8]:
    bits = [1] * 10
    while len(bits) < _CA_CHIPS:
        bits.append(sum(bits[-tap] for tap in taps) % 2)
    return np.array(bits, np.int8)


@cache
def _ca_code(satellite: int) -> NDArray[np.int8]:
    """The Gold code of IS-GPS-200, 3.3.2.3; a chip of 1 is −1."""
    return 1 - 2 * (_shift_register(3, 10) ^ np.roll(_shift_register(2, 3, 6, 8, 9, 10), _G2_DELAYS[satellite]))


L1_CA = Signal(parse_signal("1C"), L1_HZ, 1.023e6, _CA_CHIPS, 20, tuple(_G2_DELAYS), _ca_code)
