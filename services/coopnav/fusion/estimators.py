"""The estimators by name. Each is imported only when chosen, since loading kernels takes time."""

from coopnav.fusion.estimate import Estimator
from coopnav.fusion.options import Options


def make_estimator(options: Options) -> Estimator:
    from coopnav.fusion.single_epoch import SingleEpochEstimator

    return SingleEpochEstimator(excluding=options.filter != "wls")
