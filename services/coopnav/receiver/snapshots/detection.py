"""From a snapshot and a prior, however wide, to a rough solution that the satellites agree on."""

from dataclasses import replace

import numpy as np

from coopnav.fusion.estimate import CLOCK_DRIFT
from coopnav.receiver.acquisition import choose_tuning, find_anchor
from coopnav.receiver.frontend import Baseband
from coopnav.receiver.sky import Sky
from coopnav.receiver.snapshots.candidates import dwell_for, find_candidates
from coopnav.receiver.snapshots.collective import Agreement, agree
from coopnav.receiver.snapshots.conditioning import Conditioned
from coopnav.receiver.state import TUNING, Solution, variances_along

_SPAN_SIGMAS = 3.5
_SATELLITE_MPS, _SATELLITE_M = 4000.0, 2e7  # its speed and distance, which tell how far a range stays linear
_LINEAR_M = 20.0
_WIDE, _NARROW = (400, 400), (60, 40)  # candidates of a satellite, and terms of the mixture
_ANCHORS, _ANCHOR_S = 4, 0.024


def detect(snapshot: Conditioned, prior: Solution, sky: Sky) -> Agreement | None:
    signal, view = sky.signal, sky.view(prior)
    if not len(view.sights):
        return None
    reach_m = np.sqrt(np.diag(prior.covariance)[:3].max()) + _SATELLITE_MPS * prior.time_sigma_s
    slack_m = reach_m**2 / (2 * _SATELLITE_M)
    most, terms = _WIDE if slack_m > _LINEAR_M else _NARROW
    spans_hz = _SPAN_SIGMAS * np.sqrt(variances_along(view.rate_design, prior.covariance)) / signal.wavelength_m
    dwell = dwell_for(snapshot.duration_s, signal.period_s)
    candidates = find_candidates(_unpadded(snapshot), dwell, view, spans_hz, most)
    found = agree(candidates, prior, view, slack_m, terms)
    if slack_m > _LINEAR_M:
        again = sky.view(found.solution, view.satellites.tolist())
        if len(again.sights) == len(candidates):
            found = agree(candidates, prior, again, _LINEAR_M, terms)
    return found


def retuned(snapshot: Conditioned, prior: Solution, sky: Sky) -> Solution | None:
    """The prior with the oscillator's offset that a high satellite shows, if one can be found by itself."""
    signal, view, samples = sky.signal, sky.view(prior), _unpadded(snapshot)
    highest = np.argsort(-view.sights["elevation_rad"])[:_ANCHORS]
    expected_hz = dict(zip(view.satellites[highest].tolist(), view.dopplers_hz[highest].tolist(), strict=True))
    glance = dwell_for(min(snapshot.duration_s, _ANCHOR_S), signal.period_s)
    reach_hz = sky.settings.max_offset_ppm * 1e-6 * signal.carrier_hz
    if not (expected_hz and (anchor := find_anchor(samples, signal, glance, expected_hz, reach_hz))):
        return None
    offset_hz = anchor[0].replica.doppler_hz - expected_hz[anchor[0].replica.satellite]
    mean, whole = prior.mean.copy(), dwell_for(snapshot.duration_s, signal.period_s)
    mean[CLOCK_DRIFT] -= offset_hz * signal.wavelength_m
    mean[TUNING] = choose_tuning(samples, signal, whole, anchor[0], offset_hz) * signal.wavelength_m
    return replace(prior, mean=mean)


def _unpadded(snapshot: Conditioned) -> Baseband:
    return snapshot.samples.between(0, round(snapshot.duration_s * snapshot.samples.rate_hz) + 2)
