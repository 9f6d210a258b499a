"""Kernels of the two-path model: the likelihood of every pair of delays, and the drift of an echo's delay."""

import math

import numpy as np

from coopnav.filters.particles import fast_exp, fast_log
from coopnav.kernel import Matrix, Table, Vector, kernel

_IMPOSSIBLE = np.float32(-1e9)


@kernel(fastmath=True)
def pair_likelihoods(
    alone: Vector,
    direct_norms: Vector,
    direct_energies: Vector,
    late_norms: Matrix,
    late_energies: Vector,
    cross_norms: Matrix,
    cross_energies: Matrix,
    powers: Vector,
    firsts: Table,
    blocks: int,
    likelihoods: Table,
) -> float:
    """Fill `likelihoods[strength, direct, late]`, as shares of a peak whose log is returned.

    Both amplitudes are integrated out over Gaussian priors (Krach 2008, 37), block by block. With responses s and
    blocks z, a norm is s·s′, plus one over the path's prior power if s′ is s, and an energy is Σ Re(s·z)(s′·z)*.
    `alone` is the log likelihood of the direct path by itself; an echo adds what the direct path cannot explain.
    It must lie at `firsts[direct]` or later.
    """
    peak = np.float32(alone.max())
    for strength in range(len(powers)):
        for direct in range(len(alone)):
            first, row = firsts[direct], likelihoods[strength, direct]
            row.fill(_IMPOSSIBLE)
            out, norms, energies = row[first:], late_norms[strength][first:], late_energies[first:]
            overlaps, shared = cross_norms[direct][first:], cross_energies[direct][first:]
            inverse, own, base, power = (
                1 / direct_norms[direct],
                direct_energies[direct],
                alone[direct],
                powers[strength],
            )
            for at in range(len(out)):
                share = overlaps[at] * inverse
                norm = norms[at] - share * overlaps[at]
                energy = energies[at] - share * (2 * shared[at] - share * own)
                out[at] = base + energy / norm - blocks * fast_log(np.float32(power * norm))
            for at in range(len(out)):
                peak = max(peak, out[at])
    flat = likelihoods.reshape(-1)
    for at in range(len(flat)):
        flat[at] = fast_exp(flat[at] - peak)
    return float(peak)


@kernel
def drift(belief: Table, steps: Vector, blur: float) -> Table:
    """`belief[strength, rate, delay]` moved by each rate's `steps`, with a share `blur` spread to either side."""
    strengths, rates, delays = belief.shape
    moved = np.zeros(belief.shape)
    for rate in range(rates):
        whole = math.floor(steps[rate])
        part = steps[rate] - whole
        for tap in range(-1, 2):
            share = 1 - 2 * blur if tap == 0 else blur
            for strength in range(strengths):
                for at in range(max(-whole - tap, 0), min(delays - whole - tap - 1, delays)):
                    mass = share * belief[strength, rate, at]
                    moved[strength, rate, at + whole + tap] += (1 - part) * mass
                    moved[strength, rate, at + whole + tap + 1] += part * mass
    return moved
