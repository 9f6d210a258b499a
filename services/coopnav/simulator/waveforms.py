"""The kernel of the sample simulator: one path of one satellite, added to a block of samples."""

import math

import numpy as np

from coopnav.kernel import Table, kernel
from coopnav.receiver.mixing import fill_carrier

_RUN = 1024  # short enough for float32 to hold a code position to a thousandth of a point


@kernel(fastmath=True)
def add_path(
    in_phase: Table,
    quadrature: Table,
    wave: Table,
    period: int,
    first_point: float,
    points_per_sample: float,
    first_cycles: float,
    cycles_per_sample: float,
    amplitude: float,
) -> None:
    """Add `amplitude · wave · exp(j2π·phase)`. `wave` is a code of `period` points, twice over."""
    cosine, sine = np.empty(_RUN, np.float32), np.empty(_RUN, np.float32)
    code = np.empty(_RUN, np.float32)
    fill_carrier(cosine, sine, -cycles_per_sample)
    step = np.float32(points_per_sample)
    for start in range(0, len(in_phase), _RUN):
        position = (first_point + points_per_sample * start) % period
        ahead, fraction = wave[int(position) :], np.float32(position % 1.0)
        i, q = in_phase[start : start + _RUN], quadrature[start : start + _RUN]
        for at in range(len(i)):
            point = fraction + step * np.float32(at)
            left = np.uint32(point)
            code[at] = ahead[left] + (point - np.float32(left)) * (ahead[left + np.uint32(1)] - ahead[left])
        angle = 2 * math.pi * ((first_cycles + cycles_per_sample * start) % 1.0)
        re, im = np.float32(amplitude * math.cos(angle)), np.float32(amplitude * math.sin(angle))
        for at in range(len(i)):
            i[at] += code[at] * (cosine[at] * re - sine[at] * im)
            q[at] += code[at] * (cosine[at] * im + sine[at] * re)
