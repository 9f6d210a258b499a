"""How the engine takes ranges: in any batches, late, damaged, and across a snapshot."""

from dataclasses import astuple, replace

import numpy as np
import pytest
from uwb_trials import Trial

from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.fix import Status
from coopnav.gnss.positions import Place
from coopnav.gnss.time import SECOND_NS
from coopnav.gnss.uwb import UWB_RANGE, Anchor, UwbRanges
from coopnav.runtime.snapshots import snapshot_from_wire, snapshot_to_wire
from coopnav.simulator.routes import Parked
from coopnav.simulator.uwb import TagModel

TUNNEL = Trial(seconds=30, rate_hz=2, outage_s=(12, 22))
TRIALS = {
    "tight": TUNNEL,
    "loose": replace(TUNNEL, positions_m=(0.5, 0.1)),
    "alone": replace(TUNNEL, seconds=10, outage_s=(0, 10)),
}


def exactly(fixes):
    return [repr(astuple(replace(fix, signals=None))) for fix in fixes]


def one_by_one(records):
    for record in records:
        if isinstance(record, UwbRanges):
            yield from (UwbRanges(record.ranges[at : at + 1]) for at in range(len(record.ranges)))
        else:
            yield record


def joined_and_reversed(records):
    held = []
    for record in [*records, None]:
        if isinstance(record, UwbRanges):
            held.append(record.ranges)
            continue
        yield from [UwbRanges(np.concatenate(held)[::-1])] if held else []
        yield from [record] if record else []
        held = []


def restamped(records, shift_s):
    """Arriving when they did, with other stamps."""
    for record in records:
        if isinstance(record, UwbRanges):
            record = UwbRanges(record.ranges.copy())
            record.ranges["time_ns"] += shift_s * SECOND_NS
        yield record


def with_extra(trial, second, *rows):
    records = trial.records()
    time_ns = trial.scenario.start_ns + second * SECOND_NS
    at = next(at for at, record in enumerate(records) if isinstance(record, Epoch) and record.time_ns >= time_ns)
    extra = np.array([(time_ns + round(after_s * SECOND_NS), *rest) for after_s, *rest in rows], UWB_RANGE)
    return [*records[:at], UwbRanges(extra), *records[at:]]


@pytest.mark.parametrize("trial", TRIALS.values(), ids=TRIALS)
def test_the_fixes_do_not_depend_on_how_the_ranges_are_batched(trial):
    records = trial.records()
    fixes = exactly(trial.run(records).fixes)
    assert len(fixes) > 50
    assert exactly(trial.run(one_by_one(records)).fixes) == fixes
    assert exactly(trial.run(joined_and_reversed(records)).fixes) == fixes


@pytest.mark.parametrize(("trial", "name"), [*((trial, "robust") for trial in TRIALS.values()), (TUNNEL, "raim")])
def test_an_engine_resumed_after_every_record_goes_on_bit_for_bit(trial, name):
    records, fixes, engine = trial.records(), [], Engine(Options(filter=name))
    for record in records:
        fixes += engine.push(record)
        before, engine = engine, Engine(Options(filter=name))
        engine.navigation.restore(before.navigation.snapshot())
        engine.restore(snapshot_from_wire(snapshot_to_wire(before.snapshot())))
    assert exactly(fixes) == exactly(trial.run(records, filter=name).fixes)


def test_ranges_that_come_up_to_a_second_late_and_out_of_order_still_count():
    trial, random = Trial(seconds=50, rate_hz=5), np.random.default_rng(1)
    arrivals, now_ns = [], 0
    for record in one_by_one(trial.records()):
        now_ns = record.time_ns if isinstance(record, Epoch | UwbRanges) else now_ns
        arrivals.append((now_ns + isinstance(record, UwbRanges) * random.uniform(0, 1e9), len(arrivals), record))
    outcome = trial.run(record for *_, record in sorted(arrivals))
    assert outcome.rms_m(20) < 0.15 and outcome.fixes[-1].uwb_offset_s == pytest.approx(0.1, abs=0.015)
    assert set(outcome.diagnostics.skipped) <= {"blocked UWB range"}


def test_an_epoch_that_is_a_second_slower_than_the_ranges_is_waited_for():
    records = replace(TUNNEL, outage_s=(0, 0)).records()
    slow = [record for record in records if not isinstance(record, UwbRanges)]
    timed = [(getattr(r, "time_ns", 0) + SECOND_NS * isinstance(r, Epoch), at, r) for at, r in enumerate(records)]
    outcome = TUNNEL.run(record for *_, record in sorted(timed))
    assert (
        sum(fix.satellites > 4 for fix in outcome.fixes) >= sum(isinstance(r, Epoch) for r in slow) - 2
    )  # the first second


def test_epochs_that_were_held_up_for_ten_seconds_are_dropped_and_time_never_runs_back():
    records, start_ns = replace(TUNNEL, outage_s=(0, 0)).records(), TUNNEL.scenario.start_ns

    def arrival_ns(record):
        time_ns = getattr(record, "time_ns", start_ns) - start_ns
        return 22 * SECOND_NS if isinstance(record, Epoch) and 12 * SECOND_NS < time_ns < 22 * SECOND_NS else time_ns

    outcome = TUNNEL.run(sorted(records, key=arrival_ns))
    assert np.diff(outcome.times_s) == pytest.approx(0.5, abs=0.002) and outcome.rms_m(10) < 0.4
    assert outcome.diagnostics.skipped["epoch after a later UWB fix"] > 15


def test_ranges_sent_twice_count_once():
    records = TUNNEL.records()
    twice = (UwbRanges(np.repeat(r.ranges, 2)) if isinstance(r, UwbRanges) else r for r in records)
    assert TUNNEL.run(twice).rms_m() == pytest.approx(TUNNEL.run(records).rms_m(), rel=0.02)


def test_bad_ranges_are_counted_by_reason_and_change_no_fix():
    bad = [(0, 10, "nowhere"), (0, -1, "A1"), (0, np.nan, "A1"), (0, 1e9, "A2"), (-60, 10, "A1"), (-2e9, 10, "A1")]
    future = [(86_400, 10, name) for name in ("A1", "A2", "A3")]
    outcome = TUNNEL.run(with_extra(TUNNEL, 8, *bad, *future))
    assert exactly(outcome.fixes) == exactly(TUNNEL.run().fixes)
    del outcome.diagnostics.skipped["blocked UWB range"]
    assert outcome.diagnostics.skipped == {
        "unknown anchor": 1,
        "negative UWB range": 1,
        "impossible UWB range": 2,
        "impossible UWB stamp": 1,
        "UWB range too late": 1,
        "UWB range too early": 3,
    }
    assert any("'nowhere'" in warning for warning in outcome.diagnostics.warnings)


@pytest.mark.parametrize(
    ("shift_s", "words"),
    [(-18, "18 s behind"), (18, "18 s ahead"), (-3600, "do not overlap"), (3600, "do not overlap")],
)
def test_live_stamps_on_a_wrong_scale_are_named_and_gnss_goes_on(shift_s, words):
    trial = Trial(seconds=70, rate_hz=1, tag=TagModel(late_s=0))
    outcome = trial.run(restamped(trial.records(), shift_s))
    assert any(words in warning for warning in outcome.diagnostics.warnings), outcome.diagnostics.warnings
    assert len(outcome.fixes) == 70 and outcome.rms_m(60) < 5


def test_anchors_with_latitude_and_longitude_swapped_are_named_and_left_out():
    trial = replace(TUNNEL, outage_s=(0, 0), seconds=10)
    engine, fixes = Engine(), []
    for record in trial.records():
        if isinstance(record, Anchor):
            record = Anchor(record.id, Place(record.place.lon_deg, record.place.lat_deg, record.place.height_m))
        fixes += engine.push(record)
    assert "latitude and longitude swapped" in engine.uwb_fault
    assert len(fixes) == 20 and fixes[-1].lat_deg == pytest.approx(trial.scenario.origin.lat_deg, abs=0.01)


def test_a_vehicles_own_anchor_goes_before_the_services_and_a_withdrawn_one_is_unknown():
    trial = Trial(route=Parked(5, 5), seconds=10, rate_hz=1)
    first, second, third, *rest = trial.records()
    elsewhere = trial.scenario.to_place((500, 0, 0))
    anchors = [first, Anchor(first.id, elsewhere, shared=True), replace(first, shared=True, withdrawn=True)]
    anchors += [replace(second, shared=True), replace(third, shared=True), replace(third, shared=True, withdrawn=True)]
    diagnostics = trial.run(anchors + rest).diagnostics
    assert diagnostics.skipped["unknown anchor"] == pytest.approx(45, abs=1) and "'A3'" in diagnostics.warnings[0]
    assert diagnostics.skipped["blocked UWB range"] < 10


@pytest.mark.parametrize(
    ("positions_m", "north_deg", "up_m", "words"),
    [(None, 0, -48, "m below"), (None, 0.0005, 0, "m beside"), ((2.0, 0.3), 0.0005, 0, "m beside")],
    ids=["heights above sea level", "55 m north", "55 m north of positions"],
)
def test_wrongly_surveyed_anchors_make_the_fixes_suspect_and_are_named_once(positions_m, north_deg, up_m, words):
    def moved(anchor):
        return Anchor(
            anchor.id, Place(anchor.place.lat_deg + north_deg, anchor.place.lon_deg, anchor.place.height_m + up_m)
        )

    trial = Trial(seconds=40, rate_hz=1, positions_m=positions_m, outage_s=(30, 36))
    records = trial.records()
    sound, outcome = trial.run(records), trial.run(moved(it) if isinstance(it, Anchor) else it for it in records)
    assert not sound.diagnostics.warnings and Status.SUSPECT not in sound.column("status")
    assert {fix.status for fix in outcome.fixes[25:]} == {Status.SUSPECT}
    [warning] = [warning for warning in outcome.diagnostics.warnings if "GNSS alone" in warning]
    assert words in warning and "ellipsoidal" in warning
