"""One satellite's paths: what its echoes say of the direct path's delay, and what that says of them."""

import math
from dataclasses import dataclass

import numpy as np

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.multipath.compression import Compressed
from coopnav.receiver.multipath.echo import AMPLITUDES, DELAYS_M, EchoChain
from coopnav.receiver.multipath.pairs import pair_likelihoods

DIRECT_M: Vector = np.linspace(-120.0, 60.0, 241)
"""The delays at which the direct path is tried, from the replica."""

_NEAREST_ECHO_M = 2.0
_SURPRISE = 1e-6  # the floor of the direct path's prior, for when the filter is wrong


@dataclass(frozen=True, slots=True, eq=False)
class Reading:
    log_likelihoods: Vector  # at `DIRECT_M`, with the echoes integrated out
    log_evidence: float
    delay_m: float  # of the direct path, from the range that the filter expected
    beam: Vector  # the whitened bank times this is the direct path, with the echoes cancelled and the noise as it was
    kept: float  # the share of the direct path's power that the beam keeps


def read_paths(signal: Compressed, echoes: list[EchoChain], expected_m: float, sigma_m: float) -> Reading:
    """Update the echoes. The filter expects the direct path `expected_m` from the replica, give or take `sigma_m`.

    One echo is tried against every delay of the direct path. Any others count meanwhile as noise of their own
    shape, and the strongest has the last word.
    """
    prior = np.exp(-0.5 * ((DIRECT_M - expected_m) / sigma_m) ** 2) + _SURPRISE
    firsts = np.searchsorted(DELAYS_M + expected_m, DIRECT_M + _NEAREST_ECHO_M)
    if not echoes:
        alone = _direct_path(signal, signal.direct)[0]
        likelihoods, scale = np.exp(alone - alone.max()), float(alone.max())
    for echo in sorted(echoes, key=lambda each: each.powers.sum()):
        others = _interference(signal, [each for each in echoes if each is not echo])
        without, pairs, scale = _likelihoods(signal, others, firsts)
        with_echo = (pairs @ echo.by_delay[:, :, None].astype(np.float32)).sum(axis=0).ravel()
        likelihoods = (1 - echo.probability) * without + with_echo
        echo.update(prior.astype(np.float32) @ pairs, float(prior @ without))
    posterior = prior * likelihoods
    direct = signal.direct[:, posterior.argmax()]
    beam = np.asarray(np.linalg.solve(_interference(signal, echoes), direct), float)
    beam /= np.linalg.norm(beam)
    return Reading(
        np.log(likelihoods + 1e-300),
        scale + math.log(posterior.sum()),
        float(posterior @ DIRECT_M / posterior.sum()) - expected_m,
        beam,
        float((beam @ direct) ** 2 / (direct @ direct)),
    )


def _interference(signal: Compressed, echoes: list[EchoChain]) -> Matrix:
    """The covariance of the noise and these echoes."""
    covariance = np.eye(len(signal.late))
    if echoes:
        covariance += signal.late * (signal.power * sum(each.powers for each in echoes)) @ signal.late.T
    return covariance


def _direct_path(signal: Compressed, filters: Matrix) -> tuple[Vector, Vector, Vector, Matrix]:
    """Its log likelihood by itself, its norms and energies as `pair_likelihoods` has them, and its correlations."""
    correlations = filters.T @ signal.blocks
    norms, energies = (filters * signal.direct).sum(axis=0) + 1 / signal.power, (correlations**2).sum(axis=1)
    return energies / norms - signal.count * np.log(signal.power * norms), norms, energies, correlations


def _likelihoods(signal: Compressed, interference: Matrix, firsts: np.ndarray) -> tuple[Vector, np.ndarray, float]:
    """Of the direct path alone and of each pair, and the log of the scale that they share."""
    inverse = np.linalg.inv(interference)
    direct_filters, late_filters, powers = inverse @ signal.direct, inverse @ signal.late, signal.power * AMPLITUDES**2
    alone, norms, energies, direct = _direct_path(signal, direct_filters)
    late, top = late_filters.T @ signal.blocks, float(alone.max())
    pairs = np.empty((len(powers), len(DIRECT_M), len(DELAYS_M)), np.float32)
    of_late = (late_filters * signal.late).sum(axis=0) + 1 / powers[:, None], (late**2).sum(axis=1)
    of_both = direct_filters.T @ signal.late, direct @ late.T
    peak = pair_likelihoods(alone - top, norms, energies, *of_late, *of_both, powers, firsts, signal.count, pairs)
    return np.exp(alone - top - peak), pairs, top + peak
