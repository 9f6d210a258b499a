import dataclasses
import math
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from coopnav.errors import CoopnavError
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import OBSERVATION, Epoch
from coopnav.gnss.fix import SIGNAL_USE, Fix, Status
from coopnav.gnss.peers import Baseline
from coopnav.gnss.records import Record
from coopnav.gnss.time import LATEST_NS
from coopnav.runtime.profiles import make_profile, options_of
from coopnav.runtime.snapshots import snapshot_from_wire, snapshot_to_wire
from coopnav.runtime.v1 import fusion_pb2, stored_pb2
from coopnav.runtime.v1 import records_pb2 as pb
from coopnav.runtime.wire import KINDS, record_from_wire, record_to_wire
from tests.support.fleet import every_kind, fix_at


def plain(value):
    """Nested lists that compare equal when the values are the same, NaN included."""
    if dataclasses.is_dataclass(value):
        return [type(value), *(plain(getattr(value, field.name)) for field in dataclasses.fields(value))]
    if isinstance(value, np.ndarray):
        return [value.dtype, plain(value.tolist())]
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return "NaN" if value != value else value


def over_the_wire(record):
    return record_from_wire(pb.Record.FromString(record_to_wire(record).SerializeToString()))


@st.composite
def signal_tables(draw, dtype):
    table = draw(arrays(dtype, st.integers(0, 12)))
    table["satellite"], table["signal"] = draw(st.integers(1, 63)), draw(st.sampled_from([323, 1361]))
    return table


def test_every_kind_of_record_comes_back_the_same():
    records = every_kind()
    assert {type(record) for record in records} == {*get_args(Record), Fix} == set(KINDS.values())
    assert plain([over_the_wire(record) for record in records]) == plain(records)


@given(st.integers(0, LATEST_NS), signal_tables(OBSERVATION))
def test_an_epoch_comes_back_the_same(time_ns, signals):
    assert plain(over_the_wire(Epoch(time_ns, signals))) == plain(Epoch(time_ns, signals))


@given(st.data())
def test_every_field_of_a_fix_comes_back_the_same(data):
    by_type = {float: st.floats(), bool | None: st.none() | st.booleans(), Status: st.sampled_from(Status)}
    baseline = st.builds(Baseline, time_ns=st.integers(0, LATEST_NS), peer=st.text(max_size=64), status=st.just("code"))
    fields = {field.name: by_type.get(field.type) for field in dataclasses.fields(Fix)} | {
        **dict.fromkeys(("lat_deg", "lon_deg", "height_m"), st.floats(-90, 90)),
        **dict.fromkeys(("time_ns", "satellites"), st.integers(0, 100)),
        "signals": st.none() | signal_tables(SIGNAL_USE),
        "baselines": st.lists(baseline, max_size=2).map(tuple),
    }
    fix = data.draw(st.builds(Fix, **fields))
    assert plain(over_the_wire(fix)) == plain(fix)


def epoch(count=1, **columns):
    usual = {
        "satellite": 5,
        "signal": 323,
        "code_m": 2e7,
        "phase_cycles": 0,
        "doppler_hz": 0,
        "cn0_dbhz": 40,
        "lock": 0,
    }
    return pb.Record(epoch=pb.Epoch(**{name: [value] * count for name, value in usual.items()} | columns))


@pytest.mark.parametrize(
    ("message", "words"),
    [
        (pb.Record(), "empty"),
        (epoch(513), "513 signals; the limit is 512"),
        (epoch(2, code_m=[2e7]), "code_m has 1 values, not 2"),
        (epoch(satellite=[64]), "does not exist"),
        (epoch(satellite=[65536 + 5]), "does not exist"),
        (epoch(signal=[9999]), "does not exist"),
        (epoch(lock=[256]), "out of bounds"),
        (epoch(time_ns=-1), "not between 1980 and 2095"),
        (pb.Record(kepler=pb.KeplerEphemeris(satellite=5)), "sqrt_semi_major"),
        (pb.Record(klobuchar=pb.Klobuchar(alpha=[0], beta=[0])), "1 values, not 4"),
        (pb.Record(anchor=pb.Anchor(id="a")), "place is missing"),
        (pb.Record(surveyed={"place": {"lat_deg": 114.0, "lon_deg": 22.0}}), "is no latitude"),
        (pb.Record(fix=pb.Fix(lat_deg=math.nan, status="measured")), "is no latitude"),
        (pb.Record(fix=pb.Fix(status="perfect")), "not a valid Status"),
        (pb.Record(uwb=pb.UwbRanges()), "0 ranges"),
        (pb.Record(uwb=pb.UwbRanges(time_ns=[1], range_m=[1], anchor=[b"a" * 33])), "longer than 32 bytes"),
    ],
)
def test_a_record_that_no_device_could_make_is_refused(message, words):
    with pytest.raises(ValueError, match=words):
        record_from_wire(message)


def test_a_fix_without_signals_differs_from_one_with_none_in_use():
    assert over_the_wire(fix_at(0)).signals is None
    assert len(over_the_wire(fix_at(0, signals=np.zeros(0, SIGNAL_USE))).signals) == 0


def test_a_snapshot_keeps_its_bytes_shapes_and_types():
    fields = [("flag", "?"), ("vector", "f8", (3,)), ("name", "S5")]
    noise = np.random.default_rng(0).bytes(400)
    snapshot = {
        "scalar": np.array(7),
        "empty": np.zeros((0, 3)),
        "columns": np.arange(6.0).reshape(2, 3).T,
        "text": np.array(["ä", "bc"]),
        "packed": np.frombuffer(noise, np.dtype(fields), 4),
        "aligned": np.frombuffer(noise, np.dtype(fields, align=True), 4),
    }
    restored = snapshot_from_wire(stored_pb2.Snapshot.FromString(snapshot_to_wire(snapshot).SerializeToString()))
    for name, array in snapshot.items():
        found = restored[name]
        assert (found.tobytes(), found.shape, found.dtype) == (array.tobytes(), array.shape, array.dtype)
        assert found.dtype.isalignedstruct == array.dtype.isalignedstruct and found.flags.writeable


def test_options_travel_as_text_and_only_where_they_differ():
    options = Options(filter="wls", seed=2**63 - 1, troposphere=False, elevation_mask_deg=12.3)
    assert options_of(make_profile(options)) == options
    assert not make_profile(Options()).options


@pytest.mark.parametrize(
    ("options", "words"),
    [({"colour": "red"}, "no option 'colour'"), ({"seed": "x"}, "seed is not valid"), ({"filter": "x"}, "no filter")],
)
def test_a_bad_option_is_named(options, words):
    with pytest.raises(CoopnavError, match=words):
        options_of(fusion_pb2.Profile(options=options))
