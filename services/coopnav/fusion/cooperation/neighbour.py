"""What a vehicle holds about one neighbour: its latest frame, its trail, the baseline to it, and its standing."""

import math
from dataclasses import fields
from operator import attrgetter

import numpy as np

from coopnav.filters.algebra import transform_covariance
from coopnav.fusion.cooperation.pair import Pair
from coopnav.fusion.cooperation.settings import Settings
from coopnav.fusion.cooperation.sightings import fit_alone, forget_slipped, sight
from coopnav.fusion.cooperation.trail import Trail
from coopnav.fusion.estimate import CLOCK_BIAS, VELOCITY
from coopnav.fusion.single_epoch import SingleEpochEstimator
from coopnav.fusion.sky import Sky
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.frames import enu_axes, geodetic_to_ecef
from coopnav.gnss.peers import SHORT_IDS, SURVEY_SIGMA_M, BaselineStatus, PeerEpoch, PeerState, station_id
from coopnav.gnss.positions import Place
from coopnav.kernel import Matrix, Table, Vector, kernel
from coopnav.snapshot import Snapshot, nest, part

_UNSTATED_SIGMA_M = 50.0
_MOST_CORRELATION = 0.95
_FASTEST_MPS = 400.0
_numbers_of = attrgetter(
    *(f"place.{field.name}" for field in fields(Place)), *(field.name for field in fields(PeerState)[2:])
)


class Neighbour:
    """`fresh` says that the frame has not been used in a step.

    `offset` is the last step's correction of the baseline, above its covariance; `status` is None without one.
    """

    def __init__(self, frame: PeerEpoch, settings: Settings) -> None:
        self.name, self.station = frame.peer, station_id(frame.peer)
        self.frame, self.surveyed = frame, bool(frame.state and frame.state.surveyed)
        self.trail, self.pair = Trail(settings.odometry), Pair(settings)
        self.fresh = True
        self.offset = np.zeros((4, 3))
        self.status: BaselineStatus | None = None
        self.strikes = self.excluded_until_ns = 0
        self._settings = settings

    @property
    def short_id(self) -> int:
        return self.station % SHORT_IDS if self.frame.transmitter is None else self.frame.transmitter

    def is_another(self, frame: PeerEpoch) -> bool:
        """Whether a frame of this name must start afresh: a station has moved, or a vehicle has become one."""
        if frame.state and frame.state.surveyed:
            return not (self.surveyed and self.frame.state and self.frame.state.place == frame.state.place)
        return self.surveyed

    def hear(self, frame: PeerEpoch) -> None:
        self.frame, self.fresh = frame, True
        forget_slipped(self.trail.sightings, frame.epoch.signals)
        forget_slipped(self.pair.singles, frame.epoch.signals)
        if (state := frame.state) and not self.surveyed:
            place = state.place
            velocity_mps = _to_ecef(
                place.lat_deg, place.lon_deg, state.vel_east_mps, state.vel_north_mps, state.vel_up_mps
            )
            self.trail.hear(state.time_ns, velocity_mps, state.sigma_velocity_mps)

    def look(self, sky: Sky, near_m: Vector) -> tuple[Vector, Matrix, Table] | None:
        """The frame's stated position, covariance and sightings.

        A frame without a state, as in version 1, is solved here; None if it cannot be.
        """
        epoch, state = self.frame.epoch, self.frame.state
        if state:
            position_m, covariance_m2 = _stated(state)
            rows = sky.measure_at(epoch, position_m).rows
        else:
            measurements = sky.measure_at(epoch, self.trail.stated_m if self.trail.started else near_m)
            if not (estimate := SingleEpochEstimator(excluding=True).step(measurements)):
                return None
            position_m, covariance_m2, rows = estimate.pvt[:VELOCITY], estimate.covariance_m2, measurements.rows
            self.trail.hear(estimate.time_ns, estimate.pvt[VELOCITY:CLOCK_BIAS])
        sightings = sight(rows, position_m, self._settings.odometry)
        fit_alone(sightings, covariance_m2)
        return position_m, covariance_m2, sightings

    def snapshot(self) -> Snapshot:
        frame, state = self.frame, self.frame.state
        transmitter = -1 if frame.transmitter is None else frame.transmitter
        counts = (frame.epoch.time_ns, state.time_ns if state else 0, transmitter, self.fresh, self.strikes)
        return {
            "name": np.frombuffer(self.name.encode(errors="surrogatepass"), np.uint8),
            "counts": np.array([*counts, self.excluded_until_ns]),
            "numbers": np.array(_numbers_of(state) if state else ()),
            "offset": self.offset,
            "status": np.array(str(self.status or ""), "S16"),
            "signals": frame.epoch.signals,
            **nest(trail=self.trail.snapshot(), pair=self.pair.snapshot()),
        }

    @classmethod
    def restored(cls, snapshot: Snapshot, settings: Settings) -> "Neighbour":
        tag_ns, time_ns, transmitter, fresh, strikes, excluded_until_ns = snapshot["counts"].tolist()
        stated = snapshot["numbers"].tolist()
        state = PeerState(time_ns, Place(*stated[:3]), *stated[3:]) if stated else None
        name, epoch = (
            snapshot["name"].tobytes().decode(errors="surrogatepass"),
            Epoch(tag_ns, snapshot["signals"].copy()),
        )
        neighbour = cls(PeerEpoch(name, epoch, state, (), None if transmitter < 0 else transmitter), settings)
        neighbour.fresh = bool(fresh)
        neighbour.strikes, neighbour.excluded_until_ns = strikes, excluded_until_ns
        neighbour.offset, status = snapshot["offset"].copy(), snapshot["status"].item().decode()
        neighbour.status = BaselineStatus(status) if status else None
        neighbour.trail.restore(part(snapshot, "trail"))
        neighbour.pair.restore(part(snapshot, "pair"))
        return neighbour


def _stated(state: PeerState) -> tuple[Vector, Matrix]:
    place = state.place
    sigmas_m = (state.sigma_east_m, state.sigma_north_m, state.sigma_up_m)
    east_m, north_m, up_m = (
        max(sigma, SURVEY_SIGMA_M) if sigma < math.inf else _UNSTATED_SIGMA_M for sigma in sigmas_m
    )
    correlation = min(max(state.corr_east_north, -_MOST_CORRELATION), _MOST_CORRELATION)
    cross_m2 = 0.0 if math.isnan(correlation) else correlation * east_m * north_m
    local_m2 = np.array([[east_m**2, cross_m2, 0.0], [cross_m2, north_m**2, 0.0], [0.0, 0.0, up_m**2]])
    lat_rad, lon_rad = math.radians(place.lat_deg), math.radians(place.lon_deg)
    to_ecef = enu_axes(lat_rad, lon_rad).T.copy()
    return geodetic_to_ecef(lat_rad, lon_rad, float(place.height_m)), transform_covariance(to_ecef, local_m2)


@kernel
def _to_ecef(lat_deg: float, lon_deg: float, east: float, north: float, up: float) -> Vector:
    """A velocity; NaN if it is unknown or absurd."""
    axes, vector = enu_axes(math.radians(lat_deg), math.radians(lon_deg)), np.full(3, np.nan)
    for axis in range(3 if east**2 + north**2 + up**2 < _FASTEST_MPS**2 else 0):
        vector[axis] = east * axes[0, axis] + north * axes[1, axis] + up * axes[2, axis]
    return vector
