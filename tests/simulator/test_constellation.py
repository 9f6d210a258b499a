import math

import numpy as np
import pytest

from coopnav.errors import CoopnavError
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS, from_calendar
from coopnav.simulator.constellation import Constellation
from coopnav.simulator.sky import Sky

WEEK_END = from_calendar(2025, 5, 31, 23)


@pytest.mark.parametrize("change_ns", [WEEK_END, WEEK_END + 7200 * SECOND_NS, from_calendar(2060, 1, 1, 5)])
def test_true_orbits_and_clocks_do_not_jump_when_the_ephemerides_change(change_ns):
    constellation = Constellation()
    old, new = constellation.exact(change_ns - 1), constellation.exact(change_ns)
    assert old[0].toe_ns != new[0].toe_ns
    for before, after in zip(old, new, strict=True):
        jump = NavigationStore([before]).state(before.satellite, change_ns)
        jump -= NavigationStore([after]).state(after.satellite, change_ns)
        assert np.abs(jump[:3]).max() < 0.005 and abs(jump[6]) < 1e-11


@pytest.mark.parametrize("place", [Place(0, 10, 0), Place(45, -120, 0), Place(-89, 0, 2800)])
def test_gps_alone_shows_a_realistic_number_of_satellites_all_day(place):
    sky = Sky((System.GPS,), place.ecef_m(), seed=3, errors=False)
    counts = [len(set(sky.at(WEEK_END + hour * 3600 * SECOND_NS)[1]["satellite"])) for hour in range(24)]
    assert min(counts) >= 6 and 8 <= np.mean(counts) <= 12


def test_broadcast_values_are_whole_steps_of_the_gps_message():
    for orbit in Constellation([System.GPS], errors=True).broadcast(WEEK_END)[1:]:
        steps = [orbit.mean_anomaly_rad / math.pi * 2**31, orbit.sqrt_semi_major * 2**19, orbit.clock_bias_s * 2**31]
        assert steps == pytest.approx(np.round(steps), abs=1e-5)
        assert orbit.toe_ns % (16 * SECOND_NS) == 0


def test_a_system_that_is_not_simulated_is_refused():
    with pytest.raises(CoopnavError, match=r"GPS .* Galileo .* BeiDou"):
        Constellation([System.GLONASS])
