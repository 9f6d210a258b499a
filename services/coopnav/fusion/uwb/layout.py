"""The states that UWB adds to a Kalman track, as one block, and what is remembered beside them."""

import numpy as np

from coopnav.fusion.kalman.layout import OTHER_KEYS

BLOCK_KEY = OTHER_KEYS
"""The key of the block's first state. The others follow it in key and in place, and all lie below 2000."""

OFFSET, DRIFT, ARM = range(3)
"""The arm leads from the GNSS antenna to the tag: forward, left and up. Until a heading is known, forward is north."""
BIAS, SCALE, PATTERN, KNOTS = range(ARM + 3, ARM + 7)
"""The knots are position and velocity at two earlier instants, the older first. Ranges fall between them."""
SEATS = KNOTS + 12
"""From here each anchor in range has a lasting bias and a multipath state."""
MAX_SEATS = 12

MEMORY = np.dtype(
    [
        ("time_ns", "i8"),  # to which the states were aged
        ("knots_ns", "i8", 2),
        ("knot_accelerations_mps2", "f8", (2, 3)),
        ("axes", "f8", (3, 3)),  # forward, left and up, in ECEF
        ("frozen", "i8"),  # without GNSS the path is the tag's, on the ranges' time, and the arm keeps its direction
        ("frozen_axes", "f8", (3, 3)),
        ("timing", "f8", BIAS),  # the offset, its drift and the arm, as they stand while they cannot be observed
        ("timing_covariance", "f8", (BIAS, BIAS)),
        ("speed_mps", "f8"),  # at the last fix; negative if it may have been standing
        ("moving_s", "f8"),  # for how long it has surely moved
        ("declared_m", "f8", 3),  # the arm that the user gave; NaN if none
        ("headed", "i8"),  # whether the vehicle has moved, so that its axes are known
        ("drives", "i8"),  # whether it has gone as fast as a road vehicle, which cannot turn on the spot
        ("reversed_m", "f8"),  # driven backwards at a stretch
        ("steady_mps", "f8"),  # the speed when it last changed beyond doubt,
        ("steady_within_mps", "f8"),  # and that doubt
        ("speed_sigma_mps", "f8"),
        ("least_m2", "f8"),  # of a range's variance at this fix
        ("noise_m2", "f8"),
        ("short_share", "f8"),  # of recent ranges, those rejected as too short
        ("rejected_share", "f8"),
        ("ranged_ns", "i8"),  # when a range was last applied
        ("searched_ns", "i8"),  # when other places were last tried
        ("seats", "i8"),
        ("anchors", "i8", MAX_SEATS),
        ("heard_ns", "i8", MAX_SEATS),
        ("fitted_ns", "i8", MAX_SEATS),
        ("shift_m", "f8", 3),  # from the antenna to the point that the last fix reported
        ("offset_s", "f8"),  # as last reported: the prior of a track that starts afresh
        ("offset_sigma_s", "f8"),
    ]
)
