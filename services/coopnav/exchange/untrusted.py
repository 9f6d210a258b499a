"""What is believed of a sender that has not been vouched for."""

import math
from dataclasses import replace

from coopnav.gnss.peers import PeerEpoch

LEAST_SIGMA_M = 2.0
"""An anonymous sender is never taken to know its place better than an ordinary receiver under an open sky."""


def unsurveyed(frame: PeerEpoch) -> PeerEpoch:
    """The frame as that of an ordinary vehicle, if it claims to be a station's."""
    return distrusted(frame) if frame.state and frame.state.surveyed else frame


def distrusted(frame: PeerEpoch) -> PeerEpoch:
    """The frame without any claim that would let it outweigh a vehicle's own estimate."""
    if (state := frame.state) is None:
        return frame
    east_m, north_m, up_m = (
        max(sigma_m, LEAST_SIGMA_M) for sigma_m in (state.sigma_east_m, state.sigma_north_m, state.sigma_up_m)
    )
    # A strong correlation would make the ellipse thin again. At this one, its shorter half-axis is the least sigma.
    most = math.sqrt((1 - (LEAST_SIGMA_M / east_m) ** 2) * (1 - (LEAST_SIGMA_M / north_m) ** 2))
    if abs(state.corr_east_north) > most:
        state = replace(state, corr_east_north=math.copysign(most, state.corr_east_north))
    return replace(
        frame, state=replace(state, sigma_east_m=east_m, sigma_north_m=north_m, sigma_up_m=up_m, surveyed=False)
    )
