"""Displacement to centimetres from the change in carrier phase between two epochs."""

import math

import numpy as np

from coopnav.filters.kalman import Slots, reset, update_few
from coopnav.fusion.estimate import CLOCK_BIAS
from coopnav.fusion.kalman.evidence import common_jump, distrust, final_variance
from coopnav.fusion.kalman.layout import PHASE_CLOCK, PREVIOUS
from coopnav.fusion.kalman.swerve import reweigh_motion
from coopnav.fusion.kalman.tuning import PhaseModel
from coopnav.fusion.measurements import line_of_sight
from coopnav.fusion.noise import weakness
from coopnav.gnss.epoch import HALF_CYCLE, LOST_LOCK
from coopnav.gnss.frames import distance_m
from coopnav.kernel import Matrix, Row, Table, Vector, kernel

LONGEST_STEP_S = 5.5
"""Beyond this a slip is too hard to tell from motion."""

CARRIER = np.dtype(
    [
        ("position_m", "f8", 3),
        ("phase_m", "f8"),
        ("rate_mps", "f8"),
        ("toe_ns", "i8"),
        ("satellite", "i2"),
        ("signal", "i2"),
        ("lock", "i4"),
    ]
)
"""What is remembered of a measurement until the next epoch."""

_NOW = np.array([0, 1, 2, CLOCK_BIAS])
_SLOTS = np.array([*_NOW, *(PREVIOUS + _NOW), PHASE_CLOCK])
_DRIFT_MPS = 0.002  # of the satellite's clock and of the atmosphere
_SAME_CLOCK_M2 = 1e-6
_OTHER_CLOCK_M2 = 100.0
_FEWEST_CARRIERS = 3
_WILDEST_MPS = 5.0
_SLIP_M, _SLIP_MPS = 0.03, 0.15  # how far a sound phase may stray from the integrated Doppler
_JERK_MPS3 = 2.0  # what the trapezoid rule misses of the motion


@kernel
def remember_carriers(rows: Table) -> Table:
    carriers = np.zeros(len(rows), CARRIER)
    count = 0
    for row in rows:
        if math.isfinite(row.phase_m):
            kept = carriers[count]
            for axis in range(3):
                kept.position_m[axis] = row.position_m[axis]
            kept.phase_m, kept.rate_mps, kept.toe_ns, kept.lock = row.phase_m, row.rate_mps, row.toe_ns, row.lock
            kept.satellite, kept.signal = row.satellite, row.signal
            count += 1
    return carriers[:count]


@kernel
def update_phase(
    mean: Vector,
    covariance: Matrix,
    rows: Table,
    carriers: Table,
    step_s: float,
    jumped: bool,
    swerve_mps: float,
    model: PhaseModel,
) -> None:
    """Slips that the receiver flags are left out; the others show as outliers against the other satellites.

    `jumped` says that the code's clock has just jumped, which the carrier's may or may not have done.
    `swerve_mps` is the change of velocity that the motion model did not foresee.
    """
    design = np.ones((len(rows), len(_SLOTS)))
    geometry, innovations, variances = np.ones((len(rows), 4)), np.empty(len(rows)), np.empty(len(rows))
    previous = mean[PREVIOUS:]
    shared_m2 = model.floor_m**2 + (_DRIFT_MPS * step_s) ** 2 + (model.path_share * distance_m(mean, previous)) ** 2
    count = 0
    continued = _without_slips(rows, carriers, step_s, swerve_mps)
    for index in range(len(rows)):
        row, held = rows[index], continued[index]
        if held < 0:
            continue
        now_m = line_of_sight(row, mean, design[count]) + mean[CLOCK_BIAS]
        before_m = line_of_sight(carriers[held], previous, design[count, 4:]) + previous[CLOCK_BIAS]
        innovations[count] = row.phase_m - carriers[held].phase_m - (now_m - before_m)
        variances[count] = shared_m2 + model.strong_m**2 * weakness(row)
        for axis in range(3):
            design[count, axis] = geometry[count, axis] = -design[count, axis]
        design[count, 7] = -1.0
        count += 1
    if count < _FEWEST_CARRIERS:
        return
    innovations, variances = innovations[:count], variances[:count]

    prior = _displacement_covariance(covariance, _NOW)
    predicted_m = math.sqrt(prior[0, 0] + prior[1, 1] + prior[2, 2] + prior[3, 3])
    own_clock_m = common_jump(innovations, 0.0 if jumped else predicted_m)
    reset(mean, covariance, PHASE_CLOCK, own_clock_m, _OTHER_CLOCK_M2 if jumped or own_clock_m else _SAME_CLOCK_M2)
    prior[3, 3] += covariance[PHASE_CLOCK, PHASE_CLOCK]
    for at in range(count):
        innovations[at] -= own_clock_m

    slack_m, widest_m = model.surprise_mps * step_s, _WILDEST_MPS * step_s
    weights, _ = reweigh_motion(geometry[:count], innovations, variances, prior, model.tails, slack_m, widest_m)
    factor = distrust(weights, model.distrust_power, model.unchecked)
    for at in range(count):
        variances[at] = final_variance(variances[at] * factor, weights[at])
    update_few(mean, covariance, _SLOTS, design[:count], innovations, variances)


@kernel
def _without_slips(rows: Table, carriers: Table, step_s: float, swerve_mps: float) -> Slots:
    """For each row the index of its last carrier, or −1 if there is none or the change contradicts the Doppler.

    Some receivers go on writing a phase that they do not hold. Its excess over the integrated Doppler is
    then at random, while the sound ones share theirs, which is the clock's.
    """
    continued, excess_m = np.empty(len(rows), np.int64), np.full(len(rows), np.nan)
    for at in range(len(rows)):
        continued[at] = _continued(rows[at], carriers)
        if continued[at] >= 0:
            held = carriers[continued[at]]
            excess_m[at] = rows[at].phase_m - held.phase_m - (rows[at].rate_mps + held.rate_mps) / 2 * step_s
    tolerance_m = _SLIP_M + (_SLIP_MPS + swerve_mps / 4) * step_s + _JERK_MPS3 * step_s**3 / 12
    clock_m, most = 0.0, 0
    for candidate_m in excess_m:
        near = 0
        for other_m in excess_m:
            near += abs(other_m - candidate_m) < tolerance_m
        if near > most:
            clock_m, most = candidate_m, near
    for at in range(len(rows)):
        if abs(excess_m[at] - clock_m) > tolerance_m:
            continued[at] = -1
    return continued


@kernel
def _continued(row: Row, carriers: Table) -> int:
    """The index of the row's carrier at the last epoch, if the receiver has held it since; else −1."""
    if math.isfinite(row.phase_m) and not row.lock & LOST_LOCK:
        for at in range(len(carriers)):
            held = carriers[at]
            if held.satellite == row.satellite and held.signal == row.signal:
                return at if held.toe_ns == row.toe_ns and not (held.lock ^ row.lock) & HALF_CYCLE else -1
    return -1


@kernel
def _displacement_covariance(covariance: Matrix, slots: Slots) -> Matrix:
    result = np.empty((len(slots), len(slots)))
    for row in range(len(slots)):
        for column in range(len(slots)):
            first, second = slots[row], slots[column]
            result[row, column] = covariance[first, second] - covariance[first, PREVIOUS + second]
            result[row, column] += (
                covariance[PREVIOUS + first, PREVIOUS + second] - covariance[PREVIOUS + first, second]
            )
    return result
