"""Notices a filter that rejects the truth: one so sure of a wrong position that sound ranges look like outliers."""

import math
from dataclasses import dataclass

from coopnav.fusion.estimate import Estimate, satellites_used
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.point import plausible
from coopnav.fusion.single_epoch import SingleEpochEstimator
from coopnav.gnss.fix import Status
from coopnav.gnss.frames import distance_m

_HEALTHY_SHARE = 0.6  # of the satellites in view; a filter that uses this many is not questioned
_RIVAL_SHARE = 0.7  # a rival fix must use this many, since a few reflections can agree with each other
_FEWEST_RIVAL_SATELLITES = 6
_PATIENCE_S = 5.0
_HOPELESS_M = 300.0  # reflections do not carry a consistent fix this far


@dataclass
class Watch:
    doubt_s: float = 0.0  # for how long a fix from single epochs has contradicted the filter

    def gone_astray(self, estimate: Estimate, measurements: Measurements, step_s: float) -> bool:
        """Whether to start afresh."""
        if not (math.isfinite(estimate.hpl_m) and plausible(estimate.pvt)):
            return True
        apart_m = _contradiction_m(estimate, measurements)
        self.doubt_s = self.doubt_s + step_s if apart_m else 0.0
        return apart_m > _HOPELESS_M or self.doubt_s > _PATIENCE_S


def _contradiction_m(estimate: Estimate, measurements: Measurements) -> float:
    """The distance to a better-supported fix from this epoch alone, if it is beyond both fixes' bounds; else 0."""
    in_view, used = int(measurements.rows["primary"].sum()), satellites_used(estimate.signals)
    if used >= _HEALTHY_SHARE * in_view or in_view < _FEWEST_RIVAL_SATELLITES:
        return 0.0
    rival = SingleEpochEstimator(excluding=True).step(measurements)
    if rival is None or rival.status is not Status.MEASURED:
        return 0.0
    if satellites_used(rival.signals) < max(_RIVAL_SHARE * in_view, _FEWEST_RIVAL_SATELLITES):
        return 0.0
    apart_m = distance_m(rival.pvt, estimate.pvt)
    return apart_m if apart_m > rival.hpl_m + estimate.hpl_m else 0.0
