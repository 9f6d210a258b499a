"""Covariance intersection: several estimates of one position that hold some of the same measurements."""

from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import invert_in_place
from coopnav.kernel import Matrix, Vector

_SHARPNESS = 4  # the power of the variances in the weights. The best intersection is nearly always the best estimate


class Placing(NamedTuple):
    """What must be added to a stated position."""

    correction_m: Vector
    covariance_m2: Matrix


def intersection(placings: list[Placing]) -> Placing | None:
    """The weights add up to one, so nothing is counted twice whatever the estimates share. None if one is unsound."""
    weights = [float(one.covariance_m2.trace()) ** -_SHARPNESS for one in placings]
    information, evidence = np.zeros((3, 3)), np.zeros(3)
    for one, weight in zip(placings, weights, strict=True):
        precision = one.covariance_m2.copy()
        if not invert_in_place(precision):
            return None
        precision *= weight / sum(weights)
        information += precision
        evidence += precision @ one.correction_m
    return Placing(information @ evidence, information) if invert_in_place(information) else None
