"""The settings of the Kalman estimators. One set serves every input; docs/estimators.md says how it was chosen."""

from typing import NamedTuple

from coopnav.filters.reweighting import Tails


class Motion(NamedTuple):
    """Acceleration that fades with time (Singer's model), and a temperature-compensated crystal."""

    acceleration_mps2: float = 0.75  # a car in traffic, along its way
    acceleration_lasts_s: float = 2.0
    jolt_m2_s3: float = 0.05  # white acceleration on top: bumps, a walker's steps
    vertical_share: float = 0.03  # of those variances: roads are nearly flat
    sideways_share: float = 1.0  # of them, across the way
    clock_m2_s: float = 0.01
    drift_m2_s3: float = 0.01


class CodeModel(NamedTuple):
    tails: Tails = Tails(3.5, 1.0, 1.0)  # a reflection can only lengthen a range
    floor_m: float = 0.3  # multipath near the antenna, at the zenith
    clear_m: float = 0.45  # noise of an unobstructed signal
    tenfold_db: float = 6.5  # the loss of strength that makes the variance tenfold
    lean_sigmas: float = 1.0  # how long a range is expected to be where all are reflected
    lasts_s: float = 18.0  # multipath stays the same for this long at rest,
    lasts_m: float = 14.0  # and over this distance in motion
    newcomer_share: float = 0.2  # a satellite's first range counts as this much of an independent one
    distrust_power: float = 0.4  # see `evidence.distrust`
    first_scale: float = 2.0  # of the variances, until it is learned
    least_scale: float = 0.25
    learning_s: float = 20.0
    second_band: bool = True
    satellite_biases: bool = True  # as states; without them the lasting errors count as noise


class RateModel(NamedTuple):
    tails: Tails = Tails(0.75, 0.75, 1.0)
    floor_mps: float = 0.02
    clear_mps: float = 0.033  # noise of an unobstructed signal
    speed_share: float = 0.004  # a reflection's Doppler is wrong in proportion to the speed
    tenfold_db: float = 6.8
    lasts_s: float = 0.5  # how long a Doppler error stays the same
    surprise_mps: float = 0.2  # added to the prediction's doubt when outliers are judged
    distrust_power: float = 1.0
    unchecked: float = 4.5
    grade: float = 0.025  # vertical over level speed on a road
    grade_lasts_s: float = 5.0
    least_scale: float = 0.3
    learning_s: float = 20.0


class PhaseModel(NamedTuple):
    tails: Tails = Tails(2.0, 2.0, 2.0)  # falls off fast, since a slip says nothing about the motion
    floor_m: float = 0.005
    strong_m: float = 0.005  # at 45 dB-Hz
    path_share: float = 0.002  # of the distance driven, for multipath
    surprise_mps: float = 0.05
    distrust_power: float = 1.4
    unchecked: float = 100.0  # four carriers always fit, so they are worth no more than Doppler


class Tuning(NamedTuple):
    motion: Motion = Motion(sideways_share=0.35)  # cars mostly go straight; `swerve` makes room when they do not
    code: CodeModel = CodeModel()
    rate: RateModel = RateModel()
    phase: PhaseModel | None = PhaseModel()
    detects_stops: bool = True


ROBUST = Tuning()
EKF = Tuning(code=CodeModel(second_band=False, satellite_biases=False), phase=None, detects_stops=False)
