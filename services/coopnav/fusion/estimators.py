"""The estimators by name. Each is imported only when chosen, since loading kernels takes time."""

from coopnav.fusion.estimate import Estimator
from coopnav.fusion.options import Options


def make_estimator(options: Options) -> Estimator:
    if options.filter in ("wls", "raim"):
        from coopnav.fusion.single_epoch import SingleEpochEstimator

        return SingleEpochEstimator(excluding=options.filter == "raim")

    if options.filter in ("pf", "mw-pf", "soft-pf"):
        from coopnav.fusion.particles.estimator import ParticleEstimator
        from coopnav.fusion.particles.settings import SETTINGS

        return ParticleEstimator(SETTINGS[options.filter], options)

    from coopnav.fusion.kalman.estimator import KalmanEstimator
    from coopnav.fusion.kalman.tuning import EKF, ROBUST

    return KalmanEstimator(EKF if options.filter == "ekf" else ROBUST, options)
