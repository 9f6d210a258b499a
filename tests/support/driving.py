"""A simulated car's steps, ways to spoil them, and what an engine makes of them."""

from dataclasses import replace

import numpy as np

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.frames import enu_axes_at
from coopnav.gnss.positions import Place
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_drive
from coopnav.simulator.observables import ReceiverModel
from coopnav.simulator.routes import CityDrive

OPEN = Scenario(city=OPEN_SKY)


def drive(seconds, scenario=OPEN, outages_s=(), route=None, **receiver):
    vehicle = Vehicle("car", route or CityDrive(), ReceiverModel(**receiver), outages_s)
    return list(simulate_drive(scenario, vehicle, seconds))


def altered(step, signals):
    epoch = replace(step.epoch, signals=signals)
    return replace(step, epoch=epoch, records=[*step.records[:-1], epoch])


def push(engine, steps):
    """Each step's fix, or None."""
    return [next(iter([fix for record in step.records for fix in engine.push(record)]), None) for step in steps]


def error_enu_m(fix, step):
    error_m = Place(fix.lat_deg, fix.lon_deg, fix.height_m).ecef_m() - step.truth.position_m
    return enu_axes_at(step.truth.position_m) @ error_m


def solve(name, steps):
    """The fixes, their horizontal errors and their DRMS; NaN where there is no fix."""
    fixes = push(Engine(Options(filter=name)), steps)
    figures = np.full((len(steps), 2), np.nan)
    for row, fix, step in zip(figures, fixes, steps, strict=True):
        if fix:
            row[:] = np.hypot(*error_enu_m(fix, step)[:2]), np.hypot(fix.sigma_east_m, fix.sigma_north_m)
    return fixes, *figures.T


def rms(values):
    return np.sqrt(np.mean(np.square(values)))
