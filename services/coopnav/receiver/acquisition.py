"""Finding satellites with no knowledge of the sky, behind an oscillator that may be far off."""

from collections.abc import Mapping, Sequence

import numpy as np

from coopnav.receiver.codes import Signal
from coopnav.receiver.detection import Detection, refine
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.search import Dwell, Hit, search
from coopnav.receiver.settings import FALSE_ALARM, MAX_OFFSET_PPM

COLD_DWELL = Dwell(4, 0.06)
SKY_DOPPLER_HZ = 5500.0
"""The most that a satellite's motion and a road vehicle's give."""

GLANCE = Dwell(1, 0.008)  # finds 40 dB-Hz, at a seventh of the cost for each kilohertz
_RING_HZ = 20_000.0
_NOTABLE_SMEAR_CHIPS = 0.25
_MIRROR_SIGMAS = 5.0


def acquire(
    samples: Baseband, signal: Signal, max_offset_ppm: float = MAX_OFFSET_PPM, false_alarm: float = FALSE_ALARM
) -> list[Detection]:
    """Every satellite that the first samples show, strongest first."""
    everywhere = dict.fromkeys(signal.satellites, 0.0)
    reach_hz = SKY_DOPPLER_HZ + max_offset_ppm * 1e-6 * signal.carrier_hz
    anchor = find_anchor(samples, signal, GLANCE, everywhere, reach_hz)
    if not anchor:
        return acquire_near(samples, signal, signal.satellites, 0.0, 2 * SKY_DOPPLER_HZ, 0.0, false_alarm)
    dopplers_hz = [hit.replica.doppler_hz for hit in anchor]
    low_hz, high_hz = max(dopplers_hz) - 2 * SKY_DOPPLER_HZ, min(dopplers_hz) + 2 * SKY_DOPPLER_HZ
    centre_hz = (low_hz + high_hz) / 2
    tuning_hz = choose_tuning(samples, signal, COLD_DWELL, anchor[0], centre_hz) if low_hz * high_hz > 0 else 0.0
    half_hz = max((high_hz - low_hz) / 2, SKY_DOPPLER_HZ)
    return acquire_near(samples, signal, signal.satellites, centre_hz, half_hz, tuning_hz, false_alarm)


def acquire_near(
    samples: Baseband,
    signal: Signal,
    satellites: Sequence[int],
    centre_hz: float,
    half_hz: float,
    tuning_hz: float,
    false_alarm: float = FALSE_ALARM,
) -> list[Detection]:
    """Those of `satellites` whose Doppler lies within `half_hz` of `centre_hz`."""
    spans_hz = dict.fromkeys(satellites, (centre_hz - half_hz, centre_hz + half_hz))
    return refine(samples, signal, COLD_DWELL, search(samples, signal, COLD_DWELL, spans_hz, tuning_hz, false_alarm))


def find_anchor(
    samples: Baseband, signal: Signal, dwell: Dwell, expected_hz: Mapping[int, float], reach_hz: float
) -> list[Hit]:
    """Search outward from the expected Dopplers, in rings, until something is found. That reveals the oscillator."""
    inner_hz = min(_RING_HZ / 2, reach_hz)
    rings = [(-inner_hz, inner_hz)]
    for start_hz in np.arange(inner_hz, reach_hz, _RING_HZ):
        end_hz = min(start_hz + _RING_HZ, reach_hz)
        rings += [(start_hz, end_hz), (-end_hz, -start_hz)]
    for low_hz, high_hz in rings:
        spans_hz = {satellite: (hz + low_hz, hz + high_hz) for satellite, hz in expected_hz.items()}
        if hits := search(samples, signal, dwell, spans_hz, false_alarm=FALSE_ALARM / len(rings)):
            return _on_main_lobe(samples, signal, dwell, hits)
    return []


def _on_main_lobe(samples: Baseband, signal: Signal, dwell: Dwell, hits: list[Hit]) -> list[Hit]:
    """A strong satellite just outside a ring shows inside it by a side lobe."""
    around = {hit.replica.satellite: hit.replica.doppler_hz for hit in hits}
    spans_hz = {satellite: (hz - SKY_DOPPLER_HZ, hz + SKY_DOPPLER_HZ) for satellite, hz in around.items()}
    return search(samples, signal, dwell, spans_hz) or hits


def choose_tuning(samples: Baseband, signal: Signal, dwell: Dwell, anchor: Hit, offset_hz: float) -> float:
    """Zero if an offset comes from the oscillator, which stretches the code too; the offset if only from the tuner."""
    if abs(offset_hz) / signal.carrier_hz * signal.chip_rate_hz * dwell.duration_s < _NOTABLE_SMEAR_CHIPS:
        return 0.0
    doppler_hz, half_hz = anchor.replica.doppler_hz, GLANCE.bin_hz(signal)
    spans_hz = {anchor.replica.satellite: (doppler_hz - half_hz, doppler_hz + half_hz)}

    def strength(tuning_hz: float) -> float:
        return max((hit.strength for hit in search(samples, signal, dwell, spans_hz, tuning_hz)), default=0.0)

    return max((0.0, offset_hz), key=strength)


def is_mirrored(detections: Sequence[Detection], signal: Signal) -> bool:
    """Whether the codes drift against their carriers, as they do when Q has the wrong sign.

    A replica then runs at minus the true rate, so its code slips at twice the Doppler, in metres.
    """
    if len(detections) < 3:
        return False
    weights = np.array([each.slip_sigma_mps**-2 for each in detections])
    rates = np.array([2 * each.replica.doppler_hz * signal.wavelength_m for each in detections])
    rates -= weights @ rates / weights.sum()
    information = weights @ rates**2
    slope = weights @ (rates * [each.slip_mps for each in detections]) / max(information, 1e-12)
    return bool(0.6 < slope < 1.5 and slope * information**0.5 > _MIRROR_SIGMAS)
