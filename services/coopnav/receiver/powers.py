"""The detector of the search: does one code phase of a Doppler bin stand out?"""

import math

import numpy as np

from coopnav.kernel import Table, kernel

_PEAK_CELLS = 3  # on each side of a peak; a cell is half a chip
_VARIANCE_SLACK = 1.05  # a row of pure noise often seems this much rougher than it is
_BISECTIONS = 24
_PEAKS_ALLOWED = 3  # lost samples or an echo split a true peak, while interference raises many


@kernel(fastmath=True)
def add_powers(pairs: Table, advance: Table, power: Table) -> None:
    """Set `power` to the sum of the groups' powers, each moved by its `advance` in cells. `pairs` are I and Q."""
    cells = len(power)
    power.fill(0.0)
    for group in range(len(pairs)):
        shift = advance[group] % cells
        head, tail, later = pairs[group], pairs[group, 2 * (cells - shift) :], power[shift:]
        for at in range(cells - shift):
            later[at] += head[2 * at] ** 2 + head[2 * at + 1] ** 2
        for at in range(shift):
            power[at] += tail[2 * at] ** 2 + tail[2 * at + 1] ** 2


@kernel(fastmath=True)
def judge_row(power: Table, groups: int) -> tuple[int, float, float, float]:
    """The top cell, its strength, its normal score, and its lead over lesser peaks. The row's peaks are erased."""
    cells, cell = len(power), np.argmax(power)
    top, mean, square = power[cell], 0.0, 0.0
    for at in range(cells):
        mean += power[at] / cells
    if not top > mean > 0:
        return int(cell), 0.0, 0.0, 0.0
    for _ in range(_PEAKS_ALLOWED):
        peak = np.argmax(power)
        for at in range(peak - _PEAK_CELLS, peak + _PEAK_CELLS + 1):
            power[at % cells] = mean
    for at in range(cells):
        square += (power[at] / mean - 1) ** 2 / cells
    score = _score(top / mean, square, groups)
    return int(cell), top / mean, score, (top - mean) / max(power.max() - mean, 1e-6 * mean)


@kernel
def _score(strength: float, variance: float, groups: int) -> float:
    """How many sigmas of a normal distribution are as rare as this strength, in a row of mean 1 and this variance.

    Fresh noise averages down over the groups, but other satellites' leakage repeats in each. A row rougher than
    noise shows its share, which gives the sum one wider exponential term. The tail is the saddle point's.
    """
    repeating = math.sqrt(min(max(variance * groups - _VARIANCE_SLACK, 0.0) / max(groups - 1, 1), 1.0))
    narrow = (1 - repeating) / groups
    wide, low = repeating + narrow, 0.0
    high = 1 / wide
    for _ in range(_BISECTIONS):
        tilt = (low + high) / 2
        if wide / (1 - wide * tilt) + (groups - 1) * narrow / (1 - narrow * tilt) < strength:
            low = tilt
        else:
            high = tilt
    return math.sqrt(
        2 * max(low * strength + math.log(1 - wide * low) + (groups - 1) * math.log(1 - narrow * low), 0.0)
    )
