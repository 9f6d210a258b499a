"""The kernel at the heart of every mode: one satellite's samples times its replica, at several lags.

A replica table holds one period of the code at the sample rate, once for every fraction of a sample:
`table[phase, n]` is the code `n + phase / phases − margin` samples after its start. Any delay is then a
row and an offset, and a correlation is a plain dot product.
"""

import math

import numpy as np

from coopnav.kernel import Table, Vector, kernel
from coopnav.receiver.mixing import fill_carrier

REPLICA_LEVEL = 127


@kernel(fastmath=True)
def fill_replica(table: Table, code: Table, margin: int, chips_per_sample: float, ramp_chips: float) -> None:
    """The chips, with each edge a straight ramp of `ramp_chips`, at most one chip."""
    phases, columns = table.shape
    for phase in range(phases):
        for column in range(columns):
            chips = (column - margin + phase / phases) * chips_per_sample + len(code)
            edge = int(chips + 0.5)
            share = min(max((chips - edge) / ramp_chips + 0.5, 0.0), 1.0)
            before, after = code[(edge - 1) % len(code)], code[edge % len(code)]
            table[phase, column] = round(REPLICA_LEVEL * (before + share * (after - before)))


@kernel(fastmath=True)
def despread(
    in_phase: Table,
    quadrature: Table,
    table: Table,
    margin: int,
    nominal_period: float,
    lags: Vector,
    start: float,
    period: float,
    start_cycles: float,
    cycles_per_sample: float,
    sums: Table,
) -> None:
    """Fill `sums[period, lag]` for consecutive code periods, of which the first begins at sample `start`.

    Periods and lags are in samples; a positive lag is a later signal. The carrier has the phase `start_cycles`
    at `start`. A period that is not wholly inside the samples gives zeros.
    """
    phases, longest = len(table), int(period) + 2
    cosine, sine = np.empty(longest, np.float32), np.empty(longest, np.float32)
    wiped_re, wiped_im = np.empty(longest, np.float32), np.empty(longest, np.float32)
    fill_carrier(cosine, sine, cycles_per_sample)
    last = len(lags) - 1
    for index in range(len(sums)):
        begins = start + index * period
        first, end = math.ceil(begins), math.ceil(begins + period)
        if first < 0 or end > len(in_phase):
            sums[index].fill(0)
            continue
        i, q = in_phase[first:end], quadrature[first:end]
        for at in range(len(i)):
            wiped_re[at], wiped_im[at] = i[at] * cosine[at] - q[at] * sine[at], i[at] * sine[at] + q[at] * cosine[at]
        angle = -2 * math.pi * (start_cycles + cycles_per_sample * (first - start))
        turn = complex(math.cos(angle), math.sin(angle)) / (REPLICA_LEVEL * math.sqrt(nominal_period))
        # The table has no code Doppler, so it is aligned with the middle of the period.
        position = margin + first - begins + (nominal_period - period) / 2
        for lag in range(0, len(lags), 3):
            second, third = min(lag + 1, last), min(lag + 2, last)
            one, two, three = _three_sums(
                wiped_re[: len(i)],
                wiped_im,
                _row(table, round((position - lags[lag]) * phases)),
                _row(table, round((position - lags[second]) * phases)),
                _row(table, round((position - lags[third]) * phases)),
            )
            sums[index, lag], sums[index, second], sums[index, third] = one * turn, two * turn, three * turn


@kernel(inline=True)
def _row(table: Table, fine_position: int) -> Table:
    return table[fine_position % len(table), fine_position // len(table) :]


@kernel(fastmath=True)
def _three_sums(re: Table, im: Table, first: Table, second: Table, third: Table) -> tuple[complex, complex, complex]:
    """Three lags share each load of the samples."""
    re1 = im1 = re2 = im2 = re3 = im3 = np.float32(0)
    for at in range(len(re)):
        one, two, three = np.float32(first[at]), np.float32(second[at]), np.float32(third[at])
        re1, im1 = re1 + re[at] * one, im1 + im[at] * one
        re2, im2 = re2 + re[at] * two, im2 + im[at] * two
        re3, im3 = re3 + re[at] * three, im3 + im[at] * three
    return complex(re1, im1), complex(re2, im2), complex(re3, im3)
