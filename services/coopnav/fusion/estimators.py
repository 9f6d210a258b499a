"""The estimators by name. Each is imported only when chosen, since loading kernels takes time."""

from typing import TYPE_CHECKING

from coopnav.fusion.estimate import Estimator
from coopnav.fusion.options import PARTICLE_FILTERS, Options

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea


def make_estimator(options: Options, drivable: "DrivableArea | None" = None) -> Estimator:
    """Only the particle filters use `drivable`."""
    if options.filter in ("wls", "raim"):
        from coopnav.fusion.single_epoch import SingleEpochEstimator

        return SingleEpochEstimator(excluding=options.filter == "raim")

    if options.filter in PARTICLE_FILTERS:
        from coopnav.fusion.particles.estimator import ParticleEstimator
        from coopnav.fusion.particles.settings import SETTINGS

        return ParticleEstimator(SETTINGS[options.filter], options, drivable)

    from coopnav.fusion.kalman.estimator import KalmanEstimator
    from coopnav.fusion.kalman.tuning import EKF, ROBUST

    return KalmanEstimator(EKF if options.filter == "ekf" else ROBUST, options)
