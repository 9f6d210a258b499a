"""The grid filter, and the prior of drivable areas that it shares with the particle filter."""

import json
import math
from dataclasses import replace

import numpy as np
import pymap3d
import pytest

from coopnav.errors import CoopnavError
from coopnav.fusion.drivable import DrivableArea
from coopnav.gnss.fix import Fix, Status
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.simulator.files import NAVIGATION_FILE
from coopnav.simulator.routes import Parked
from coopnav.simulator.sample_files import write_sample_simulation
from coopnav.simulator.samples import Echo, Fade, SampleScenario, simulate_samples
from tests.support.command import coopnav

PARKED = SampleScenario(seconds=2.0, route=Parked())
ORIGIN = PARKED.origin.lat_deg, PARKED.origin.lon_deg, PARKED.origin.height_m


def fixes(scenario, pieces, **settings):
    assistance = Assistance(scenario.broadcast(), scenario.start_ns, scenario.origin)
    outputs = Reception("made-up", scenario.radio.sampling, pieces, Settings(**settings), assistance)
    return ((each, outputs.receiver.navigator.filter) for each in outputs if isinstance(each, Fix))


def error_m(scenario, fix):
    true = scenario.place(fix.time_ns)
    return pymap3d.geodetic2enu(fix.lat_deg, fix.lon_deg, fix.height_m, true.lat_deg, true.lon_deg, true.height_m)


def street(west_m, east_m):
    corners = (west_m, -200), (east_m, -200), (east_m, 200), (west_m, 200), (west_m, -200)
    return [np.array([pymap3d.enu2geodetic(*corner, 0, *ORIGIN)[1::-1] for corner in corners])]


def test_the_grid_shrinks_with_the_posterior_and_has_grown_after_a_tunnel():
    scenario = SampleScenario(seconds=7.0, fades=[Fade(3.0, 5.0)])
    sizes_m, errors_m = {}, {}
    for fix, grid in fixes(scenario, simulate_samples(scenario), mode="grid"):
        if fix.status is Status.MEASURED:
            tenth = round((fix.time_ns - scenario.start_ns) * 1e-8)
            sizes_m[tenth], errors_m[tenth] = (
                np.abs(grid.lattice.offsets).max(),
                math.hypot(*error_m(scenario, fix)[:2]),
            )
    first, after = min(sizes_m), min(tenth for tenth in sizes_m if tenth > 45)
    assert sizes_m[first] > 2 * sizes_m[29] and sizes_m[after] > 1.2 * sizes_m[29]
    assert after <= 54 and max(errors_m[29], errors_m[68]) < 1.5


@pytest.fixture(scope="module")
def pulled_east():
    """Echoes lengthen the ranges of the satellites in the west."""
    first, _ = next(fixes(PARKED, simulate_samples(PARKED)))
    western = first.signals["satellite"][first.signals["azimuth_deg"] > 180].tolist()
    scenario = replace(PARKED, echoes=[Echo(satellite, 20.0, 0.5) for satellite in western])
    return scenario, list(simulate_samples(scenario))


@pytest.mark.parametrize("mode", ["bdpe", "grid"])
def test_a_street_holds_the_fix_against_echoes_but_a_distant_one_does_not_drag_it(pulled_east, mode):
    def east_m(area):
        *_, (fix, _) = fixes(*pulled_east, mode=mode, drivable=area and DrivableArea([area]))
        return error_m(pulled_east[0], fix)[0]

    free_m = east_m(None)
    assert free_m > 3.5
    assert east_m(street(-2, 2)) < 2.3
    assert east_m(street(-60, -40)) == pytest.approx(free_m, abs=0.1)


def test_a_mode_that_weighs_no_positions_refuses_the_prior():
    with pytest.raises(CoopnavError, match="cannot use --drivable"):
        Settings(mode="vector", drivable=DrivableArea([street(-2, 2)]))


def test_the_command_warns_of_a_map_with_latitude_and_longitude_exchanged(tmp_path):
    samples = write_sample_simulation(replace(PARKED, seconds=0.5), tmp_path)
    (tmp_path / "map").write_text(json.dumps({"type": "Polygon", "coordinates": [street(-2, 2)[0][:, ::-1].tolist()]}))
    assisted = "--nav", tmp_path / NAVIGATION_FILE, "--near", "48,11.6,0"
    result = coopnav("receive", samples, *assisted, "--mode", "grid", "--drivable", tmp_path / "map")
    assert "no fix came near its areas" in result.stderr
    assert len(result.stdout.splitlines()) > 3
