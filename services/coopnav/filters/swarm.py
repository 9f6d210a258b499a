"""A regularised particle filter whose states can be weighed together or part by part."""

from collections.abc import Callable

import numpy as np

from coopnav.filters.lineage import inherit, sampling_variances
from coopnav.filters.particles import (
    Random,
    Samples,
    add_noise,
    add_scaled,
    normalise,
    recentre,
    regularise,
    resample,
    spread,
    temper,
)
from coopnav.kernel import Matrix
from coopnav.snapshot import Snapshot

_COLLAPSED = 200  # fewer effective particles than this misjudge a variance by over a tenth
_STAGE_SHARE = 0.25  # of the particles, left effective by each stage
_MOST_STAGES = 30
_STORED = ("states", "mean", "sampling_variances", "lineage")


class Swarm:
    """Particles of equal weight, held as offsets `states` from `mean`.

    With a `lag`, `sampling_variances` tells how much the mean of the leading rows would vary with other draws.
    """

    def __init__(self, size: int, count: int, random: Random, lag: int = 0) -> None:
        self.states = np.zeros((size, count), np.float32)
        self.mean = np.zeros(size)
        self.sampling_variances = np.zeros(size)
        self.lineage = np.tile(np.arange(count, dtype=np.uint32), (lag, 1))
        self.random = random

    def covariance(self, part: slice) -> Matrix:
        count = self.states.shape[1]
        return spread(self.states[part], np.full(count, 1 / count, np.float32))

    def diffuse(self, row: int, sigma: float) -> None:
        add_noise(self.states[row], sigma, self.random)

    def integrate(self, row: int, rate_row: int, interval: float) -> None:
        add_scaled(self.states[row], self.states[rate_row], interval)
        self.mean[row] += interval * self.mean[rate_row]

    def correct(self, part: slice, *likelihoods: Callable[[Samples], None]) -> None:
        """Weigh, resample and regularise some rows. Each likelihood adds every particle's logarithm to its argument.

        This is one step of sampling and importance resampling (Zocca 2024, 4.3.2), unless that would leave
        almost no particle: the likelihood is then taken in by stages.
        """
        states, mean = self.states[part], self.mean[part]
        size, count = states.shape
        weights, remaining = np.empty(count, np.float32), 1.0
        for stage in range(_MOST_STAGES):
            log_weights = np.zeros(count, np.float32)
            for add_to in likelihoods:
                add_to(log_weights)
            effective = normalise(log_weights, remaining, weights)
            if effective >= (_STAGE_SHARE * count if stage else min(_COLLAPSED, _STAGE_SHARE * count)):
                remaining = 0.0
            else:
                effective = _STAGE_SHARE * count
                remaining -= temper(log_weights, remaining, effective, weights)
            recentre(states, weights, mean)
            covariance = spread(states, weights)
            traced = len(self.lineage) > 0 and not part.start
            if traced and not remaining:
                self.sampling_variances[part] = sampling_variances(states, weights, self.lineage[0])
            ancestors = resample(states, weights, self.random)
            if traced:
                inherit(self.lineage, ancestors)
            bandwidth = (4 / (size + 2) / effective) ** (1 / (size + 4))  # Silverman's rule
            regularise(states, covariance, bandwidth, self.random)
            if not remaining:
                break

    def snapshot(self) -> Snapshot:
        """All but the generator, which belongs to whoever passed it in."""
        return {name: getattr(self, name).copy() for name in _STORED}

    @classmethod
    def restored(cls, snapshot: Snapshot, random: Random) -> "Swarm":
        swarm = cls(0, 0, random)
        for name in _STORED:
            setattr(swarm, name, snapshot[name].copy())
        return swarm
