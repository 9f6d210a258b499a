"""Checking a steered solution against each satellite's own peak, and saying how far it can be trusted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.fix import Status
from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.kernel import Matrix, Vector
from coopnav.receiver.look import Look
from coopnav.receiver.state import LEVELS, TIME_ERROR, Solution, variances_along

FEWEST_SATELLITES = 4
CLEAR_SNR = 5.0
"""From 24 dB-Hz on, the peak of one satellite's map is its signal's and not the noise's."""

_AGREEMENT_SIGMAS = 5.0
_LASTING_SIGMA_M = 1.5  # of a range from the zenith: the broadcast orbit, clock and ionosphere
_LARGEST_LASTING_M = 20.0
_MEMORY = 0.95  # of the mean residuals, from one look to the next: two seconds


@dataclass(frozen=True, slots=True, eq=False)
class Verdict:
    """`ranges_m` and `rates_mps` are each satellite's own peak, as offsets from its replica."""

    status: Status
    used: NDArray[np.bool_]
    ranges_m: Vector
    rates_mps: Vector
    residuals_m: Vector
    lasting_m2: Matrix  # to be added to the covariance of the position


class Audit:
    """A filter takes a range's error for fresh noise at every look, though most of it lasts for minutes.

    So its own covariance is far too small, and the lasting errors are carried through the geometry here.
    """

    def __init__(self) -> None:
        self._residuals, self._weights = np.zeros(SATELLITE_IDS), np.zeros(SATELLITE_IDS)  # decaying sums
        self._lasting_m2 = np.zeros((3, 3))

    def judge(self, look: Look, updated: Solution) -> Verdict:
        view, change = look.view, updated.mean - look.view.solution.mean
        rates_mps, rate_variances = look.maps.rate_curves().peaks()
        ranges_m, variances = look.maps.range_curves(rates_mps).peaks()
        residuals_m, rate_residuals = ranges_m - view.range_design @ change, rates_mps - view.rate_design @ change
        present, clear = look.snrs > 0, look.snrs > CLEAR_SNR
        allowed = (
            np.minimum(variances, 400.0) + look.nuisance_m**2 + variances_along(view.range_design, updated.covariance)
        )
        rates_allowed = np.minimum(rate_variances, 4.0) + (2 * look.nuisance_mps) ** 2
        astray = np.maximum(residuals_m**2 / allowed, rate_residuals**2 / rates_allowed) > _AGREEMENT_SIGMAS**2
        used = present & ~(clear & astray)
        if used.sum() >= FEWEST_SATELLITES:
            self._remember(look, used, clear, residuals_m, variances, updated.time_sigma_s > 0)
        if present.sum() < FEWEST_SATELLITES:
            status = Status.COASTED
        else:
            status = Status.MEASURED if used.sum() >= max(FEWEST_SATELLITES, present.sum() / 2) else Status.SUSPECT
        return Verdict(status, used, ranges_m, rates_mps, np.where(clear, residuals_m, np.nan), self._lasting_m2)

    def _remember(
        self, look: Look, used: np.ndarray, clear: np.ndarray, residuals_m: Vector, variances: Vector, time_free: bool
    ) -> None:
        view = look.view
        weights = np.where(clear, 1 / variances, 0.0)
        self._residuals *= _MEMORY
        self._weights *= _MEMORY
        self._residuals[view.satellites] += weights * residuals_m.clip(-_LARGEST_LASTING_M, _LARGEST_LASTING_M)
        self._weights[view.satellites] += weights

        # Residuals that last, beyond what noise and the assumed errors explain, show that the errors are larger.
        assumed_m2 = (_LASTING_SIGMA_M * view.error_scales[used]) ** 2
        known = self._weights[view.satellites[used]] + 1e-9
        squares = (self._residuals[view.satellites[used]] / known) ** 2 - 1 / known
        shares = 1 / (assumed_m2 + 1 / known) ** 2 * assumed_m2
        spare = 1 - len(LEVELS) / len(known)
        scale = max(1.0, float(shares @ squares / (shares @ assumed_m2) / spare)) if spare > 0 else 1.0

        # Strong signals all count alike, by their nuisance; a weak one counts by its strength.
        trust = 1 / (look.nuisance_m[used] ** 2 + 1000 / look.snrs[used])
        design = view.range_design[used][:, [*LEVELS, TIME_ERROR] if time_free and len(known) > 5 else LEVELS]
        normal = design.T * trust @ design + 1e-6 * np.eye(design.shape[1])
        gain = np.linalg.solve(normal, design.T * trust)[:3]
        self._lasting_m2 = gain * (scale * assumed_m2) @ gain.T
