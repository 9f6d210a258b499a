"""A regularised particle filter whose states can be weighed together or part by part."""

import math
from collections.abc import Callable

import numpy as np

from coopnav.filters.lineage import inherit, sampling_variances
from coopnav.filters.particles import (
    Cloud,
    Random,
    Samples,
    add_noise,
    add_scaled,
    normalise,
    recentre,
    regularise,
    resample,
    rescale,
    spread,
    temper,
)
from coopnav.kernel import Matrix, Vector, kernel
from coopnav.snapshot import Snapshot

_COLLAPSED = 200  # fewer effective particles than this misjudge a variance by over a tenth
_STAGE_SHARE = 0.125  # of the particles, left effective by each stage
_STAGE_BANDWIDTH = 0.7  # wide, or after a few stages all particles would be near copies of a handful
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

    def fade(self, row: int, kept: float, sigma: float) -> None:
        """One step of a first-order Gauss-Markov state, of which the share `kept` remains."""
        rescale(self.states[row], kept)
        self.mean[row] *= kept
        self.diffuse(row, sigma * math.sqrt(1 - kept**2))

    def resize(self, size: int) -> None:
        """Drop the last rows, or add rows of zeros."""
        if (more := size - len(self.mean)) != 0:
            self.states = np.pad(self.states[:size], ((0, max(more, 0)), (0, 0)))
            self.mean, self.sampling_variances = (
                np.pad(values[:size], (0, max(more, 0))) for values in (self.mean, self.sampling_variances)
            )

    def integrate(self, first: int, first_rate: int, rows: int, interval: float) -> None:
        """Advance `rows` states from `first` on by their rates, which start at `first_rate`."""
        _integrate(self.states, self.mean, first, first_rate, rows, interval)

    def correct(self, part: slice, weigh: Callable[[Samples], None]) -> None:
        """Weigh, resample and regularise some rows. `weigh` adds each particle's log likelihood to its argument.

        This is one step of sampling and importance resampling (Zocca 2024, 4.3.2), unless that would leave
        almost no particle: the likelihood is then taken in by stages.
        """
        states, mean = self.states[part], self.mean[part]
        size, count = states.shape
        weights, remaining = np.empty(count, np.float32), 1.0
        for stage in range(_MOST_STAGES):
            log_weights = np.zeros(count, np.float32)
            weigh(log_weights)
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
            regularise(states, covariance, _STAGE_BANDWIDTH if remaining else bandwidth, self.random)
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


@kernel
def _integrate(states: Cloud, mean: Vector, first: int, first_rate: int, rows: int, interval: float) -> None:
    for row in range(rows):
        add_scaled(states[first + row], states[first_rate + row], interval)
        mean[first + row] += interval * mean[first_rate + row]
