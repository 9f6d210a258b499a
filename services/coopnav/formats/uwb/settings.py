"""What a user says about UWB input, beyond what is in it."""

import math
from dataclasses import dataclass
from pathlib import Path

from coopnav.errors import CoopnavError

_MAX_SHIFT_S = 2 * 86_400
_MAX_RATE_HZ = 1000


@dataclass(frozen=True, slots=True, kw_only=True)
class UwbInput:
    ranges: tuple[Path, ...] = ()
    anchors: tuple[Path, ...] = ()
    shift_s: float = 0.0  # added to every stamp
    start_ns: int | None = None  # of the first line or frame of a device's log, which has no stamps
    rate_hz: float = 10.0  # of a DWM1001's lines, as it is delivered
    tag: int | None = None  # whose ranges to take from Nooploop frames that have several tags'
    anchors_elsewhere: bool = False  # a service may know the anchors, so none need be given

    def __post_init__(self) -> None:
        if not abs(self.shift_s) <= _MAX_SHIFT_S:
            raise CoopnavError(f"--uwb-shift {self.shift_s:g}: give seconds, at most {_MAX_SHIFT_S} either way.")
        if not 1 / _MAX_RATE_HZ <= self.rate_hz <= _MAX_RATE_HZ or math.isnan(self.rate_hz):
            raise CoopnavError(f"--uwb-rate {self.rate_hz:g}: give the lines in a second, at most {_MAX_RATE_HZ}.")


NO_UWB = UwbInput()
