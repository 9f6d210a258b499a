"""Collective detection: the place, time and oscillator offset at which all satellites' likelihoods agree best.

A grid over so many states would be far too large. But a satellite's likelihood is a level floor with peaks on it, so
the product over satellites is a mixture of Gaussians, one for each choice of a peak or none from each. The mixture
is built one satellite at a time, strongest first, and its lightest terms are dropped.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from coopnav.kernel import Matrix, Table, Vector
from coopnav.receiver.sky import View
from coopnav.receiver.snapshots.candidates import LOG_RATIO, RANGE, RATE
from coopnav.receiver.snapshots.evidence import ABSENT
from coopnav.receiver.state import Solution

CLEAR_LOG_RATIO = 20.0
"""Noise gives so high a peak in about one search of a thousand."""

_PEAK_SIGMAS = np.array([40.0, 5.0])  # of a weak peak, in metres and m/s
_CERTAINTY = 0.999
_WIDER_VARIANCE = 25.0  # a term this much less certain than another is not a variant of it
_NEAR_SIGMAS = 6.0
_TRIED_TERMS = 20


@dataclass(frozen=True, slots=True, eq=False)
class Mixture:
    """One row a term, heaviest first. `picks` are indices into each satellite's candidates, or −1."""

    log_weights: Vector
    means: Matrix
    covariances: Matrix
    picks: Table


@dataclass(frozen=True, slots=True, eq=False)
class Agreement:
    solution: Solution
    certain: bool  # false if the posterior is split among distant places
    picked: int  # satellites
    clear: int  # satellites that would be detected by themselves
    contradicted: int  # those of them that the solution leaves unexplained


def agree(candidates: list[Matrix], prior: Solution, view: View, slack_m: float, terms: int) -> Agreement:
    """The heaviest term that stands for nearly all of the posterior, or else simply the heaviest.

    The ranges are linear about the view's solution, and may be wrong by `slack_m` for that.
    """
    tops = np.array([each[:, LOG_RATIO].max(initial=-np.inf) for each in candidates])
    mixture = Mixture(np.zeros(1), prior.mean[None], prior.covariance[None], np.full((1, len(tops)), -1))
    for row in np.argsort(-tops):
        if len(candidates[row]):
            mixture = _multiply(mixture, candidates[row], view, row, slack_m, terms)
    term = _representative(mixture)
    picks, clear = mixture.picks[term or 0], tops > CLEAR_LOG_RATIO
    taken = np.array([each[at, LOG_RATIO] if at >= 0 else 0 for each, at in zip(candidates, picks, strict=True)])
    return Agreement(
        solution=replace(prior, mean=mixture.means[term or 0], covariance=mixture.covariances[term or 0]),
        certain=term is not None,
        picked=int((picks >= 0).sum()),
        clear=int(clear.sum()),
        contradicted=int((clear & (taken < tops / 4)).sum()),
    )


def _representative(mixture: Mixture) -> int | None:
    weights = np.exp(mixture.log_weights - mixture.log_weights[0])
    sizes = np.trace(mixture.covariances[:, :3, :3], axis1=1, axis2=2)
    for term in range(min(_TRIED_TERMS, len(weights))):
        apart = ((mixture.means[:, :3] - mixture.means[term, :3]) ** 2).sum(axis=1)
        variants = (apart < _NEAR_SIGMAS**2 * sizes[term]) & (sizes < _WIDER_VARIANCE * sizes[term])
        if weights[variants].sum() > _CERTAINTY * weights.sum():
            return term
    return None


def _multiply(mixture: Mixture, peaks: Matrix, view: View, row: int, slack_m: float, terms: int) -> Mixture:
    """Every term goes on with each of one satellite's peaks, by a Kalman update, and without that satellite."""
    design, period_m = np.array([view.range_design[row], view.rate_design[row]]), view.signal.chips * view.signal.chip_m
    expected = (mixture.means - view.solution.mean) @ design.T + (view.ranges_m[row], view.rates_mps[row])
    ranges_m = (peaks[:, RANGE] - expected[:, :1] + period_m / 2) % period_m - period_m / 2
    rates_mps = peaks[:, RATE] - expected[:, 1:]
    across = mixture.covariances @ design.T
    spreads = design @ across + np.diag(_PEAK_SIGMAS**2 + (slack_m**2, 0.0))
    inverses = np.linalg.inv(spreads)
    squares = (inverses[:, :1, 0] * ranges_m + 2 * inverses[:, :1, 1] * rates_mps) * ranges_m
    squares += inverses[:, 1:, 1] * rates_mps**2
    shares = np.log((1 - ABSENT) * _PEAK_SIGMAS.prod() / np.sqrt(np.linalg.det(spreads)))
    gains = np.column_stack(
        [np.full(len(shares), math.log(ABSENT)), shares[:, None] + peaks[:, LOG_RATIO] - squares / 2]
    )
    scores = (mixture.log_weights[:, None] + gains).ravel()
    best = np.argpartition(-scores, min(terms, len(scores)) - 1)[:terms]
    best = best[np.argsort(-scores[best])]
    parents, picked = best // gains.shape[1], best % gains.shape[1] - 1
    gain = (across @ inverses)[parents] * (picked >= 0)[:, None, None]
    errors = np.stack([ranges_m[parents, picked], rates_mps[parents, picked]], axis=1)
    covariances = mixture.covariances[parents] - gain @ across[parents].transpose(0, 2, 1)
    picks = mixture.picks[parents]
    picks[:, row] = picked
    means = mixture.means[parents] + (gain @ errors[:, :, None])[:, :, 0]
    return Mixture(scores[best], means, (covariances + covariances.transpose(0, 2, 1)) / 2, picks)
