"""What tells the particle estimators apart, and the tuning that they share. One setting serves every input."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class ParticleSettings:
    particles: int = 4000
    split_weights: bool = True  # ranges weigh position and clock bias; rates weigh velocity and drift
    soft_faults: bool = False
    variance_lag: int = 0  # epochs of ancestry kept for the sampling variance

    acceleration_m2_s3: float = 2.0  # a car in traffic, on each level axis
    climb_m2_s3: float = 0.01  # roads change their slope slowly
    drift_m2_s3: float = 0.03  # a temperature-compensated crystal
    wander_m2_s: float = 0.05  # of the position: Doppler errors last, so their sum outgrows white noise's
    bias_m2_s: float = 0.3  # in some receivers code and Doppler do not follow quite the same clock

    # While UWB anchors are in range
    acceleration_mps2: float = 1.5
    climb_mps2: float = 0.15
    acceleration_lasts_s: float = 3.0
    jolt_m2_s3: float = 0.05  # white acceleration on top
    ranging_wander_m2_s: float = 0.003  # less than without ranges, which soon mend what Doppler gets wrong
    anchored_error_life_s: float = 20.0  # metres of lasting code error must not drag a position good to decimetres

    error_life_s: float = 2.0  # ranges this close in time share their errors, and together count once
    map_power: float = 0.5  # on a map's prior in that time; any more lets a wrong map drag the fix
    learning_s: float = 20.0  # the memory of the noise levels
    most_code_scale: float = 10.0  # on the reported sigmas
    most_rate_scale: float = 3.0  # on the rates' sigmas; any more would let reflections in
    lasting_share: float = 0.3  # of a range's variance that no averaging removes
    most_lasting_m: float = 8.0  # with a poor view of the sky, the cloud's own growth takes over


SETTINGS = {
    "pf": ParticleSettings(split_weights=False),
    "mw-pf": ParticleSettings(),
    "soft-pf": ParticleSettings(soft_faults=True, variance_lag=4),
}
