"""What a user may choose for a vehicle. Importing this costs nothing, so the command line does it freely."""

from dataclasses import dataclass

from coopnav.errors import CoopnavError

FILTERS = ("wls", "raim", "ekf", "pf", "mw-pf", "soft-pf", "robust")
DEFAULT_FILTER = "robust"
MAX_SEED = 2**63 - 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Options:
    filter: str = DEFAULT_FILTER
    seed: int = 0  # of the particle filters
    troposphere: bool = True  # false for signals from a generator that adds no such delay
    elevation_mask_deg: float = 10.0  # lower signals carry more multipath and model error than they help

    def __post_init__(self) -> None:
        if self.filter not in FILTERS:
            raise CoopnavError(f"there is no filter {self.filter!r}; choose one of {', '.join(FILTERS)}.")
        if not 0 <= self.seed <= MAX_SEED:
            raise CoopnavError(f"the seed is {self.seed}; it must be from 0 to {MAX_SEED}.")
        if not 0 <= self.elevation_mask_deg < 90:
            raise CoopnavError(f"the elevation mask is {self.elevation_mask_deg}; it must be from 0 to 90 degrees.")
