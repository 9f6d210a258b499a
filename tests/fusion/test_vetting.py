"""Blunders of a whole log, made in a real drive's records."""

import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.sources import read_records
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.time import SECOND_NS
from coopnav.simulator.routes import Circle
from tests.support.driving import altered, drive, push
from tests.support.logs import F9P, TST_NAVIGATION
from tests.support.outside import recording


@pytest.fixture(scope="module")
def records():
    return list(islice(read_records([recording(F9P), recording(TST_NAVIGATION)], Diagnostics()), 200))


def solve(records, spoil=lambda epoch: epoch):
    engine = Engine()
    fixes = [fix for record in records for fix in engine.push(spoil(record) if isinstance(record, Epoch) else record)]
    return fixes, engine


def doppler_times(factor):
    def spoil(epoch):
        signals = epoch.signals.copy()
        signals["doppler_hz"] *= factor
        return replace(epoch, signals=signals)

    return spoil


reverse_doppler = doppler_times(-1)


def test_doppler_with_the_wrong_sign_gives_the_same_fixes_and_a_warning(records):
    (expected, clean), (fixes, engine) = solve(records), solve(records, reverse_doppler)
    assert repr(fixes) == repr(expected) and len(fixes) > 50 and not clean.diagnostics.warnings
    assert "wrong sign" in engine.diagnostics.warnings[0]


@pytest.mark.parametrize("factor", [0.19, -0.19, 10], ids=["m/s", "range rate", "tenths of a hertz"])
def test_doppler_in_another_unit_gives_the_fixes_of_none_and_one_warning(records, factor):
    (expected, _), (fixes, engine) = solve(records, doppler_times(math.nan)), solve(records, doppler_times(factor))
    assert repr(fixes) == repr(expected)
    [warning] = engine.diagnostics.warnings
    assert "contradicts the rate of the pseudoranges" in warning


def test_doppler_is_used_again_once_it_is_right_and_a_restored_engine_knows_the_verdict():
    steps, engine, fixes = drive(40), Engine(), []
    steps[:10] = [altered(step, doppler_times(0.19)(step.epoch).signals) for step in steps[:10]]
    for step in steps:
        fixes += push(engine, [step])
        engine, old = Engine(), engine
        engine.navigation.restore(old.navigation.snapshot())
        engine.restore(old.snapshot())
    assert repr(fixes) == repr(push(Engine(), steps))
    speeds_mps = [fix.vel_east_mps for fix in push(Engine(Options(filter="wls")), steps)]
    assert np.isnan(speeds_mps[:10]).all() and np.isfinite(speeds_mps[20:]).all()


def test_the_doppler_of_an_aircraft_is_believed_after_its_first_epoch():
    engine = Engine(Options(filter="wls"))
    fixes = push(engine, drive(40, route=Circle(radius_m=20_000, speed_mps=250)))
    assert [math.hypot(fix.vel_east_mps, fix.vel_north_mps) for fix in fixes[1:]] == pytest.approx([250] * 39, abs=1)
    assert not engine.diagnostics.warnings


def test_the_sign_is_remembered_for_epochs_too_poor_to_show_it(records):
    *earlier, last = records
    poor, results = replace(last, signals=last.signals[:4]), []
    for spoil in (replace, reverse_doppler):
        _, engine = solve(earlier, spoil)
        resumed = Engine()
        resumed.navigation.restore(engine.navigation.snapshot())
        resumed.restore(engine.snapshot())
        results.append(resumed.push(spoil(poor)))
    assert results[0] and repr(results[0]) == repr(results[1])


@pytest.mark.parametrize(("shift_s", "said"), [(-18, "s later. The tags seem to be UTC"), (1, "s earlier")])
def test_wrong_time_tags_give_no_fix_and_say_by_how_much(records, shift_s, said):
    fixes, engine = solve(records, lambda epoch: replace(epoch, time_ns=epoch.time_ns + shift_s * SECOND_NS))
    assert not fixes and any(said in warning for warning in engine.diagnostics.warnings)


def test_one_range_that_is_kilometres_long_is_not_taken_for_a_wrong_time(records):
    def lengthen_one(epoch):
        signals = epoch.signals.copy()
        signals["code_m"][epoch.time_ns // SECOND_NS % len(signals)] += 5000
        return replace(epoch, signals=signals)

    assert len(solve(records, lengthen_one)[0]) == len(solve(records)[0])


def test_fixes_stop_at_the_epoch_where_the_tags_jump(records):
    jump_ns = [record.time_ns for record in records if isinstance(record, Epoch)][40]
    fixes, _ = solve(
        records, lambda epoch: replace(epoch, time_ns=epoch.time_ns + SECOND_NS * (epoch.time_ns >= jump_ns))
    )
    assert len(fixes) == 40
