"""Buildings on a street grid, and the paths by which a signal reaches an antenna between them."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from coopnav.kernel import Matrix, Vector, kernel
from coopnav.simulator.routes import BLOCK_M

_CELLS_PER_BLOCK = 4  # a street, then three buildings
_CELL_M = BLOCK_M / _CELLS_PER_BLOCK
_CELLS = 64  # the map repeats after this many
_EMPTY_SHARE = 0.1
_HEIGHT_SPREAD = 0.5  # of the logarithm
_REACH_M = 250.0  # buildings further off neither block nor reflect
_WALL_LOSS_DB = (4.0, 16.0)  # glass to brick, the antenna's rejection of the reversed polarisation included
_EDGE_WAVELENGTH_M = 0.19
NO_PATH_DB = 99.0


@dataclass(frozen=True)
class City:
    """Blocks of nine buildings between streets 25 m wide. `height_m` is their median height; 0 is open sky."""

    height_m: float = 30.0
    seed: int = 0

    @cached_property
    def heights_m(self) -> Matrix:
        """One cell a building, east index first."""
        random = np.random.default_rng([self.seed, _CELLS])
        heights = self.height_m * random.lognormal(0, _HEIGHT_SPREAD, (_CELLS, _CELLS))
        heights[random.random(heights.shape) < _EMPTY_SHARE] = 0
        heights[::_CELLS_PER_BLOCK] = heights[:, ::_CELLS_PER_BLOCK] = 0
        return heights


OPEN_SKY = City(0.0)


@kernel
def direct_path(heights_m: Matrix, state: Vector, towards: Vector) -> tuple[float, float]:
    """The loss (dB) and the detour (m) of the signal from an ENU direction, bent over the worst roof in its way.

    The roof is a knife edge (ITU-R P.526), so a signal fades as it sinks behind it.
    """
    _, _, _, fresnel = cast_ray(heights_m, state[0], state[1], state[2], towards[0], towards[1], towards[2], False)
    if fresnel <= -0.78:
        return 0.0, 0.0
    loss_db = 6.9 + 20 * math.log10(math.hypot(fresnel - 0.1, 1.0) + fresnel - 0.1)
    return loss_db, max(fresnel, 0.0) ** 2 * _EDGE_WAVELENGTH_M / 4


@kernel
def echo_path(heights_m: Matrix, state: Vector, towards: Vector) -> tuple[float, float, float]:
    """The loss (dB), detour (m) and detour's rate (m/s) of the strongest reflection off one wall, by mirror images."""
    best = (NO_PATH_DB, 0.0, 0.0)
    for axis in range(2):
        east, north, up = towards[0] * (2 * axis - 1), towards[1] * (1 - 2 * axis), towards[2]
        reach_m, wall_axis, height_m, _ = cast_ray(heights_m, state[0], state[1], state[2], east, north, up, True)
        if wall_axis == axis:
            near_m = reach_m - 0.01
            x, y, z = state[0] + near_m * east, state[1] + near_m * north, state[2] + near_m * up
            material = height_m * 7 % 1  # any number that is the building's own
            loss_db = _WALL_LOSS_DB[0] + material * (_WALL_LOSS_DB[1] - _WALL_LOSS_DB[0])
            if loss_db < best[0] and cast_ray(heights_m, x, y, z, towards[0], towards[1], up, True)[1] < 0:
                best = (loss_db, 2 * reach_m * towards[axis] ** 2, 2 * towards[axis] * state[3 + axis])
    return best


@kernel
def cast_ray(
    heights_m: Matrix, x: float, y: float, z: float, east: float, north: float, up: float, stop: bool
) -> tuple[float, int, float, float]:
    """Follow a ray from cell to cell.

    With `stop`, gives the distance to the first wall hit, the axis that it faces (−1 if none) and its height.
    Otherwise the last value is the largest Fresnel parameter of the roofs passed, positive if one blocks the ray.
    """
    column, row = math.floor(x / _CELL_M + 0.5), math.floor(y / _CELL_M + 0.5)
    step_x, step_y = (1 if east >= 0 else -1), (1 if north >= 0 else -1)
    pace_x, pace_y = _CELL_M / max(abs(east), 1e-9), _CELL_M / max(abs(north), 1e-9)
    next_x, next_y = (0.5 + step_x * (column - x / _CELL_M)) * pace_x, (0.5 + step_y * (row - y / _CELL_M)) * pace_y
    level, fresnel = math.sqrt(1 - up * up), -np.inf
    while min(next_x, next_y) < _REACH_M:
        if next_x < next_y:
            reach_m, axis, column, next_x = next_x, 0, column + step_x, next_x + pace_x
        else:
            reach_m, axis, row, next_y = next_y, 1, row + step_y, next_y + pace_y
        height_m = heights_m[column % _CELLS, row % _CELLS]
        above_m = height_m - z - reach_m * up
        if height_m > 0 and stop and above_m > 0:
            return reach_m, axis, height_m, 0.0
        if height_m > 0 and not stop:
            slant_m = math.hypot(reach_m * level, height_m - z)
            fresnel = max(fresnel, above_m * level * math.sqrt(2 / (_EDGE_WAVELENGTH_M * slant_m)))
    return 0.0, -1, 0.0, fresnel
