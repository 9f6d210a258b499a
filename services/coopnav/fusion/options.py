"""What a user may choose for a vehicle. Importing this costs nothing, so the command line does it freely."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from coopnav.errors import CoopnavError

PARTICLE_FILTERS = ("pf", "mw-pf", "soft-pf")
FILTERS = ("wls", "raim", "ekf", *PARTICLE_FILTERS, "robust")
DEFAULT_FILTER = "robust"
MAX_SEED = 2**63 - 1
CALIBRATIONS = ("none", "state", "double")
DEFAULT_CALIBRATION = "state"
MAX_LEVER_ARM_M = 30.0  # the length of an articulated bus, and then some


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    filter: str = DEFAULT_FILTER
    seed: int = 0  # of the particle filters
    troposphere: bool = True  # false for signals from a generator that adds no such delay
    elevation_mask_deg: float = 10.0  # lower signals carry more multipath and model error than they help
    uwb_calibration: str = DEFAULT_CALIBRATION  # of the UWB stamps' offset
    # From the GNSS antenna to the UWB tag; estimated if none of the three is given.
    lever_forward_m: float | None = None
    lever_left_m: float | None = None
    lever_up_m: float | None = None

    @property
    def lever_arm_m(self) -> tuple[float, float, float] | None:
        forward_m, left_m, up_m = parts = self.lever_forward_m, self.lever_left_m, self.lever_up_m
        return None if parts == (None, None, None) else (forward_m or 0.0, left_m or 0.0, up_m or 0.0)

    def __post_init__(self) -> None:
        if self.filter not in FILTERS:
            raise CoopnavError(f"there is no filter {self.filter!r}; choose one of {', '.join(FILTERS)}.")
        if not 0 <= self.seed <= MAX_SEED:
            raise CoopnavError(f"the seed is {self.seed}; it must be from 0 to {MAX_SEED}.")
        if not 0 <= self.elevation_mask_deg < 90:
            raise CoopnavError(f"the elevation mask is {self.elevation_mask_deg}; it must be from 0 to 90 degrees.")
        if self.uwb_calibration not in CALIBRATIONS:
            raise CoopnavError(
                f"there is no UWB calibration {self.uwb_calibration!r}; choose one of {', '.join(CALIBRATIONS)}."
            )
        if not all(abs(part_m) <= MAX_LEVER_ARM_M for part_m in self.lever_arm_m or ()):
            raise CoopnavError(f"the lever arm is {self.lever_arm_m}; each part must be within {MAX_LEVER_ARM_M:g} m.")


def lever_fields(arm_m: Sequence[float] | None) -> dict[str, Any]:
    """The fields of `Options` for a lever arm."""
    if arm_m is None:
        return {}
    if len(arm_m) != 3:
        raise CoopnavError(f"the lever arm is {arm_m}; it must be three lengths in metres: forward, left and up.")
    return dict(zip(("lever_forward_m", "lever_left_m", "lever_up_m"), map(float, arm_m), strict=True))
