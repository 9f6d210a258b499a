import base64
import gzip
import json

import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.snappergps import is_snappergps, read_captures
from coopnav.gnss.time import from_week

DATA = bytes(range(256)) * 24


def entry(second, data=DATA):
    return {"timestamp": f"2021-11-22T12:40:{second:02}.000Z", "data": base64.b64encode(data).decode()}


def test_snapshots_come_in_order_of_time_and_damaged_ones_are_counted(tmp_path):
    damaged = [7, {"data": ""}, entry(3, DATA[:99]), entry(4) | {"data": "é!"}, entry(5) | {"timestamp": "noon"}]
    document = {"deviceID": "A", "snapshots": [entry(2), *damaged, entry(0), entry(2, DATA[::-1])]}
    (path := tmp_path / "walk.json.gz").write_bytes(gzip.compress(json.dumps(document).encode()))
    captures = read_captures(path, diagnostics := Diagnostics())
    assert is_snappergps(path)
    assert [(each.time_ns, each.data) for each in captures] == [(from_week(2185, s), DATA) for s in (132_018, 132_020)]
    assert diagnostics.skipped == {"damaged snapshot": 5, "repeated time": 1}
    assert "snapshot 4: its 99 bytes" in diagnostics.warnings[2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [('{"snapshots": [{"timest', "not valid JSON"), ("[1]", 'no list "snapshots"'), ('{"snapshots": []}', "no usable")],
)
def test_a_file_with_no_snapshots_is_refused(tmp_path, text, cause):
    (path := tmp_path / "walk.json").write_text(text)
    with pytest.raises(CoopnavError, match=cause):
        read_captures(path, Diagnostics())


def test_samples_and_sigmf_metadata_are_not_taken_for_it(tmp_path):
    (tmp_path / "samples").write_bytes(b"\x1f\x9d" + DATA)
    (tmp_path / "meta.json").write_text('{"global": {"core:datatype": "ci8"}}')
    assert not any(is_snappergps(tmp_path / name) for name in ("samples", "meta.json", "missing.json"))
