"""What is assumed of UWB ranges. One set serves every input; docs/uwb.md says how it was chosen."""

from typing import NamedTuple

OBSERVABLE_S = 0.1
"""The offset counts as observed once its sigma is below this, a fifth of the prior's."""
CHECKING_ANCHORS = 3
"""On a level road two anchors give a position, and a third checks it."""


class RangeModel(NamedTuple):
    """Each error is a standard deviation."""

    noise_m: float = 0.1  # at first; it is then learned between the next two
    least_noise_m: float = 0.03
    most_noise_m: float = 0.5
    jitter_s: float = 0.002  # of a single stamp
    long_width: float = 3.0  # a residual of this many sigmas weighs half; blocking can only lengthen a range
    short_width: float = 4.0
    offset_s: float = 0.5
    offset_wander_s: float = 0.0005  # in one second
    drift: float = 2e-4  # of the stamping clock, in seconds a second
    drift_lasts_s: float = 600.0
    bias_m: float = 0.15  # of all ranges: the tag's antenna delay
    scale: float = 0.004  # the leading edge is found later in a weaker signal
    anchor_bias_m: float = 0.05  # its own antenna delay and survey
    biases_last_s: float = 1800.0
    pattern_m: float = 0.08  # of all ranges, as the tag's antenna turns
    multipath_m: float = 0.04  # of one anchor's ranges
    passing_lasts_m: float = 12.0  # these two renew themselves over this distance,
    passing_lasts_s: float = 60.0  # or this time at rest
    forward_m: float = 0.5  # a lever arm that was not declared
    left_m: float = 0.03  # a wider prior lets these two take up the errors of anchors close together
    up_m: float = 0.03
    declared_arm_m: float = 0.02  # one that was measured with a tape
    least_speed_mps: float = 0.1  # below this and
    speed_sigmas: float = 4.0  # this many sigmas of the speed, the vehicle may be standing
    heading_sigmas: float = 2.0  # enough to go on following a heading
    steady_sigmas: float = 3.0  # a speed that changes by less than these sigmas and this share may be steady,
    steady_share: float = 0.02
    most_steady_share: float = 0.06  # but not one that changes by more than this
    slowing_s: float = 2.0  # the speed's sigma over this time is the least noise of a range that may move the offset,
    most_slowing_m: float = 0.18  # up to this
