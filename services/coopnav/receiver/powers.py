"""The detector of the search: does one code phase of a Doppler bin stand out?"""

import math

import numpy as np

from coopnav.kernel import Table, kernel

_PEAK_CELLS = 3  # on each side of a peak; a cell is half a chip
_PEAKS_ALLOWED = 3  # lost samples or an echo split a true peak, while interference raises many


@kernel(fastmath=True)
def judge_row(pairs: Table, advance: Table, power: Table) -> tuple[int, float, float, float]:
    """Add the groups' powers; give the top cell, its strength, its normal score, and its lead over lesser peaks.

    Noise is gamma distributed. The shape is lowered if the row is rougher than noise would be, and the score is
    Wilson and Hilferty's, which errs on the safe side far out in the tail.
    """
    cells = len(power)
    power.fill(0.0)
    for group in range(len(pairs)):
        shift = advance[group] % cells
        head, tail, later = pairs[group], pairs[group, 2 * (cells - shift) :], power[shift:]
        for at in range(cells - shift):
            later[at] += head[2 * at] ** 2 + head[2 * at + 1] ** 2
        for at in range(shift):
            power[at] += tail[2 * at] ** 2 + tail[2 * at + 1] ** 2
    cell = np.argmax(power)
    top, mean, square = power[cell], 0.0, 0.0
    for at in range(cells):
        mean += power[at] / cells
    if not top > mean > 0:
        return cell, 0.0, 0.0, 0.0
    for _ in range(_PEAKS_ALLOWED):
        peak = np.argmax(power)
        for at in range(peak - _PEAK_CELLS, peak + _PEAK_CELLS + 1):
            power[at % cells] = mean
    for at in range(cells):
        square += (power[at] / mean - 1) ** 2 / cells
    shape = min(len(pairs), 1 / square)
    score = ((top / mean) ** (1 / 3) - 1 + 1 / (9 * shape)) * math.sqrt(9 * shape)
    return cell, top / mean, score, (top - mean) / max(power.max() - mean, 1e-6 * mean)
