"""The second mode: another position and clock that nearly as many satellites support as support the best one.

Any path of a satellite may be its direct one, and all may be reflections. So the posterior has a mode wherever four
or more paths agree, and each agreeing path raises it by about the same factor.
"""

from dataclasses import dataclass

import numpy as np

from coopnav.kernel import Matrix, Table, Vector
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.look import Look
from coopnav.receiver.posterior.paths import find_paths
from coopnav.receiver.state import LEVELS, Solution

_STRONG_SHARE = 0.75  # of the best mode's satellites
_AGREEING_SIGMAS, _DISTINCT_SIGMAS = 3.0, 6.0
_TRIALS = 400  # of four paths each; with two paths for every satellite one in eight finds a given mode
_GATES = (8.0, 5.0, _AGREEING_SIGMAS)  # sigmas, as a trial is refined
_FARTHEST_M = 3000.0


@dataclass(frozen=True, slots=True, eq=False)
class Mode:
    offset_m: Vector  # of the ECEF position and the clock bias, from the solution
    satellites: tuple[int, ...]  # those that support it


def two_modes(samples: Baseband, look: Look, solution: Solution) -> tuple[Mode, Mode] | None:
    """The best mode and its rival; None if it has no strong one."""
    view, paths = look.view, find_paths(samples, look)
    design = view.range_design[paths["row"]]
    offsets = (paths["offset_m"] - design @ (solution.mean - view.solution.mean)) / paths["sigma_m"]
    if len(paths) <= FEWEST_SATELLITES or (np.abs(offsets) < _AGREEING_SIGMAS).all():
        return None
    design = design[:, LEVELS] / paths["sigma_m"][:, None]
    trials, agreeing = _trials(design, offsets, paths["row"])
    distances_m = np.linalg.norm(trials, axis=1)
    support = agreeing.sum(axis=1) * (distances_m < _FARTHEST_M)
    best = np.lexsort((distances_m, -support))[0]
    distinct = np.abs(offsets - design @ trials[best]) > _DISTINCT_SIGMAS
    rivalry = support * (agreeing & distinct).any(axis=1)
    rival = np.lexsort((distances_m, -rivalry))[0]
    if rivalry[rival] < max(FEWEST_SATELLITES, _STRONG_SHARE * support[best]):
        return None
    satellites = view.satellites[paths["row"]]
    first, second = (Mode(trials[at], tuple(satellites[agreeing[at]].tolist())) for at in (best, rival))
    return first, second


def _trials(design: Matrix, offsets: Vector, rows: Table) -> tuple[Table, Table]:
    """Solutions that start from four paths each and take in those that agree; and which do, one a satellite."""
    ranks = np.random.default_rng(0).random((_TRIALS, len(rows)))
    same = rows[:, None] == rows

    def nearest(costs: Matrix) -> Table:
        """For each satellite only its path of least cost."""
        return costs <= np.where(same, costs[:, None], np.inf).min(axis=2)

    ranks[~nearest(ranks)] = np.inf
    agreeing = np.isfinite(ranks) & (ranks <= np.sort(ranks, axis=1)[:, FEWEST_SATELLITES - 1, None])
    for gate in _GATES:
        weighted = design.T * agreeing[:, None]
        trials = np.linalg.solve(weighted @ design + 1e-9 * np.eye(len(LEVELS)), weighted @ offsets[:, None])[:, :, 0]
        misses = np.abs(offsets - trials @ design.T)
        agreeing = (misses < gate) & nearest(misses)
    return trials, agreeing
