"""The settings of the Kalman estimators. One set serves every input; docs/estimators.md says how it was chosen."""

from typing import NamedTuple

from coopnav.filters.reweighting import Tails


class Motion(NamedTuple):
    """Acceleration that fades with time (Singer's model), and a temperature-compensated crystal."""

    acceleration_mps2: float = 1.0  # a car in traffic, along each level axis
    acceleration_lasts_s: float = 2.0
    jolt_m2_s3: float = 0.05  # white acceleration on top: bumps, a walker's steps
    vertical_share: float = 0.03  # of the level variances: roads are nearly flat
    clock_m2_s: float = 0.01
    drift_m2_s3: float = 0.02


class CodeModel(NamedTuple):
    tails: Tails = Tails(3.0, 1.0, 1.0)  # a reflection can only lengthen a range
    lasts_s: float = 20.0  # multipath stays the same for this long at rest,
    lasts_m: float = 20.0  # and over this distance in motion
    unlocked_factor: float = 1.0  # on the variance of a signal whose carrier the receiver cannot hold
    weakness_power: float = 0.0
    scale: float = 1.0
    second_band_factor: float = 1.0  # on its variance; 0 leaves the second band out
    satellite_bias_factor: float = 1.0  # on the lasting variance; 0 counts it as noise and keeps no state for it
    satellite_bias_lasts_s: float = 1800.0
    learning_s: float = 20.0  # how quickly the noise level follows the residuals
    least_scale: float = 0.5
    target_z: float = 0.7
    start_inflation: float = 4.0
    widening: float = 2.0
    widening_power: float = 0.0


class RateModel(NamedTuple):
    tails: Tails = Tails(1.5, 1.5, 1.0)
    speed_share: float = 0.005  # a reflection's Doppler is wrong in proportion to the speed
    lasts_s: float = 0.5
    grade: float = 0.04  # vertical over level speed on a road
    grade_lasts_s: float = 5.0
    learning_s: float = 20.0
    scale: float = 1.0
    unlocked_factor: float = 1.0


class PhaseModel(NamedTuple):
    tails: Tails = Tails(2.0, 2.0, 2.0)  # falls off fast, since a slip says nothing about the motion
    floor_m: float = 0.005
    strong_m: float = 0.005
    path_share: float = 0.002  # of the distance driven, for multipath


class Tuning(NamedTuple):
    motion: Motion = Motion()
    code: CodeModel = CodeModel()
    rate: RateModel = RateModel()
    phase: PhaseModel | None = PhaseModel()
    detects_stops: bool = True


ROBUST = Tuning()
EKF = Tuning(code=CodeModel(second_band_factor=0.0, satellite_bias_factor=0.0), phase=None, detects_stops=False)
