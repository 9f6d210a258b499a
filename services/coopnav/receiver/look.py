"""The seam between the correlators and a filter that steers them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from coopnav.kernel import Matrix, Vector
from coopnav.receiver.correlator import Bank, Sums
from coopnav.receiver.likelihood import Maps
from coopnav.receiver.settings import Settings
from coopnav.receiver.sky import View


@dataclass(frozen=True, slots=True)
class EchoReport:
    """A satellite's strongest echo. Delay and rate are against the direct path, given that there is an echo."""

    satellite: int
    probability: float
    delay_m: float
    rate_mps: float


@dataclass(frozen=True, slots=True, eq=False)
class Look:
    """A tenth of a second of every satellite in view, correlated around the filter's predicted mean."""

    view: View
    bank: Bank
    sums: Sums  # by satellite, code period and lag, from a symbol's edge; noise has variance 1 in I and in Q
    maps: Maps  # tempered by `snrs`
    snrs: Vector  # in one symbol; 0 for a satellite that is not there
    nuisance_m: Vector
    nuisance_mps: Vector
    echoes: Sequence[EchoReport] = ()  # of each satellite that is there, once a `Sifter` has seen the look


class SteeringFilter(Protocol):
    """Holds a belief over the states of `receiver.state`."""

    bank: Bank

    @property
    def mean(self) -> Vector: ...

    @property
    def covariance(self) -> Matrix: ...

    def propagate(self, transition: Matrix, noise: Matrix) -> None:
        """Move linearly and add Gaussian noise. It may be called more than once between two updates."""

    def update(self, look: Look) -> None: ...


@runtime_checkable
class Sifter(Protocol):
    """A filter that tells direct paths from echoes. Its `update`, and every check of it, get the sifted look."""

    def sift(self, look: Look) -> Look: ...


MakeFilter = Callable[[Vector, Matrix, Settings], SteeringFilter]
"""Starts a filter from a mean and a covariance, which may be singular."""
