"""GPS L1 C/A as raw samples: the message, the front end, the receiver's clock, echoes, fades and tunnels."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.frames import ecef_to_geodetic, enu_axes_at
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.schedule import NavigationSchedule
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS, from_calendar
from coopnav.kernel import Row, Table, Vector
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.mixing import mix_down
from coopnav.receiver.projection import project
from coopnav.receiver.state import FIX_INTERVAL_NS
from coopnav.simulator.constellation import ISSUE_NS, Constellation
from coopnav.simulator.message import Message
from coopnav.simulator.radio import POINTS_PER_CHIP, Radio, filtered_code
from coopnav.simulator.routes import Circle, Route
from coopnav.simulator.waveforms import add_path

_BLOCK_S = 0.01  # ranges are exact at the ends of a block, and straight between
_INAUDIBLE_DBHZ = -10.0
_PERIOD_POINTS = L1_CA.chips * POINTS_PER_CHIP


@dataclass(frozen=True, slots=True)
class Oscillator:
    """One crystal drives the tuner and the converter. `tuning_hz` shifts the carriers alone, as a wrong IF does."""

    offset_ppm: float = 0.5
    drift_ppm_s: float = 0.0002
    wander_m2_s3: float = 0.04  # the frequency's random walk; this is a temperature-compensated crystal's
    tuning_hz: float = 0.0


@dataclass(frozen=True, slots=True)
class Fade:
    """A loss on some satellites, or on all. The default, an infinite loss on all, is a tunnel."""

    from_s: float
    until_s: float = math.inf
    loss_db: float = math.inf
    satellites: tuple[int, ...] | None = None
    direct_only: bool = False  # leaves their echoes as they are


@dataclass(frozen=True, slots=True)
class Echo:
    """A second path, relative to the direct one. Delay and phase are those at `from_s`."""

    satellite: int
    delay_m: float
    amplitude: float
    phase_rad: float = 0.0
    doppler_hz: float = 0.0
    delay_rate_mps: float = 0.0
    from_s: float = 0.0
    until_s: float = math.inf


@dataclass(frozen=True, slots=True, kw_only=True)
class SampleScenario:
    """Times count from the first sample, which is taken at `start_ns`."""

    seconds: float
    start_ns: int = from_calendar(2024, 3, 5, 10, 20, 27.513)
    origin: Place = field(default_factory=lambda: Place(48.1, 11.6, 560.0))
    route: Route = field(default_factory=Circle)
    radio: Radio = field(default_factory=Radio)
    oscillator: Oscillator = field(default_factory=Oscillator)
    cn0_dbhz: float = 47.0  # at the zenith
    horizon_loss_db: float = 9.0
    fades: Sequence[Fade] = ()
    echoes: Sequence[Echo] = ()
    gaps_s: Sequence[tuple[float, float]] = ()  # spans whose samples are lost
    troposphere: bool = True
    navigation: Sequence[NavigationRecord] = ()  # the true orbits; by default those of a made-up constellation
    satellites: Sequence[int] = L1_CA.satellites
    seed: int = 0

    def broadcast(self) -> list[NavigationRecord]:
        """What the satellites send, which is also exactly true."""
        if self.navigation:
            return list(self.navigation)
        constellation = Constellation((System.GPS,), self.seed)
        times_ns = range(self.start_ns, self.start_ns + round(self.seconds * SECOND_NS) + ISSUE_NS, ISSUE_NS)
        return list(dict.fromkeys(record for time_ns in times_ns for record in constellation.broadcast(time_ns)))

    def pvt(self, time_s: float) -> Vector:
        """The antenna's ECEF position and velocity."""
        origin_m = self.origin.ecef_m()
        position_m, velocity_mps = self.route.state(time_s).reshape(2, 3) @ enu_axes_at(origin_m)
        return np.concatenate([origin_m + position_m, velocity_mps])

    def place(self, time_ns: int) -> Place:
        lat_rad, lon_rad, height_m = ecef_to_geodetic(self.pvt((time_ns - self.start_ns) * 1e-9))
        return Place(math.degrees(lat_rad), math.degrees(lon_rad), height_m)

    def truth(self) -> Iterator[PositionSample]:
        """On every whole tenth of GPS time."""
        first_ns = self.start_ns + -self.start_ns % FIX_INTERVAL_NS
        for time_ns in range(first_ns, self.start_ns + round(self.seconds * SECOND_NS), FIX_INTERVAL_NS):
            yield PositionSample(time_ns, self.place(time_ns))


def simulate_samples(scenario: SampleScenario) -> Iterator[bytes]:
    """The recording, a hundredth of a second at a time."""
    radio, sky = scenario.radio, _Transmitters(scenario)
    random = np.random.default_rng([scenario.seed, 1])
    size, total = 8 * round(_BLOCK_S * radio.rate_hz / 8), 8 * round(scenario.seconds * radio.rate_hz / 8)
    for first in range(0, total, size):
        planes = radio.noise(size, random)
        sky.add_signals(planes, first)
        if radio.if_hz:
            cycles = -radio.if_hz / radio.rate_hz
            mix_down(planes[0], planes[1], cycles * first % 1.0, cycles % 1.0)
        kept = np.arange(first, first + size) < total
        for span_s in scenario.gaps_s:
            begin, end = (max(8 * round(time_s * radio.rate_hz / 8) - first, 0) for time_s in span_s)
            kept[begin:end] = False
        if kept.any():
            yield radio.quantise(planes if kept.all() else planes[:, kept])


def satellites_in_view(scenario: SampleScenario) -> list[int]:
    """Those above the horizon at the first sample."""
    return sorted(_Transmitters(scenario).sights)


class _Transmitters:
    """The satellites as the antenna receives them, block after block, by the receiver's own clock."""

    def __init__(self, scenario: SampleScenario) -> None:
        self._scenario, self._rate_hz = scenario, scenario.radio.rate_hz
        self._bandwidth_hz = scenario.radio.filter_hz
        self._schedule, self._navigation = NavigationSchedule(scenario.broadcast()), NavigationStore()
        self._messages = {each: Message(each, self._navigation) for each in scenario.satellites}
        self._random = np.random.default_rng([scenario.seed, 2])
        self._bias_m, self._drift_mps = 0.0, scenario.oscillator.offset_ppm * 1e-6 * LIGHT_SPEED_MPS
        self.sights = self._look(0.0)

    def add_signals(self, planes: NDArray[np.float32], first: int) -> None:
        oscillator = self._scenario.oscillator
        start_s, length_s = first / self._rate_hz, planes.shape[1] / self._rate_hz
        self._bias_m += self._drift_mps * length_s
        self._drift_mps += oscillator.drift_ppm_s * 1e-6 * LIGHT_SPEED_MPS * length_s
        self._drift_mps += math.sqrt(oscillator.wander_m2_s3 * length_s) * self._random.standard_normal()
        before, self.sights = self.sights, self._look(start_s + length_s)
        for satellite in sorted(before.keys() & self.sights.keys()):
            range_m = before[satellite]["range_m"]
            rate_mps = (self.sights[satellite]["range_m"] - range_m) / length_s
            for cn0_dbhz, late_m, late_mps, cycles, shift_hz in self._paths(before[satellite], start_s):
                if cn0_dbhz > _INAUDIBLE_DBHZ:
                    cycles += oscillator.tuning_hz * start_s - range_m / L1_CA.wavelength_m
                    doppler_hz = shift_hz + oscillator.tuning_hz - rate_mps / L1_CA.wavelength_m
                    sent_s = start_s - (range_m + late_m) / LIGHT_SPEED_MPS
                    stretch = 1 - (rate_mps + late_mps) / LIGHT_SPEED_MPS
                    self._add(planes, satellite, cn0_dbhz, (sent_s, stretch), (cycles % 1.0, doppler_hz))

    def _look(self, clock_s: float) -> dict[int, Row]:
        """Each satellite above the horizon, with its whole pseudorange."""
        scenario, time_s = self._scenario, clock_s - self._bias_m / LIGHT_SPEED_MPS
        time_ns = scenario.start_ns + round(time_s * SECOND_NS)
        for record in self._schedule.due(time_ns):
            self._navigation.add(record)
        orbits, klobuchar = self._navigation.orbits, self._navigation.klobuchar
        satellites = np.array(scenario.satellites, np.int64)
        sights: Table = project(orbits, klobuchar, satellites, time_ns, scenario.pvt(time_s), scenario.troposphere, 0.0)
        sights["range_m"] += self._bias_m
        return dict(zip(sights["satellite"].tolist(), sights, strict=True))

    def _paths(self, sight: Row, time_s: float) -> Iterator[tuple[float, float, float, float, float]]:
        """C/N0, extra range and its rate, and extra carrier phase in cycles and its rate."""
        scenario, satellite = self._scenario, sight["satellite"]
        cn0_dbhz = scenario.cn0_dbhz - scenario.horizon_loss_db * (1 - math.sin(sight["elevation_rad"]))
        fades = [each for each in scenario.fades if each.from_s <= time_s < each.until_s]
        fades = [each for each in fades if each.satellites is None or satellite in each.satellites]
        yield cn0_dbhz - sum(each.loss_db for each in fades), 0.0, 0.0, 0.0, 0.0
        cn0_dbhz -= sum(each.loss_db for each in fades if not each.direct_only)
        for echo in scenario.echoes:
            if echo.satellite == satellite and echo.from_s <= time_s < echo.until_s and echo.amplitude > 0:
                age_s, strength_dbhz = time_s - echo.from_s, cn0_dbhz + 20 * math.log10(echo.amplitude)
                late_m, cycles = echo.delay_m + echo.delay_rate_mps * age_s, echo.doppler_hz * age_s
                yield strength_dbhz, late_m, echo.delay_rate_mps, cycles + echo.phase_rad / math.tau, echo.doppler_hz

    def _add(
        self,
        planes: NDArray[np.float32],
        satellite: int,
        cn0_dbhz: float,
        code: tuple[float, float],
        carrier: tuple[float, float],
    ) -> None:
        """`code` is the time of sending and its rate; `carrier` the phase and frequency. One symbol may end within."""
        (sent_s, stretch), (cycles, doppler_hz) = code, carrier
        first_symbol, into_ns = divmod(self._scenario.start_ns, L1_CA.symbol_ns)
        symbol, into_s = divmod(sent_s + into_ns * 1e-9, L1_CA.symbol_s)
        edge = min(math.ceil((L1_CA.symbol_s - into_s) / stretch * self._rate_hz), planes.shape[1])
        points_hz, amplitude = _PERIOD_POINTS / L1_CA.period_s, math.sqrt(10 ** (cn0_dbhz / 10) / self._rate_hz)
        for later, (begin, end) in enumerate(((0, edge), (edge, planes.shape[1]))):
            if begin < end:
                add_path(
                    *(planes[0, begin:end], planes[1, begin:end]),
                    *(filtered_code(satellite, self._bandwidth_hz), _PERIOD_POINTS),
                    *((into_s + begin * stretch / self._rate_hz) * points_hz, stretch * points_hz / self._rate_hz),
                    *(cycles + doppler_hz * begin / self._rate_hz, doppler_hz / self._rate_hz),
                    amplitude * self._messages[satellite].sign(first_symbol + int(symbol) + later),
                )
