"""Simulated samples through the receiver, and the errors of its fixes."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from coopnav.errors import Diagnostics
from coopnav.gnss.fix import Fix
from coopnav.gnss.positions import Place
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.simulator.samples import simulate_samples


@dataclass
class Outcome:
    """One entry a fix. `times_s` counts from the first sample, and `errors_m` is horizontal."""

    outputs: list
    fixes: list
    times_s: np.ndarray
    errors_m: np.ndarray
    drms_m: np.ndarray
    diagnostics: Diagnostics

    def between(self, from_s, until_s=np.inf):
        return (self.times_s >= from_s) & (self.times_s < until_s)

    @property
    def statuses(self):
        return np.array([str(fix.status) for fix in self.fixes])


def poor_assistance(scenario):
    """At the stated limits: 2 s and 49 km off."""
    origin = scenario.origin
    lat_deg, lon_deg, _ = pymap3d.enu2geodetic(35e3, -34e3, 0, origin.lat_deg, origin.lon_deg, 0)
    return Assistance(scenario.broadcast(), scenario.start_ns + 2_000_000_000, Place(lat_deg, lon_deg, 0))


def horizontal_error_m(fix, place):
    east, north, _ = pymap3d.geodetic2enu(fix.lat_deg, fix.lon_deg, 0, place.lat_deg, place.lon_deg, 0)
    return np.hypot(east, north)


def receive(scenario, mode="bdpe", assistance=None, pieces=None, settings=None):
    diagnostics, settings = Diagnostics(), Settings(mode=mode, **settings or {})
    pieces, assistance = pieces or simulate_samples(scenario), assistance or poor_assistance(scenario)
    outputs = list(Reception("sim", scenario.radio.sampling, pieces, settings, assistance, diagnostics))
    fixes = [output for output in outputs if isinstance(output, Fix)]
    return Outcome(
        outputs,
        fixes,
        np.array([(fix.time_ns - scenario.start_ns) / 1e9 for fix in fixes]),
        np.array([horizontal_error_m(fix, scenario.place(fix.time_ns)) for fix in fixes]),
        np.array([np.hypot(fix.sigma_east_m, fix.sigma_north_m) for fix in fixes]),
        diagnostics,
    )


def fixes_of(scenario):
    return receive(scenario).fixes
