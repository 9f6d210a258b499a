"""What a user may choose for the receiver. Importing this costs nothing, so the command line does it freely."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from coopnav.errors import CoopnavError

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea

MODES = ("bdpe", "grid", "multipath", "vector", "scalar")
DEFAULT_MODE = "bdpe"
FEWEST_PARTICLES, MOST_PARTICLES = 2000, 1_000_000
FALSE_ALARM = 1e-3
"""The chance that one search of noise, over all its satellites and cells, reports anything."""
MAX_OFFSET_PPM = 100.0
"""How far the oscillator may be off by default: the plain crystals of USB dongles reach 60 ppm and more."""
_WIDEST_OFFSET_PPM = 200.0
_MOST_PATHS = 4
_DIRECT_MODES = ("bdpe", "grid", "multipath")


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    mode: str = DEFAULT_MODE
    troposphere: bool = True  # false for signals from a generator that adds no such delay
    particles: int = 20_000
    seed: int = 0
    max_offset_ppm: float = MAX_OFFSET_PPM
    elevation_mask_deg: float = 5.0  # below this the troposphere's model errs by more than the nuisance allows
    nuisance_delay_m: float = 3.0  # the sigmas of Dampf 2021, 7.1: what a range or Doppler may be wrong by
    nuisance_doppler_hz: float = 1.0
    paths: int = _MOST_PATHS  # of each satellite in mode multipath, the direct one included
    drivable: "DrivableArea | None" = None

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            raise CoopnavError(f"there is no mode {self.mode!r}; choose one of {', '.join(MODES)}.")
        if self.drivable and self.mode not in _DIRECT_MODES:
            raise CoopnavError(f"mode {self.mode} cannot use --drivable; choose one of {', '.join(_DIRECT_MODES)}.")
        for option, value, lowest, highest in (
            ("--particles", self.particles, FEWEST_PARTICLES, MOST_PARTICLES),
            ("--paths", self.paths, 1, _MOST_PATHS),
            ("--seed", self.seed, 0, 2**63 - 1),
            ("--max-offset-ppm", self.max_offset_ppm, 0, _WIDEST_OFFSET_PPM),
            ("--elevation-mask", self.elevation_mask_deg, 0, 60),
            ("the nuisance in delay", self.nuisance_delay_m, 0.1, 50),
            ("the nuisance in Doppler", self.nuisance_doppler_hz, 0.1, 50),
        ):
            if not lowest <= value <= highest:
                raise CoopnavError(f"{option} is {value}; it must be from {lowest} to {highest}.")
