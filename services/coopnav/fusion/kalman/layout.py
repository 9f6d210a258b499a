"""Where each quantity is in the Kalman state."""

from coopnav.fusion.estimate import PVT_SIZE

ACCELERATION = PVT_SIZE
"""The state starts as `Estimate.pvt` does, and goes on with the ECEF acceleration."""
PREVIOUS = ACCELERATION + 3
"""A copy of the PVT at the last fix, for differenced carrier phase, standstill and smoothing."""
PHASE_CLOCK = PREVIOUS + PVT_SIZE
"""By how much the carrier's clock moved more than the code's since the last fix."""
IONOSPHERE = PHASE_CLOCK + 1
"""What the ionosphere model misses on L1: the vertical delay, then its east and north gradients."""
FIXED_STATES = IONOSPHERE + 3

REFERENCE_GROUP = 1
"""The clock is that of GPS L1. Every other group of signals has a delay state, whose key is the group."""
SATELLITE_KEYS = 100
"""A satellite's lasting range bias has this key plus the satellite."""
OTHER_KEYS = 1000
"""Keys from here on belong to other sensors, and the GNSS updates leave them in place."""
