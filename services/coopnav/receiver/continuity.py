"""Following one strong satellite's code phase through a recording, to see lost samples or a wrong rate."""

from dataclasses import dataclass

import numpy as np

from coopnav.receiver.codes import Signal
from coopnav.receiver.detection import Detection
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.search import Dwell, search

_PIECE = Dwell(2, 0.008)
_JUMP_CHIPS = 1.6  # three cells of the search
_NOTABLE_DRIFT_CHIPS = 1.5


@dataclass(frozen=True, slots=True)
class Continuity:
    jumps_s: list[float]
    rate_error_ppm: float  # how much faster the samples came than stated; 0 if that does not show


def check_continuity(samples: Baseband, signal: Signal, strongest: Detection) -> Continuity:
    replica = strongest.replica
    period, spans_hz = replica.period(signal, samples.rate_hz), {replica.satellite: (replica.doppler_hz,) * 2}
    size = round(_PIECE.duration_s * samples.rate_hz)
    times_s, phases = [], []
    for first in range(samples.first, samples.end - size - 2, size):
        for hit in search(samples.between(first, samples.end), signal, _PIECE, spans_hz, replica.tuning_hz, 1e-5):
            times_s.append((first + size / 2) / samples.rate_hz)
            phases.append((hit.replica.start - replica.start) / period)
    steps_chips = ((np.diff(phases) + 0.5) % 1 - 0.5) * signal.chips
    jumped = np.abs(steps_chips - (np.median(steps_chips) if len(steps_chips) else 0)) > _JUMP_CHIPS
    drift_chips, steady_s = steps_chips[~jumped].sum(), np.diff(times_s)[~jumped].sum()
    error_ppm = drift_chips / steady_s / signal.chip_rate_hz * 1e6 if abs(drift_chips) > _NOTABLE_DRIFT_CHIPS else 0.0
    return Continuity([(times_s[at] + times_s[at + 1]) / 2 for at in np.flatnonzero(jumped)], float(error_ppm))
