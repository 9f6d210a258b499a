"""An epoch's ranges and rates as lines, and what is learned from their residuals beside the particles."""

import math

import numpy as np

from coopnav.filters.algebra import add_observation, invert_in_place
from coopnav.filters.reweighting import median
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import code_variance_m2, lasting_variance_m2, rate_variance_m2_s2, weakness
from coopnav.fusion.particles.likelihood import LINE, closeness, residual
from coopnav.gnss.frames import dot3
from coopnav.kernel import Matrix, Table, Vector, kernel

_DISTRUST_OF_WEAK = 0.5  # a weak signal is likely a reflection, so its variance outgrows its tracking noise
_SPEED_SHARE = 0.01  # a reflection's Doppler errs in proportion to the speed
_NEW_DELAY_M = 5.0  # how well one epoch tells a constellation's delay
_DELAY_NOISE_M2_S = 1e-3
_MEDIAN_SIGMAS = 0.6745  # of a normal variable's magnitude


@kernel
def linearise(rows: Table, origin_m: Vector, axes: Matrix, rate_scale: float, speed_mps: float) -> tuple[Table, Table]:
    """A line for each row's range, and one for each rate that there is, in the local frame at `origin_m`."""
    ranges, rates, towards = np.zeros(len(rows), LINE), np.zeros(len(rows), LINE), np.empty(3)
    count = 0
    for at in range(len(rows)):
        row, line = rows[at], ranges[at]
        weak = weakness(row)
        line.value = row.range_m - line_of_sight(row, origin_m, towards)
        line.variance = (code_variance_m2(row) + lasting_variance_m2(row)) * max(weak, 1.0) ** _DISTRUST_OF_WEAK
        line.design[3] = 1.0
        for axis in range(3):
            line.design[axis] = -dot3(axes[axis], towards)
        if math.isfinite(row.rate_mps):
            rates[count] = line
            rates[count].value = row.rate_mps - dot3(towards, row.velocity_mps)
            rates[count].variance = rate_scale**2 * rate_variance_m2_s2(row) + (_SPEED_SHARE * speed_mps) ** 2 * weak
            count += 1
        line.is_range = True
    return ranges, rates[:count]


@kernel
def shared_residual(lines: Table, state: Vector) -> tuple[float, float]:
    """The median, which a clock error moves and a few faults do not, and the median distance from it."""
    misses = np.empty(len(lines))
    for at in range(len(lines)):
        misses[at] = residual(lines[at], state)
    shared = median(misses)
    for at in range(len(lines)):
        misses[at] = abs(misses[at] - shared)
    return shared, median(misses)


@kernel
def remove_delays(ranges: Table, rows: Table, state: Vector, delays: Matrix) -> None:
    """Take each group's receiver delay off its ranges. `delays` has a mean and a variance a group, NaN until seen.

    The first group ever seen defines the clock. A later one starts from how its ranges differ from the others'.
    """
    for first in range(len(rows)):
        group = rows[first].group
        if math.isnan(delays[group, 0]):
            own, known, owns, knowns = np.empty(len(rows)), np.empty(len(rows)), 0, 0
            for at in range(len(rows)):
                if rows[at].group == group:
                    own[owns], owns = residual(ranges[at], state), owns + 1
                elif not math.isnan(delays[rows[at].group, 0]):
                    known[knowns], knowns = residual(ranges[at], state) - delays[rows[at].group, 0], knowns + 1
            delays[group, 0] = median(own[:owns]) - median(known[:knowns]) if knowns else 0.0
            delays[group, 1] = _NEW_DELAY_M**2 if knowns else 0.0
    for at in range(len(rows)):
        ranges[at].value -= delays[rows[at].group, 0]
        ranges[at].variance += delays[rows[at].group, 1]


@kernel
def learn_delays(ranges: Table, rows: Table, state: Vector, power: float, interval_s: float, delays: Matrix) -> None:
    """A scalar Kalman update of each delay: they change too slowly to be worth a dimension of the cloud."""
    information, pull = np.zeros(len(delays)), np.zeros(len(delays))
    for at in range(len(ranges)):
        miss = residual(ranges[at], state)
        weight = power * closeness(ranges[at], miss) / ranges[at].variance
        information[rows[at].group] += weight
        pull[rows[at].group] += weight * miss
    for group in range(len(delays)):
        if information[group] > 0 and delays[group, 1] > 0:
            delays[group, 1] = 1 / (1 / (delays[group, 1] + _DELAY_NOISE_M2_S * interval_s) + information[group])
            delays[group, 0] += delays[group, 1] * pull[group]


@kernel
def misfit(lines: Table, state: Vector, otherwise: float) -> float:
    """How much larger the typical residual is than its sigma; `otherwise` if there are too few to tell."""
    if len(lines) < 6:
        return otherwise
    sizes = np.empty(len(lines))
    for at in range(len(lines)):
        sizes[at] = abs(residual(lines[at], state)) / math.sqrt(lines[at].variance)
    return median(sizes) / _MEDIAN_SIGMAS * math.sqrt(len(lines) / (len(lines) - 4))


@kernel
def judge(ranges: Table, state: Vector, sigmas: float) -> tuple[Vector, Table]:
    """The residuals, and whether each lies within `sigmas`."""
    misses, sound = np.empty(len(ranges)), np.empty(len(ranges), np.bool_)
    for at in range(len(ranges)):
        misses[at] = residual(ranges[at], state)
        sound[at] = misses[at] ** 2 < sigmas**2 * ranges[at].variance
    return misses, sound


@kernel
def lasting_covariance(ranges: Table, state: Vector, most_m: float) -> Matrix:
    """The local position error that would remain if no range's error ever averaged out, up to `most_m` an axis."""
    normal = np.zeros((4, 4))
    for axis in range(4):
        normal[axis, axis] = 1 / most_m**2 if axis < 3 else 1e-6
    for line in ranges:
        add_observation(normal, line.design, closeness(line, residual(line, state)) / line.variance)
    invert_in_place(normal)
    return normal[:3, :3].copy()
