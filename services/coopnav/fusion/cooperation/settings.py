"""What cooperation assumes. One set serves every input; docs/cooperation.md says how it was checked."""

from typing import NamedTuple

from coopnav.filters.reweighting import Tails


class OdometryModel(NamedTuple):
    """Of a displacement between two steps. Each error is a standard deviation."""

    tails: Tails = Tails(1.5, 1.5, 3.0)  # falls off fast, since a slip says nothing about the motion
    floor_m: float = 0.003  # of a change in carrier phase
    strong_m: float = 0.003  # the same at 45 dB-Hz, growing as the signal weakens
    drift_mps: float = 0.003  # of a satellite's clock and the atmosphere, where no difference cancels them
    path_share: float = 0.001  # of the distance driven, for multipath
    unchecked: float = 100.0  # on the variances when no spare carrier could show a slip
    velocity_mps: float = 0.03  # of a stated velocity at rest under an open sky,
    speed_share: float = 0.01  # with this share of the speed
    doubt_hz: float = 0.02  # and this of the position's sigma on top
    turn_share: float = 0.08  # of a change in velocity, which the mean of the two misses,
    jerk_mps3: float = 0.02  # as it does more, with the cube of their interval
    vertical_share: float = 0.25  # of these variances: roads are nearly flat
    longest_s: float = 65.0  # two intervals of a reference station


class BaselineModel(NamedTuple):
    tails: Tails = Tails(3.0, 3.0, 1.0)
    station_tails: Tails = Tails(1.5, 3.0, 1.0)  # only the vehicle meets reflections, which shorten a difference
    first_scale: float = 4.0  # of the modelled variances, until the residuals have told
    news: float = 0.3  # the share of a signal that has just appeared that counts at once
    distrust: float = 1.0  # the power of the signals over those that fit, on the variances
    widening: float = 1.0  # of the covariance, for each unit of the scale: reflections last longer than noise
    reflection_width: float = 2.5  # a range that is this many sigmas too long for its own receiver weighs half
    lasts_s: float = 20.0  # multipath stays the same for this long at rest,
    lasts_m: float = 20.0  # and over this distance in motion
    ageing_mps: float = 0.01  # of a range error that was measured at another time
    glonass_m: float = 1.0  # receivers delay its frequency channels differently
    learning_s: float = 10.0  # how quickly the noise level follows the residuals
    least_scale: float = 0.1
    own_odometry: float = 8.0  # on its variance: its errors last, and it has used the same carriers
    same_road: float = 0.9  # the chance that a neighbour is on the same level, which means that their heights
    roof_m: float = 1.0  # differ by this,
    grade: float = 0.04  # and by this share of their distance;
    other_level_m: float = 15.0  # otherwise by this more
    floor_m: float = 0.05  # code biases that no averaging removes,
    distance_share: float = 2e-5  # and the atmosphere's change along the baseline


class NetworkModel(NamedTuple):
    tails: Tails = Tails(8.0, 1.2, 1.0)  # an obstacle can only lengthen a range
    range_m: float = 0.2  # antenna delays and multipath, which a sensor's own figure leaves out
    stamp_s: float = 0.005
    common_level_m: float = 0.7  # the part of a stand-alone error that all vehicles of a district share
    common_up_m: float = 1.5
    most_common: float = 0.8  # of an estimate's variance
    prior_degrees: float = 4.0  # a stand-alone error follows Student's t


class Settings(NamedTuple):
    odometry: OdometryModel = OdometryModel()
    baseline: BaselineModel = BaselineModel()
    network: NetworkModel = NetworkModel()


SETTINGS = Settings()
