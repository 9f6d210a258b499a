"""The estimators with no memory: `wls`, and `raim`, which also excludes faulty ranges."""

import numpy as np

from coopnav.fusion.estimate import Estimate, signal_use, true_time_ns
from coopnav.fusion.integrity import protection_level_m, undetected_fault_m
from coopnav.fusion.measurements import Measurements
from coopnav.fusion.point import (
    clock_bias_m,
    code_weights,
    consistent,
    plausible,
    solve_excluding,
    solve_position,
    solve_velocity,
)
from coopnav.gnss.fix import Status
from coopnav.snapshot import Snapshot


class SingleEpochEstimator:
    def __init__(self, excluding: bool) -> None:
        self._excluding = excluding

    def step(self, measurements: Measurements) -> Estimate | None:
        rows = measurements.rows[measurements.rows["primary"]]
        solve = solve_excluding if self._excluding else solve_position
        solution = solve(rows, code_weights(rows), measurements.near_m)
        if not (solution.solved and plausible(solution.state)):
            return None
        position_m, bias_m = solution.state[:3], clock_bias_m(solution)
        *velocity_mps, drift_mps = solve_velocity(rows, solution.weights, position_m, self._excluding).tolist()
        # Residuals larger than the weights promised widen the uncertainty; smaller ones may be luck.
        excess = max(1.0, solution.squares / solution.redundancy) if solution.redundancy else 1.0
        used = solution.weights > 0
        # Where many ranges had to go, those that stay are likely to hide faults too.
        covariance_m2 = solution.covariance[:3, :3] * (excess * (1 + len(used) - np.count_nonzero(used)))
        return Estimate(
            time_ns=true_time_ns(measurements.time_ns, bias_m),
            pvt=np.array([*position_m.tolist(), *velocity_mps, bias_m, drift_mps]),
            covariance_m2=covariance_m2,
            signals=signal_use(rows, solution.residuals, used),
            status=Status.MEASURED if consistent(solution) else Status.SUSPECT,
            hpl_m=protection_level_m(position_m, covariance_m2) + undetected_fault_m(solution),
        )

    def snapshot(self) -> Snapshot:
        return {}

    def restore(self, snapshot: Snapshot) -> None:
        """There is nothing to resume."""
