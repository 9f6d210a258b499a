"""Kernels of the likelihood: Dampf's optimal weight, its nuisance parameters, and its value at each particle."""

import math

import numpy as np

from coopnav.kernel import Matrix, Table, Vector, kernel

_GAUSSIAN_REACH = 6.0  # sigmas; the rest is far under any floor in use
_NEGLIGIBLE = -25.0  # nats below the peak
_RUN = 1024  # particles at a time, so that their offsets stay in the first-level cache


@kernel(fastmath=True)
def scaled_bessel(x: float) -> float:
    """exp(−x)·I₀(x) for x ≥ 0, to 5e-7 of itself (Abramowitz and Stegun, 9.8.1 and 9.8.2)."""
    if x < 3.75:
        t = (x / 3.75) ** 2
        tail = 1.2067492 + t * (0.2659732 + t * (0.0360768 + t * 0.0045813))
        return (1 + t * (3.5156229 + t * (3.0899424 + t * tail))) * math.exp(-x)
    t = 3.75 / x
    tail = 0.00916281 + t * (-0.02057706 + t * (0.02635537 + t * (-0.01647633 + t * 0.00392377)))
    return (0.39894228 + t * (0.01328592 + t * (0.00225319 + t * (-0.00157565 + t * tail)))) / math.sqrt(x)


@kernel(fastmath=True)
def optimal_log_weights(powers: Table) -> Matrix:
    """Σ |P|²/2 + ln i0e(|P|²/4) over the middle axis of |P|², the symbols (Dampf 2021, 7.5, in its exact form).

    P has noise of variance 1 in each of I and Q. Amplitude and phase, and so each data bit, are integrated out.
    """
    signals, symbols, cells = powers.shape
    weights = np.empty((signals, cells))
    for signal in range(signals):
        for cell in range(cells):
            total, product = 0.0, 1.0
            for symbol in range(symbols):
                power = np.float64(powers[signal, symbol, cell])
                total, product = total + power / 2, product * scaled_bessel(power / 4)
                if product < 1e-200:
                    total, product = total + math.log(product), 1.0
            weights[signal, cell] = total + math.log(product)
    return weights


@kernel(fastmath=True)
def with_nuisance(log_weights: np.ndarray, sigmas: Vector, floor: float) -> Table:
    """Each row convolved with a Gaussian of its sigma, in steps (Dampf 7.11), plus `floor` times its peak; as logs.

    Each row's peak comes out as about zero.
    """
    rows, points = log_weights.shape
    result, sums = np.empty((rows, points), np.float32), np.empty(points)
    for row in range(rows):
        reach = min(math.ceil(_GAUSSIAN_REACH * sigmas[row]), points)
        gaussian = np.empty(2 * reach + 1)
        for at in range(len(gaussian)):
            gaussian[at] = math.exp(-0.5 * ((at - reach) / sigmas[row]) ** 2)
        peak = log_weights[row].max()
        sums.fill(0.0)
        # The curve is taken to go on level beyond its ends, so that a flat one stays flat.
        for source in range(-reach, points + reach):
            below = log_weights[row, min(max(source, 0), points - 1)] - peak
            if below > _NEGLIGIBLE:
                first, end = max(source - reach, 0), min(source + reach + 1, points)
                weight, taps, out = math.exp(below), gaussian[first - source + reach :], sums[first:end]
                for at in range(len(out)):
                    out[at] += weight * taps[at]
        scale, lowest = 1 / sums.max(), math.log(max(floor, 1e-300))
        for at in range(points):
            result[row, at] = math.log(sums[at] * scale + floor) if sums[at] > 0 else lowest
    return result


@kernel(fastmath=True)
def look_up(curves: Table, design: Matrix, origins: Vector, cloud: Table, log_weights: Table) -> None:
    """Set each particle's log weight to Σ curves[s] at the point `origins[s] + design[s] · particle`."""
    last = np.float32(curves.shape[1] - 1.001)
    points = np.empty(_RUN, np.float32)
    log_weights.fill(0.0)
    for first in range(0, len(log_weights), _RUN):
        out = log_weights[first : first + _RUN]
        for signal in range(len(curves)):
            points.fill(origins[signal])
            for state in range(len(cloud)):
                if design[signal, state] != 0:
                    slope, values = np.float32(design[signal, state]), cloud[state][first:]
                    for at in range(len(out)):
                        points[at] += slope * values[at]
            curve = curves[signal]
            for at in range(len(out)):
                point = min(max(points[at], np.float32(0)), last)
                left = np.uint32(point)
                before = curve[left]
                out[at] += before + (point - np.float32(left)) * (curve[left + np.uint32(1)] - before)
