"""One receiver's stand-alone estimates, and its path by dead reckoning, which their jumps do not disturb."""

import math

import numpy as np

from coopnav.fusion.cooperation.odometry import refine_change
from coopnav.fusion.cooperation.settings import OdometryModel
from coopnav.fusion.cooperation.sightings import SIGHTING
from coopnav.gnss.frames import distance_m, dot3
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot

_TIME, _PLACE, _VELOCITY, _DOUBT, _COLUMNS = 0, 1, 4, 7, 8
"""A row of a path: GPS seconds, position, velocity, and the variance that each axis has gathered so far."""
_ROWS = 6  # the latest frame, then the last steps
_ACCELERATION_MPS2 = 1.0  # of a car in traffic
_BETWEEN_STEPS_MPS = 0.1  # the velocity's usual error; the model's figure allows for the worst streets
_UNKNOWN_VELOCITY_MPS = 30.0
_INTERPOLATION_MPS3 = 0.02  # what a cubic misses, over the cube of its span
_NO_ERROR = np.zeros(3)


class Trail:
    """`stated_m`, `stated_m2` and `sightings` are those of the last step.

    The stated position's error has changed by `drift_m` since the first step, give or take `drift_m2`.
    """

    def __init__(self, model: OdometryModel) -> None:
        self._model = model
        self.stated_m, self.stated_m2 = np.zeros(3), np.eye(3)
        self.drift_m, self.drift_m2 = np.zeros(3), np.zeros((3, 3))
        self.sightings = np.zeros(0, SIGHTING)
        self.driven_m = 0.0
        self._path = np.zeros((_ROWS, _COLUMNS))
        self._reckoning_m = 0.0  # of each axis, since the last step
        self._has_velocity = False

    @property
    def started(self) -> bool:
        return bool(self._path[1, _TIME])

    @property
    def stepped_s(self) -> float:
        return float(self._path[1, _TIME])

    def hear(self, time_ns: int, velocity_mps: Vector, sigma_mps: float = math.nan) -> None:
        """Reckon on to a later estimate's time. Its velocity, or that velocity's uncertainty, may be NaN."""
        known = not math.isnan(velocity_mps[0])
        if not (known and self._has_velocity):
            sigma_mps = _UNKNOWN_VELOCITY_MPS
        velocity_mps = velocity_mps if known else self._path[0, _VELOCITY:_DOUBT]
        self._reckoning_m += _reckon(self._path, time_ns * 1e-9, velocity_mps, sigma_mps, self.stated_m2, self._model)
        self._has_velocity = known

    def step(self, position_m: Vector, covariance_m2: Matrix, sightings: Table) -> tuple[Vector, Matrix]:
        """Take the estimate that was heard last. Returns the change in its error, and that change's covariance."""
        path, model = self._path, self._model
        step_s, change_m, change_m2 = abs(path[0, _TIME] - path[1, _TIME]), np.zeros(3), np.zeros((3, 3))
        if self.started:
            change_m2, growth_m = self.stated_m2 + covariance_m2, _spread_m(covariance_m2) - _spread_m(self.stated_m2)
            if self._reckoning_m < _spread_m(change_m2):
                change_m = path[0, _PLACE:_VELOCITY] - self.drift_m - position_m
                change_m2 = _flattened(self._reckoning_m**2 + max(growth_m, 0.0) ** 2, position_m, model)
            moved_m = distance_m(position_m + change_m, self.stated_m)
            if step_s < model.longest_s:
                shared_m2 = (model.drift_mps * step_s) ** 2 + (model.path_share * moved_m) ** 2
                refine_change(sightings, self.sightings, _NO_ERROR, shared_m2, change_m, change_m2, model)
            if not self._has_velocity and step_s:
                path[0, _VELOCITY:_DOUBT] = (position_m + change_m - self.stated_m) / step_s
            self.drift_m, self.drift_m2 = self.drift_m + change_m, self.drift_m2 + change_m2
            self.driven_m += moved_m
        _mark_step(path, position_m + self.drift_m, _spread_m(change_m2) ** 2)
        self.stated_m, self.stated_m2, self.sightings, self._reckoning_m = position_m, covariance_m2, sightings, 0.0
        return change_m, change_m2

    def stand(self, position_m: Vector, covariance_m2: Matrix, sightings: Table) -> None:
        """As `step`, for a surveyed antenna."""
        self.stated_m, self.stated_m2, self.sightings = position_m, covariance_m2, sightings

    def at(self, time_ns: int) -> tuple[Vector, float]:
        """Position and velocity at a time, in error by what `stated_m` is; and the variance that the time adds."""
        return _on_path(self._path, time_ns * 1e-9, self.stated_m)

    def snapshot(self) -> Snapshot:
        return {
            "matrices": np.vstack([self.stated_m, self.stated_m2, self.drift_m, self.drift_m2]),
            "numbers": np.array([self.driven_m, self._reckoning_m, self._has_velocity]),
            "sightings": self.sightings.copy(),
            "path": self._path.copy(),
        }

    def restore(self, snapshot: Snapshot) -> None:
        matrices = snapshot["matrices"].copy()
        self.stated_m, self.stated_m2, self.drift_m, self.drift_m2 = (
            matrices[0],
            matrices[1:4],
            matrices[4],
            matrices[5:],
        )
        self.driven_m, self._reckoning_m, has_velocity = snapshot["numbers"].tolist()
        self._has_velocity = bool(has_velocity)
        self.sightings, self._path = snapshot["sightings"].copy(), snapshot["path"].copy()


@kernel
def _spread_m(covariance_m2: Matrix) -> float:
    return math.sqrt((covariance_m2[0, 0] + covariance_m2[1, 1] + covariance_m2[2, 2]) / 3)


@kernel
def _flattened(level_m2: float, position_m: Vector, model: OdometryModel) -> Matrix:
    covariance_m2, squashed = np.empty((3, 3)), (1 - model.vertical_share) / dot3(position_m, position_m)
    for row in range(3):
        for column in range(3):
            share = (row == column) - squashed * position_m[row] * position_m[column]
            covariance_m2[row, column] = share * (level_m2 + model.floor_m**2)
    return covariance_m2


@kernel
def _reckon(
    path: Matrix, time_s: float, velocity_mps: Vector, stated_mps: float, stated_m2: Matrix, model: OdometryModel
) -> float:
    """Move the first row on by the mean of two velocities, and return the error that this adds."""
    step_s = time_s - path[0, _TIME] if path[0, _TIME] else 0.0
    sigma_mps = model.velocity_mps + model.speed_share * math.sqrt(dot3(velocity_mps, velocity_mps))
    sigma_mps += model.doubt_hz * _spread_m(stated_m2)
    sigma_mps = stated_mps if stated_mps > sigma_mps else sigma_mps
    sigma_mps += model.turn_share * distance_m(velocity_mps, path[0, _VELOCITY:]) + model.jerk_mps3 * step_s**2
    path[0, _TIME] = time_s
    for axis in range(3):
        path[0, _PLACE + axis] += (path[0, _VELOCITY + axis] + velocity_mps[axis]) / 2 * step_s
        path[0, _VELOCITY + axis] = velocity_mps[axis]
    return sigma_mps * abs(step_s)


@kernel
def _mark_step(path: Matrix, place_m: Vector, added_m2: float) -> None:
    path[0, _PLACE], path[0, _PLACE + 1], path[0, _PLACE + 2] = place_m[0], place_m[1], place_m[2]
    path[0, _DOUBT] += added_m2
    for row in range(_ROWS - 1, 0, -1):
        for column in range(_COLUMNS):
            path[row, column] = path[row - 1, column]


@kernel
def _on_path(path: Matrix, time_s: float, stated_m: Vector) -> tuple[Vector, float]:
    """By Hermite's cubic between two rows, and in a straight line beyond them. A path never begun stands still."""
    row = 0
    while row + 1 < _ROWS and time_s < path[row, _TIME] and 0 < path[row + 1, _TIME] <= path[row, _TIME]:
        row += 1
    early, late, state = path[row], path[max(row - 1, 0)], np.zeros(6)
    since_s, span_s = time_s - early[_TIME] if path[1, _TIME] else 0.0, late[_TIME] - early[_TIME]
    inside = span_s > 0 and since_s >= 0
    share = since_s / span_s if inside else 0.0
    for axis in range(3):
        first_mps, last_mps = early[_VELOCITY + axis], late[_VELOCITY + axis]
        gone_m = first_mps * since_s
        if inside:
            gone_m = share**2 * (3 - 2 * share) * (late[_PLACE + axis] - early[_PLACE + axis])
            gone_m += since_s * (1 - share) * ((1 - share) * first_mps - share * last_mps)
        state[axis] = stated_m[axis] + (early[_PLACE + axis] - path[1, _PLACE + axis]) + gone_m
        state[3 + axis] = first_mps + share * (last_mps - first_mps)
    error_m = (
        4 * share * (1 - share) * _INTERPOLATION_MPS3 * span_s**3 if inside else _ACCELERATION_MPS2 * since_s**2 / 2
    )
    ahead_s = max(time_s - path[1, _TIME], 0.0) if path[1, _TIME] else 0.0
    gathered_m2 = path[1, _DOUBT] - early[_DOUBT] - share * (late[_DOUBT] - early[_DOUBT])
    return state, error_m**2 + (_BETWEEN_STEPS_MPS * ahead_s) ** 2 + max(gathered_m2, 0.0)
