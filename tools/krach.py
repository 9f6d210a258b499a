"""The scenario of Krach, Lentmaier and Robertson (2008, V) as samples, and the three receivers that they compare."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from coopnav.gnss.constants import EARTH_RATE_RAD_S
from coopnav.gnss.ephemeris import KeplerEphemeris
from coopnav.gnss.fix import Fix
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS, WEEK_NS, from_calendar
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.correlator import replica_table
from coopnav.receiver.despreading import despread
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.look import Look
from coopnav.receiver.multipath.joint import MultipathFilter
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import LEVELS, TUNING, Solution, motion
from coopnav.simulator.constellation import Constellation
from coopnav.simulator.radio import Radio
from coopnav.simulator.samples import Echo, SampleScenario, simulate_samples

SKY_DEG = ((58, 67), (65, 27), (135, 51), (195, 39))  # azimuth and elevation
START_NS, ORIGIN = from_calendar(2024, 3, 5, 10, 0, 0), Place(48.1, 11.6, 560.0)
LIFE_S, PAUSE_S, ECHOES = 5.0, 5.0, 3
DELAYS_M, WEAK, STRONG, TURNING_HZ = (5.0, 150.0), (0.1, 0.2), (0.6, 0.8), 5.0
SPACING_CHIPS, LOOP_HZ, BLOCK_PERIODS = 0.15, 2.0, 10

_ANGLE_STEP_RAD = math.pi * 2.0**-31  # of the navigation message
_NOISE_POOL = 1 << 23


class QuickRadio(Radio):
    """White noise read from a random place of one long draw, which saves most of the simulator's time."""

    def noise(self, count: int, random: np.random.Generator) -> np.ndarray:
        return np.stack(
            [_noise_pool()[first : first + count] for first in random.integers(_NOISE_POOL - count, size=2)]
        )


@cache
def _noise_pool() -> np.ndarray:
    return np.random.default_rng(0).standard_normal(_NOISE_POOL, np.float32) * np.float32(0.5**0.5)


def orbits_through(sky_deg: Sequence[tuple[float, float]]) -> list:
    """The ionosphere, and circular orbits that put G01, G02, ... in these directions at the start."""
    ionosphere, *orbits = Constellation((System.GPS,)).broadcast(START_NS)
    return [ionosphere, *(_through(orbit, *np.radians(sky)) for orbit, sky in zip(orbits, sky_deg, strict=False))]


def _through(orbit: KeplerEphemeris, azimuth: float, elevation: float) -> KeplerEphemeris:
    origin_m = ORIGIN.ecef_m()
    level = math.cos(elevation)
    unit = np.array([level * math.sin(azimuth), level * math.cos(azimuth), math.sin(elevation)]) @ enu_axes_at(origin_m)
    along_m, radius_m = unit @ origin_m, orbit.sqrt_semi_major**2
    x, y, z = (origin_m + unit * (math.sqrt(along_m**2 + radius_m**2 - origin_m @ origin_m) - along_m)) / radius_m
    inclination = max(math.radians(55), abs(math.asin(z)) + 0.02)
    anomaly = math.asin(z / math.sin(inclination))
    node = math.atan2(y, x) - math.atan2(math.cos(inclination) * math.sin(anomaly), math.cos(anomaly))
    node = math.remainder(node + EARTH_RATE_RAD_S * (START_NS % WEEK_NS / SECOND_NS), math.tau)
    angles = {"inclination_rad": inclination, "mean_anomaly_rad": anomaly, "node_rad": node, "perigee_rad": 0.0}
    sent = {name: round(angle / _ANGLE_STEP_RAD) * _ANGLE_STEP_RAD for name, angle in angles.items()}
    return replace(orbit, eccentricity=0.0, toe_ns=START_NS, toc_ns=START_NS, **sent)


def satellites() -> list[int]:
    return [orbit.satellite for orbit in orbits_through(SKY_DEG)[1:]]


def random_echoes(seed: int, seconds: float) -> Iterator[Echo]:
    """Each satellite has three echoes that come and go by themselves. A delay changes as its phase turns."""
    random = np.random.default_rng([seed, 3])
    for satellite in satellites() * ECHOES:
        time_s = 0.0 if random.random() < LIFE_S / (LIFE_S + PAUSE_S) else random.exponential(PAUSE_S)
        while time_s < seconds:
            delay_m, doppler_hz = random.uniform(*DELAYS_M), random.uniform(-TURNING_HZ, TURNING_HZ)
            rate_mps = -doppler_hz * L1_CA.wavelength_m
            until_s = time_s + min(random.exponential(LIFE_S), (DELAYS_M[rate_mps > 0] - delay_m) / rate_mps)
            amplitude = random.uniform(*(WEAK if random.random() < 0.5 else STRONG))
            yield Echo(
                satellite, delay_m, amplitude, random.uniform(0, math.tau), doppler_hz, rate_mps, time_s, until_s
            )
            time_s = until_s + random.exponential(PAUSE_S)


def most_strong_echoes(of: SampleScenario, time_s: float) -> int:
    """On any one satellite. Two of them can outweigh its direct path."""
    alive = [each.satellite for each in of.echoes if each.from_s <= time_s < each.until_s and each.amplitude > WEAK[1]]
    return max(map(alive.count, alive), default=0)


def scenario(seconds: float, seed: int, echoes: Sequence[Echo]) -> SampleScenario:
    """A car on a circle of 100 m at 10 m/s."""
    return SampleScenario(
        seconds=seconds,
        start_ns=START_NS,
        origin=ORIGIN,
        radio=QuickRadio("cf32_le", 20e6, bandwidth_hz=20e6),
        cn0_dbhz=50.0,
        horizon_loss_db=0.0,
        echoes=list(echoes),
        navigation=orbits_through(SKY_DEG),
        satellites=satellites(),
        seed=seed,
    )


def reception(of: SampleScenario, settings: Settings) -> Reception:
    assistance = Assistance(of.broadcast(), of.start_ns, of.origin)
    return Reception("simulation", of.radio.sampling, simulate_samples(of), settings, assistance)


def error_m(of: SampleScenario, fix: Fix) -> float:
    return math.dist(Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m(), of.place(fix.time_ns).ecef_m())


class DelayLocks:
    """A non-coherent early-minus-late loop for each satellite, then least squares. The carrier is given to it."""

    def __init__(self) -> None:
        self._ranges_m = self._rates_mps = self._clock_s = None

    def step(self, look: Look, samples: Baseband) -> np.ndarray:
        view, rate_hz = look.view, samples.rate_hz
        rates_mps, clock_s = view.rates_mps + view.solution.mean[TUNING], view.solution.clock_s
        lags_m = np.zeros(len(rates_mps))
        if self._clock_s is not None:
            lags_m = self._ranges_m + (self._rates_mps + rates_mps) / 2 * (clock_s - self._clock_s) - view.ranges_m
        blocks, middle_m = look.sums.shape[1] // BLOCK_PERIODS, lags_m.copy()
        for row, replica in enumerate(view.replicas(rate_hz, look.sums.shape[1] // L1_CA.periods_per_symbol)[0]):
            for block in range(blocks):
                middle_m[row] = lags_m[row] if block == blocks // 2 else middle_m[row]
                start = replica.start + block * BLOCK_PERIODS * replica.period(L1_CA, rate_hz)
                error = self._discriminate(samples, replace(replica, start=start), lags_m[row])
                lags_m[row] += 4 * LOOP_HZ * BLOCK_PERIODS * L1_CA.period_s * error
        self._ranges_m, self._rates_mps, self._clock_s = view.ranges_m + lags_m, rates_mps, clock_s
        return view.solution.mean[:3] + np.linalg.lstsq(view.range_design[:, LEVELS], middle_m)[0][:3]

    def _discriminate(self, samples: Baseband, replica, lag_m: float) -> float:
        rate_hz, sums = samples.rate_hz, np.empty((BLOCK_PERIODS, 2), np.complex64)
        per_chip = rate_hz / L1_CA.chip_rate_hz
        table, margin = replica_table(L1_CA, replica.satellite, rate_hz, 0.01)
        lags = (lag_m / L1_CA.chip_m + np.array([-0.5, 0.5]) * SPACING_CHIPS) * per_chip
        despread(
            *(samples.in_phase, samples.quadrature, table, margin, L1_CA.period_s * rate_hz, lags),
            *(replica.start - samples.first, replica.period(L1_CA, rate_hz), 0.0, replica.doppler_hz / rate_hz, sums),
        )
        early, late = np.abs(sums.sum(axis=0)) + 1e-9
        return (late - early) / (late + early) * (1 - SPACING_CHIPS / 2) * L1_CA.chip_m


class Passenger:
    """A second filter that is shown the correlators of the one that steers. They reach far beyond its errors."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._last, self.filter = settings, None, None

    def step(self, look: Look) -> np.ndarray:
        prior: Solution = look.view.solution
        if self._last is None or self._last.origin_ns != prior.origin_ns:
            self.filter = MultipathFilter(prior.mean, prior.covariance, self._settings)
        else:
            self.filter.propagate(*motion(self.filter.mean, prior.clock_s - self._last.clock_s))
        self._last = prior
        self.filter.update(self.filter.sift(look))
        return self.filter.mean[:3]


def compare(
    of: SampleScenario, others: Sequence[tuple[int, int]] = ((1, 0), (2, 0))
) -> Iterator[tuple[list[float], Look]]:
    """For each fix: the 3D errors of the DLLs, the other filters and the default one; and the default one's look.

    Each of `others` is a number of paths, and the fix at which that filter takes over the default one's solution.
    At fix 0 that is the search's. Before then its error is NaN.
    """
    settings = Settings(mode="multipath", seed=of.seed)
    outputs, locks = reception(of, settings), DelayLocks()
    passengers = [(Passenger(replace(settings, paths=paths)), first) for paths, first in others]
    for count, fix in enumerate(each for each in outputs if isinstance(each, Fix)):
        navigator = outputs.receiver.navigator
        look, truth_m = navigator.look, of.place(navigator.solution.time_ns).ecef_m()
        errors_m = [math.dist(each.step(look), truth_m) if count >= first else math.nan for each, first in passengers]
        yield [math.dist(locks.step(look, outputs.receiver.samples), truth_m), *errors_m, error_m(of, fix)], look
