import random

import pytest

from coopnav.gnss.ephemeris import Klobuchar, Message
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.schedule import NavigationSchedule
from coopnav.gnss.time import SECOND_NS
from tests.support.orbits import TOE_NS, glonass, kepler

HOUR_NS = 3600 * SECOND_NS


def chosen_toe_h(records, at_h):
    orbit = NavigationStore(records).orbit(records[0].satellite, TOE_NS + round(at_h * HOUR_NS))
    return None if orbit is None else (orbit["toe_ns"] - TOE_NS) / HOUR_NS


def test_gps_takes_the_nearest_ephemeris_and_galileo_the_last_begun():
    assert chosen_toe_h([kepler("G05"), kepler("G05", TOE_NS + HOUR_NS)], 0.9) == 1
    assert chosen_toe_h([kepler("E05"), kepler("E05", TOE_NS + HOUR_NS)], 0.9) == 0


@pytest.mark.parametrize(("ephemeris", "hours"), [(kepler("G05"), 2), (glonass(), 0.5), (kepler("E05"), 4)])
def test_an_ephemeris_expires(ephemeris, hours):
    assert chosen_toe_h([ephemeris], hours - 0.01) == 0
    assert chosen_toe_h([ephemeris], hours + 0.01) is None


def test_an_older_healthy_ephemeris_does_not_hide_that_a_satellite_has_failed():
    assert chosen_toe_h([kepler("G05"), kepler("G05", TOE_NS + HOUR_NS, health=63)], 1) is None


def test_galileo_without_a_promised_accuracy_is_not_used_but_qzss_with_its_spare_bit_is():
    assert chosen_toe_h([kepler("E05", accuracy_m=-1.0)], 0.1) is None
    assert chosen_toe_h([kepler("J02", health=1)], 0.1) == 0


def test_the_store_stays_small_and_a_repeat_changes_nothing():
    store = NavigationStore(kepler("G05", TOE_NS + hour * HOUR_NS) for hour in range(50))
    revision = store.revision
    store.add(kepler("G05", TOE_NS + 49 * HOUR_NS))
    assert (len(store.orbits), store.revision) == (3, revision)


@pytest.mark.parametrize("seed", range(3))
def test_the_schedule_keeps_the_right_orbit_at_hand_whatever_the_order_of_the_file(seed):
    gps = [kepler("G05", TOE_NS + hour * HOUR_NS) for hour in range(0, 24, 2)]
    galileo = [kepler("E05", TOE_NS + n * HOUR_NS // 6, message=kind) for n in range(144) for kind in (0, 1)]
    ionospheres = [Klobuchar((n * 1e-9, 0, 0, 0), (9e4, 0, 0, 0), TOE_NS + n * HOUR_NS) for n in range(1, 24)]
    records = gps * 2 + galileo + ionospheres
    random.Random(seed).shuffle(records)
    schedule, store = NavigationSchedule(records), NavigationStore()
    for minute in range(303, 1300, 10):
        now_ns = TOE_NS + minute * 60 * SECOND_NS
        for record in schedule.due(now_ns):
            store.add(record)
        assert abs(store.orbit(gps[0].satellite, now_ns)["toe_ns"] - now_ns) <= HOUR_NS
        orbit = store.orbit(galileo[0].satellite, now_ns)
        assert (now_ns - orbit["toe_ns"], orbit["message"]) == (180 * SECOND_NS, Message.LEGACY)
        assert store.klobuchar[0] == pytest.approx(minute // 60 * 1e-9)
