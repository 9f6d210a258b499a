"""Kernels of the front end. Complex samples are float32 pairs."""

import math

import numpy as np

from coopnav.kernel import Table, kernel

_ROTATION_BLOCK = 512


@kernel(fastmath=True)
def fill_carrier(cosine: Table, sine: Table, cycles_per_sample: float) -> None:
    """exp(−j2π·f·n) from n = 0. Each half is the half before it, turned, so rounding errors stay few."""
    cosine[0], sine[0] = 1.0, 0.0
    done = 1
    while done < len(cosine):
        angle = -2 * math.pi * cycles_per_sample * done
        turn_re, turn_im = np.float32(math.cos(angle)), np.float32(math.sin(angle))
        later_re, later_im = cosine[done:], sine[done:]
        for at in range(min(done, len(later_re))):
            later_re[at] = cosine[at] * turn_re - sine[at] * turn_im
            later_im[at] = cosine[at] * turn_im + sine[at] * turn_re
        done *= 2


@kernel(fastmath=True)
def centre_and_scale(values: Table, is_complex: bool, q_sign: float, in_phase: Table, quadrature: Table) -> None:
    """Split into I and Q with no mean and unit power, as a gain control would."""
    count = len(in_phase)
    if is_complex:
        for at in range(count):
            in_phase[at], quadrature[at] = values[2 * at], values[2 * at + 1]
    else:
        for at in range(count):
            in_phase[at], quadrature[at] = values[at], 0.0
    sum_i = sum_q = power = 0.0
    for at in range(count):
        i, q = np.float64(in_phase[at]), np.float64(quadrature[at])
        sum_i, sum_q, power = sum_i + i, sum_q + q, power + i * i + q * q
    variance = power / count - (sum_i / count) ** 2 - (sum_q / count) ** 2
    gain = 1 / math.sqrt(variance) if variance > max(1e-9 * power / count, 1e-60) else 0.0
    mean_i, mean_q = np.float32(sum_i / count), np.float32(sum_q / count)
    gain_i, gain_q = np.float32(gain), np.float32(gain * q_sign)
    for at in range(count):
        in_phase[at], quadrature[at] = (in_phase[at] - mean_i) * gain_i, (quadrature[at] - mean_q) * gain_q


@kernel(fastmath=True)
def mix_down(in_phase: Table, quadrature: Table, first_cycles: float, cycles_per_sample: float) -> None:
    """Multiply by exp(−j2π·(first + f·n))."""
    cosine, sine = np.empty(_ROTATION_BLOCK, np.float32), np.empty(_ROTATION_BLOCK, np.float32)
    fill_carrier(cosine, sine, cycles_per_sample)
    for start in range(0, len(in_phase), _ROTATION_BLOCK):
        angle = -2 * math.pi * ((first_cycles + cycles_per_sample * start) % 1.0)
        turn_re, turn_im = np.float32(math.cos(angle)), np.float32(math.sin(angle))
        i, q = in_phase[start:], quadrature[start:]
        for at in range(min(_ROTATION_BLOCK, len(i))):
            re, im = cosine[at] * turn_re - sine[at] * turn_im, cosine[at] * turn_im + sine[at] * turn_re
            i[at], q[at] = i[at] * re - q[at] * im, i[at] * im + q[at] * re


@kernel(fastmath=True)
def decimate(values: Table, taps: Table, factor: int, filtered: Table) -> None:
    """filtered[k] = Σ taps[j]·values[k·factor + j], one phase of the input at a time so that it vectorises."""
    block = 2048
    phase_values = np.empty(block + len(taps), np.float32)
    for start in range(0, len(filtered), block):
        out = filtered[start : start + block]
        out.fill(0.0)
        for phase in range(factor):
            source = values[start * factor + phase :]
            for at in range(min(len(phase_values), (len(source) + factor - 1) // factor)):
                phase_values[at] = source[np.uint64(at * factor)]
            for tap in range(phase, len(taps), factor):
                weight, shifted = taps[tap], phase_values[tap // factor :]
                for at in range(len(out)):
                    out[at] += weight * shifted[at]
