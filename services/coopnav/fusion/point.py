"""Position and velocity from one epoch alone, by weighted least squares (Zocca 2024, chapter 3)."""

import math
from typing import NamedTuple

import numpy as np

from coopnav.filters.algebra import invert_in_place
from coopnav.filters.least_squares import (
    chi_square_limit,
    damped_step,
    explained_variance,
    normal_equations,
    studentised,
    weighted_squares,
)
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import code_variance_m2, lasting_variance_m2, rate_variance_m2_s2
from coopnav.gnss.frames import dot3, ecef_to_geodetic
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, System
from coopnav.kernel import Matrix, Table, Vector, kernel

CLOCKS = 4
"""A point state is the ECEF position, then a clock in metres for GPS with QZSS, GLONASS, Galileo and BeiDou."""
FALSE_ALARM_SIGMAS = 3.09  # one sound epoch in a thousand fails the chi-square test
LOWEST_M, HIGHEST_M = -2e3, 1e5  # a solution at another height is wrong

_MAX_STEPS = 60
_CONVERGED_M = 1e-3
_FIRST_DAMPING, _MOST_DAMPING = 1e-6, 1e4
_UNCORRECTED_SIGMA_M = 100.0  # with the atmosphere and the Earth's rotation still in the ranges
_READMIT_SIGMAS = 2.5


class PointSolution(NamedTuple):
    solved: bool
    state: Vector
    covariance: Matrix  # as the weights imply
    design: Matrix
    residuals: Vector  # of every row, used or not
    weights: Vector  # 0 for a row that was not used
    squares: float  # weighted
    redundancy: int


@kernel
def code_weights(rows: Table) -> Vector:
    """Inverse variances of the primary rows; 0 for the others."""
    weights = np.zeros(len(rows))
    for at in range(len(rows)):
        if rows[at].primary:
            weights[at] = 1 / (code_variance_m2(rows[at]) + lasting_variance_m2(rows[at]))
    return weights


@kernel
def locate(placed: Table) -> Vector:
    """A position good to about 100 m from rows that are not yet corrected, with no prior; NaN if there is none."""
    weights = np.zeros(len(placed))
    for at in range(len(placed)):
        weights[at] = placed[at].primary / _UNCORRECTED_SIGMA_M**2
    solution = solve_excluding(placed, weights, np.zeros(3))
    return solution.state[:3].copy() if solution.solved and plausible(solution.state) else np.full(3, np.nan)


@kernel
def plausible(position_m: Vector) -> bool:
    return LOWEST_M < ecef_to_geodetic(position_m)[2] < HIGHEST_M


@kernel
def consistent(solution: PointSolution) -> bool:
    """The chi-square test; with no redundancy there is nothing to fail."""
    return solution.redundancy < 1 or solution.squares <= chi_square_limit(solution.redundancy, FALSE_ALARM_SIGMAS)


@kernel
def solve_position(rows: Table, weights: Vector, start_m: Vector) -> PointSolution:
    """Gauss-Newton, falling back on Levenberg-Marquardt whenever a step does not lower the cost."""
    state, step = np.zeros(3 + CLOCKS), np.zeros(3 + CLOCKS)
    state[0], state[1], state[2] = start_m[0], start_m[1], start_m[2]
    design, residuals = _linearise(rows, state)
    redundancy, damping, converged = _redundancy(design, weights), 0.0, False
    for _ in range(_MAX_STEPS if redundancy >= 0 else 0):
        normal, gradient = normal_equations(design, residuals, weights)
        stepped = damped_step(normal, gradient, damping, step)
        trial = state.copy()
        for at in range(len(state)):
            trial[at] += step[at]
        trial_design, trial_residuals = _linearise(rows, trial)
        converged = stepped and damping <= _FIRST_DAMPING and math.sqrt(dot3(step, step)) < _CONVERGED_M
        if converged or (stepped and weighted_squares(trial_residuals, weights) < weighted_squares(residuals, weights)):
            state, design, residuals = trial, trial_design, trial_residuals
            damping = damping / 10 if damping > _FIRST_DAMPING else 0.0
        else:
            damping = max(damping * 10, _FIRST_DAMPING)
        if converged or damping > _MOST_DAMPING:
            break
    covariance, _ = normal_equations(design, residuals, weights)
    solved = converged and invert_in_place(covariance)
    squares = weighted_squares(residuals, weights)
    return PointSolution(solved, state, covariance, design, residuals, weights, squares, redundancy)


@kernel
def solve_excluding(rows: Table, weights: Vector, start_m: Vector) -> PointSolution:
    """Drop the largest studentised residual until the chi-square test passes or cannot tell the culprit.

    Several faults can make a sound signal look the worst, so those that fit the result are then taken back.
    """
    kept = weights.copy()
    solution = solve_position(rows, kept, start_m)
    while not consistent(solution) and solution.redundancy > 1:
        scores = studentised(solution.design, solution.residuals, kept, solution.covariance)
        worst = _largest(scores if solution.solved else _zero_unused(solution.residuals, kept))
        if worst < 0:
            break
        kept[worst] = 0.0
        solution = solve_position(rows, kept, solution.state if solution.solved else start_m)
    for at in range(len(rows)):
        if solution.solved and weights[at] > kept[at]:
            variance = 1 / weights[at] + explained_variance(solution.design[at], solution.covariance)
            if solution.residuals[at] ** 2 < _READMIT_SIGMAS**2 * variance:
                more = solution.weights.copy()
                more[at] = weights[at]
                trial = solve_position(rows, more, solution.state)
                if trial.solved and consistent(trial):
                    solution = trial
    return solution


@kernel
def solve_velocity(rows: Table, used: Vector, position_m: Vector, excluding: bool) -> Vector:
    """ECEF velocity and clock drift from the Doppler of rows where `used` is positive; NaN if there are too few."""
    design, rates, weights = np.ones((len(rows), 4)), np.zeros(len(rows)), np.zeros(len(rows))
    redundancy = -4
    for at in range(len(rows)):
        row = rows[at]
        if used[at] > 0 and math.isfinite(row.rate_mps):
            line_of_sight(row, position_m, design[at])
            rates[at], weights[at] = row.rate_mps - dot3(design[at], row.velocity_mps), 1 / rate_variance_m2_s2(row)
            design[at, 0], design[at, 1], design[at, 2] = -design[at, 0], -design[at, 1], -design[at, 2]
            redundancy += 1
    velocity, residuals = np.zeros(4), np.zeros(len(rows))
    while True:
        normal, gradient = normal_equations(design, rates, weights)
        if redundancy < 0 or not damped_step(normal, gradient, 0.0, velocity):
            return np.full(4, np.nan)
        for at in range(len(rows)):
            residuals[at] = rates[at] - dot3(design[at], velocity) - velocity[3]
        if not excluding or redundancy < 2 or not invert_in_place(normal):
            return velocity
        worst = _largest(studentised(design, residuals, weights, normal))
        if worst < 0 or weighted_squares(residuals, weights) <= chi_square_limit(redundancy, FALSE_ALARM_SIGMAS):
            return velocity
        weights[worst] = 0.0
        redundancy -= 1


@kernel
def clock_bias_m(solution: PointSolution) -> float:
    """The clock of GPS, or else of the first constellation that was used."""
    for clock in range(3, 3 + CLOCKS):
        for at in range(len(solution.weights)):
            if solution.weights[at] > 0 and solution.design[at, clock]:
                return solution.state[clock]
    return math.nan


@kernel
def _linearise(rows: Table, state: Vector) -> tuple[Matrix, Vector]:
    design, residuals = np.zeros((len(rows), len(state))), np.empty(len(rows))
    for at in range(len(rows)):
        system = rows[at].satellite // NUMBERS_PER_SYSTEM
        clock = 3 + (0 if system == System.QZSS else system)
        residuals[at] = rows[at].range_m - line_of_sight(rows[at], state, design[at]) - state[clock]
        design[at, 0], design[at, 1], design[at, 2] = -design[at, 0], -design[at, 1], -design[at, 2]
        design[at, clock] = 1.0
    return design, residuals


@kernel
def _redundancy(design: Matrix, weights: Vector) -> int:
    redundancy = -3
    for clock in range(3, 3 + CLOCKS):
        count = 0
        for at in range(len(weights)):
            count += weights[at] > 0 and design[at, clock] != 0
        redundancy += max(count - 1, 0)
    return redundancy


@kernel
def _zero_unused(values: Vector, weights: Vector) -> Vector:
    result = np.zeros(len(values))
    for at in range(len(values)):
        if weights[at] > 0:
            result[at] = values[at]
    return result


@kernel
def _largest(values: Vector) -> int:
    """The index of the largest magnitude; −1 if all are zero."""
    index, largest = -1, 0.0
    for at in range(len(values)):
        if abs(values[at]) > largest:
            index, largest = at, abs(values[at])
    return index
