"""Every peak in a map of power over Doppler and code phase."""

import numpy as np

from coopnav.kernel import Matrix, Table, kernel


@kernel
def local_peaks(energies: Table, least: float) -> Matrix:
    """A row for each cell that tops `least` and its eight neighbours: its row, its column, its energy."""
    rows, cells = energies.shape
    found, count = np.empty((rows * cells // 4 + cells, 3)), 0
    for row in range(rows):
        above, below = energies[max(row - 1, 0)], energies[min(row + 1, rows - 1)]
        for cell in range(cells):
            top = energies[row, cell]
            if top > least and count < len(found):
                left, right = (cell - 1) % cells, (cell + 1) % cells
                beside = max(energies[row, left], energies[row, right], above[cell], below[cell])
                if top >= max(beside, above[left], above[right], below[left], below[right]):
                    found[count, 0] = row + _vertex(above[cell], top, below[cell]) * (0 < row < rows - 1)
                    found[count, 1] = cell + _vertex(energies[row, left], top, energies[row, right])
                    found[count, 2], count = top, count + 1
    return found[:count]


@kernel
def _vertex(before: float, top: float, after: float) -> float:
    """Of the parabola through three amplitudes."""
    before, top, after = before**0.5, top**0.5, after**0.5
    return (after - before) / max(2 * (2 * top - before - after), 1e-12)
