"""Every strong path of each satellite within a kilometre of the expected one, by a wide and coarse bank."""

import numpy as np

from coopnav.kernel import Matrix, Table
from coopnav.receiver.correlator import Bank, correlate, noise_sigma
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.look import Look
from coopnav.receiver.multipath.response import Passband, responses

PATH = np.dtype([("row", "i8"), ("offset_m", "f8"), ("sigma_m", "f8")])
"""`row` is the satellite's in the look, and the offset is from its replica."""

_BANK = Bank(step_chips=1 / 4, early=16, late=16)
_PASSBAND = Passband(4e6)  # under ramps of half a chip all front ends look alike
_DELAYS_CHIPS = np.arange(-56, 57) / 16
_APART = np.abs(_DELAYS_CHIPS[:, None] - _DELAYS_CHIPS) >= 0.4  # nearer paths merge into one peak
_BLOCKS = 4  # of one symbol; short enough to keep a path that is 100 Hz off
_STRONG_AMPLITUDE = 0.35  # of the other path's; the codes' own side lobes reach 0.07
_CLEAR_ENERGY = 40.0  # noise gives `_BLOCKS`
_COARSE_SIGMA_M = 12.0


def find_paths(samples: Baseband, look: Look) -> Table:
    """A satellite with a single path near its replica has that at the look's own, finer peak."""
    view, signal = look.view, look.view.signal
    replicas, rows = view.replicas(samples.rate_hz, 1)[0], np.flatnonzero(look.snrs > 0).tolist()
    if not rows:
        return np.zeros(0, PATH)
    sums = correlate(samples, signal, _BANK, [replicas[row] for row in rows], signal.periods_per_symbol)
    scale = noise_sigma(sums) * (2 * signal.periods_per_symbol / _BLOCKS) ** 0.5
    blocks = sums.reshape(len(rows), _BLOCKS, -1, sums.shape[2]).sum(axis=2) / scale
    fine_m, variances = look.maps.range_curves(look.maps.rate_curves().peaks()[0]).peaks()
    delays_m, paths = _DELAYS_CHIPS * signal.chip_m, []
    for row, each in zip(rows, blocks, strict=True):
        found_m = delays_m[_strong(each, responses(signal, view.satellites[row], _BANK, _PASSBAND, delays_m))]
        if len(found_m) == 1 and abs(found_m[0] - fine_m[row]) < 4 * _COARSE_SIGMA_M:
            paths.append(
                (row, fine_m[row], np.hypot(look.nuisance_m[row], min(variances[row] ** 0.5, _COARSE_SIGMA_M)))
            )
        else:
            paths += [(row, offset_m, _COARSE_SIGMA_M) for offset_m in found_m]
    return np.array(paths, PATH)


def _strong(blocks: Table, shapes: Matrix) -> list[int]:
    """The columns of none, one or two paths, by least squares with a new amplitude in each block."""
    norms = np.linalg.norm(shapes, axis=0)
    amplitudes = blocks @ (shapes / norms**2)
    energies = (np.abs(amplitudes) ** 2).sum(axis=0)
    first = int(energies.argmax())
    if energies[first] < _CLEAR_ENERGY:
        return []
    overlaps = (shapes.T @ shapes / np.outer(norms, norms)) * _APART
    shared = (amplitudes.conj().T @ amplitudes).real
    explained = (energies[:, None] + energies - 2 * overlaps * shared) / (1 - overlaps**2)
    pair = list(np.unravel_index((explained * _APART).argmax(), explained.shape))
    own = (np.abs(np.linalg.lstsq(shapes[:, pair], blocks.T)[0]) ** 2).sum(axis=1)
    clear = own.min() * (1 - overlaps[*pair] ** 2) > _CLEAR_ENERGY
    return [int(each) for each in pair] if clear and own.min() > _STRONG_AMPLITUDE**2 * own.max() else [first]
