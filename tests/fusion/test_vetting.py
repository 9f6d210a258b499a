"""Blunders of a whole log, made in a real drive's records."""

from dataclasses import replace
from itertools import islice

import pytest

from coopnav.errors import Diagnostics
from coopnav.formats.sources import read_records
from coopnav.fusion.engine import Engine
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.time import SECOND_NS
from tests.support.logs import F9P, TST_NAVIGATION
from tests.support.outside import recording


@pytest.fixture(scope="module")
def records():
    return list(islice(read_records([recording(F9P), recording(TST_NAVIGATION)], Diagnostics()), 200))


def solve(records, spoil=lambda epoch: epoch):
    engine = Engine()
    fixes = [fix for record in records for fix in engine.push(spoil(record) if isinstance(record, Epoch) else record)]
    return fixes, engine


def reverse_doppler(epoch):
    signals = epoch.signals.copy()
    signals["doppler_hz"] *= -1
    return replace(epoch, signals=signals)


def test_doppler_with_the_wrong_sign_gives_the_same_fixes_and_a_warning(records):
    (expected, clean), (fixes, engine) = solve(records), solve(records, reverse_doppler)
    assert repr(fixes) == repr(expected) and len(fixes) > 50 and not clean.diagnostics.warnings
    assert "wrong sign" in engine.diagnostics.warnings[0]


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
