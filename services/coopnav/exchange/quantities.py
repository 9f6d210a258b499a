"""Physical values to wire units and back. What does not fit a field is sent as unavailable, never wrapped."""

import math

import numpy as np
from numpy.typing import NDArray

from coopnav.exchange.codec import schema
from coopnav.kernel import Matrix

Counts = NDArray[np.int64]

_NO_UNCERTAINTY = 201
_LEAST_UNCERTAINTY = 1e-3
_STEPS_A_DECADE = 40


def bounds(container: str, field: str) -> tuple[int, int]:
    """A field's least and greatest value in the schema."""
    member = next(member for member in schema()[container]["members"] if member["name"] == field)
    low, high = schema().get(member["type"], member)["restricted-to"][0]
    return low, high


class Fields:
    """Some fields whose greatest value means unavailable, as the columns of a table of counts.

    Each is given as its container, its name and the counts in one physical unit.
    """

    def __init__(self, *fields: tuple[str, str, int]) -> None:
        self.names = tuple(name for _, name, _ in fields)
        self._low, self.unavailable = np.array([bounds(container, name) for container, name, _ in fields]).T
        self._per_unit = np.array([float(per_unit) for _, _, per_unit in fields])

    def counts(self, values: Matrix) -> Counts:
        return self.fitted(np.rint(np.clip(values, -1e12, 1e12) * self._per_unit))

    def fitted(self, counts: Matrix) -> Counts:
        return np.where((counts >= self._low) & (counts < self.unavailable), counts, self.unavailable).astype(np.int64)

    def known(self, counts: Counts) -> Matrix:
        """The counts as floats, which hold them exactly, with NaN for what is unavailable."""
        return np.where(counts < self.unavailable, counts, np.nan)

    def values(self, known: Matrix) -> Matrix:
        return known / self._per_unit


def count_or(value: float, low: int, unavailable: int) -> int:
    """One value that is already in wire units."""
    return round(value) if low - 0.5 < value < unavailable - 0.5 else unavailable


def uncertainty_count(sigma: float) -> int:
    if not 0 <= sigma < math.inf:
        return _NO_UNCERTAINTY
    return count_or(_STEPS_A_DECADE * math.log10(max(sigma / _LEAST_UNCERTAINTY, 1.0)), 0, _NO_UNCERTAINTY)


def uncertainty_of(count: int | None) -> float:
    if count is None or count >= _NO_UNCERTAINTY:
        return math.nan
    return _LEAST_UNCERTAINTY * 10 ** (count / _STEPS_A_DECADE)
