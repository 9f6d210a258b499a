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


class CodeModel(NamedTuple):
    """Of a pseudorange in the network, beyond the errors that all members share."""

    tails: Tails = Tails(7.0, 1.2, 2.0)  # a reflection can only lengthen a range
    floor_m: float = 0.6  # multipath near the antenna, at the zenith
    clear_m: float = 0.55  # noise of an unobstructed signal from there
    horizon_db: float = 10.0  # how much weaker an unobstructed signal is at the horizon
    tenfold_db: float = 3.0  # the loss beyond that which makes the variance tenfold
    glonass_m: float = 1.0  # receivers delay its frequency channels differently
    lasts_s: float = 60.0  # multipath stays the same for this long at rest,
    lasts_m: float = 14.0  # and over this distance in motion
    newcomer_share: float = 0.2  # a satellite's first range counts as this much of an independent one
    distrust_power: float = 0.4  # see `evidence.distrust`
    first_scale: float = 1.5  # of the variances, until it is learned
    least_scale: float = 0.5
    learning_s: float = 20.0


class NetworkModel(NamedTuple):
    code: CodeModel = CodeModel()
    tails: Tails = Tails(8.0, 1.2, 1.0)  # an obstacle can only lengthen a range
    range_m: float = 0.2  # antenna delays and multipath, which a sensor's own figure leaves out
    stamp_s: float = 0.005
    odometry_scale: float = 3.0  # of its variance, since its errors last,
    doubtful_step_m: float = 0.07  # plus that variance over the square of this: reflected carriers mislead it,
    most_odometry_scale: float = 30.0  # up to this
    reflected_widening: float = 2.5  # of the reported covariance, times the share of ranges that are reflections
    shared_lasts_s: float = 1800.0  # the errors of orbits, clocks and the atmosphere
    own_scale: float = 4.0  # of the stated covariance when a member joins, since the same code follows,
    own_m: float = 2.0  # plus its trace over the square of this: a poor estimate seldom knows how poor it is
    unproven_m: float = 10.0  # on top for a neighbour, whose word counts for nothing until its measurements bear it out
    placed_m: float = 0.5  # horizontally: code alone never gives an estimate this good
    checked_m: float = 2.0  # a neighbour's claim to be that good is tested once the network has it to this,
    claim_sigmas: float = 3.0  # and believed within this


class Settings(NamedTuple):
    odometry: OdometryModel = OdometryModel()
    baseline: BaselineModel = BaselineModel()
    network: NetworkModel = NetworkModel()


SETTINGS = Settings()
