"""What a solution expects of each satellite in view, and how that changes with the state."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from coopnav.fusion.estimate import CLOCK_BIAS, CLOCK_DRIFT, POSITION, VELOCITY
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.navigation import NavigationStore
from coopnav.kernel import Matrix, Table, Vector
from coopnav.receiver.codes import Signal
from coopnav.receiver.correlator import Replica
from coopnav.receiver.projection import project
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import STATES, TIME_ERROR, TUNING, Solution

_LOW_SKY_SINE = 0.15  # at about 9 degrees the atmosphere and the ground double a range's variance


@dataclass(frozen=True, slots=True, eq=False)
class View:
    """One row a satellite. A design matrix times a change of state is the change in range or rate."""

    solution: Solution
    signal: Signal
    sights: Table  # of `projection.SIGHT`
    ranges_m: Vector  # pseudoranges by the receiver's clock
    rates_mps: Vector  # of the carrier: minus the Doppler, in wavelengths
    range_design: Matrix
    rate_design: Matrix

    @property
    def satellites(self) -> NDArray[np.int64]:
        return self.sights["satellite"]

    @property
    def dopplers_hz(self) -> Vector:
        return -self.rates_mps / self.signal.wavelength_m

    @property
    def tuning_hz(self) -> float:
        return float(self.solution.mean[TUNING]) / self.signal.wavelength_m

    @property
    def error_scales(self) -> Vector:
        """How much larger than at the zenith a range's error is."""
        return np.sqrt(1 + (_LOW_SKY_SINE / np.maximum(np.sin(self.sights["elevation_rad"]), 0.03)) ** 2)

    @property
    def first_symbol(self) -> int:
        """The symbol, counted from the start of GPS time, that `sent_s` counts from."""
        return self.solution.origin_ns // self.signal.symbol_ns

    @property
    def sent_s(self) -> Vector:
        """When, by each satellite's clock, what arrives at the solution's instant was sent."""
        solution = self.solution
        return solution.origin_ns % self.signal.symbol_ns * 1e-9 + solution.clock_s - self.ranges_m / LIGHT_SPEED_MPS

    def replicas(self, rate_hz: float, symbols: int) -> tuple[list[Replica], list[int]]:
        """Replicas for the whole symbols nearest the solution's instant, and the number of each one's first symbol."""
        symbol_s, sent_s, dopplers_hz, tuning_hz = self.signal.symbol_s, self.sent_s, self.dopplers_hz, self.tuning_hz
        firsts = np.rint(sent_s / symbol_s - symbols / 2)
        stretch = 1 + (dopplers_hz - tuning_hz) / self.signal.carrier_hz
        starts = (self.solution.clock_s - (sent_s - firsts * symbol_s) / stretch) * rate_hz
        rows = zip(self.satellites.tolist(), starts.tolist(), dopplers_hz.tolist(), strict=True)
        return [Replica(*row, tuning_hz) for row in rows], [self.first_symbol + int(first) for first in firsts]


@dataclass(frozen=True, slots=True)
class Sky:
    """Satellites come and go from one view to the next as they cross the mask or gain an ephemeris."""

    signal: Signal
    navigation: NavigationStore
    settings: Settings

    def view(self, solution: Solution, only: list[int] | None = None) -> View:
        """Of every usable satellite; or of exactly those in `only` that have an ephemeris, however low."""
        state, navigation = solution.mean, self.navigation
        satellites = np.array(self.signal.satellites if only is None else only, np.int64)
        mask_rad = math.radians(self.settings.elevation_mask_deg if only is None else -90.0)
        sights = project(
            *(navigation.orbits, navigation.klobuchar, satellites, solution.time_ns),
            *(state, self.settings.troposphere, mask_rad),
        )
        range_design, rate_design = np.zeros((2, len(sights), STATES))
        range_design[:, POSITION : POSITION + 3] = rate_design[:, VELOCITY : VELOCITY + 3] = -sights["unit"]
        range_design[:, CLOCK_BIAS] = rate_design[:, CLOCK_DRIFT] = 1.0
        range_design[:, TIME_ERROR] = sights["rate_mps"] + sights["unit"] @ state[VELOCITY : VELOCITY + 3]
        rates_mps = sights["rate_mps"] * (1 - state[CLOCK_DRIFT] / LIGHT_SPEED_MPS) + state[CLOCK_DRIFT]
        ranges_m = sights["range_m"] + state[CLOCK_BIAS]
        return View(solution, self.signal, sights, ranges_m, rates_mps, range_design, rate_design)
