"""The RINEX observation reader and writer, against georinex and against files written here by the specification."""

import math
import warnings

import georinex
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.rinex import observations
from coopnav.formats.rinex.writer import write_observations
from coopnav.formats.source import Source
from coopnav.gnss.epoch import LOST_LOCK, Epoch, blank_signals
from coopnav.gnss.signals import System, parse_satellite, parse_signal, satellite_name, signal_name
from coopnav.gnss.time import SECOND_NS, from_calendar, to_calendar
from tests.support.logs import COMPACT1, COMPACT3, F9P, RINEX2, content, saved
from tests.support.outside import recording
from tests.support.records import QUANTITIES, epochs_of, fingerprints

NOON_NS = from_calendar(2021, 5, 17, 12)


def labelled(text, label):
    return f"{text:60}{label}\n"


def header(*lines, version="3.04", types="G    2 C1C L1C", scale="GPS"):
    return (
        labelled(f"{version:>9}           OBSERVATION DATA    M", "RINEX VERSION / TYPE")
        + labelled(types, "SYS / # / OBS TYPES" if version >= "3" else "# / TYPES OF OBSERV")
        + "".join(lines)
        + labelled(f"  2021     5    17    12     0    0.0000000     {scale}", "TIME OF FIRST OBS")
        + labelled("", "END OF HEADER")
    )


def epoch(second, *lines, flag=0):
    return f"> 2021 05 17 12 00{second:11.7f}  {flag}{len(lines):3d}\n" + "".join(f"{x.rstrip()}\n" for x in lines)


def satellite(name, *values):
    return name + "".join(f"{value:14.3f}  " for value in values)


def read(text, size=1 << 20):
    data, diagnostics = text if isinstance(text, bytes) else text.encode(), Diagnostics()
    blocks = (data[at : at + size] for at in range(0, len(data), size))
    return list(observations.read(Source("log", blocks, diagnostics))), diagnostics


def three_epochs():
    lines = [satellite(name, 2e7 + at, 1e8 + at) for at, name in enumerate(("G01", "G02", "G03"))]
    return header() + "".join(epoch(second, *lines) for second in range(3))


@pytest.mark.parametrize(("relative", "end"), [(F9P, b"> 2021  5 17  2 33 17"), (RINEX2, b" 21  1  1  0  1 30")])
def test_every_observable_equals_georinex(relative, end, tmp_path):
    path = saved(tmp_path / "log.21o", content(relative).partition(end)[0])
    ours, _ = epochs_of(path)
    with warnings.catch_warnings(action="ignore"):
        theirs = georinex.load(path)
    compared = 0
    for at, own in enumerate(ours):
        assert abs(theirs.time.values[at] - np.datetime64(to_calendar(own.time_ns))) < np.timedelta64(2, "us")
        table = {name: dict(zip(theirs.sv.values, theirs[name].values[at], strict=True)) for name in theirs}
        values = sorted(
            float(np.float32(v) if name[0] == "S" else v) for name in table for v in table[name].values() if abs(v) > 0
        )
        assert values == sorted(v for name in QUANTITIES for v in own.signals[name].tolist() if not math.isnan(v))
        for row in own.signals[np.isfinite(own.signals["code_m"])]:
            signal = signal_name(row["signal"])
            name = f"C{signal}" if relative == F9P else f"{'C' if signal[1] == 'C' else 'P'}{signal[0]}"
            assert row["code_m"] == table[name][satellite_name(row["satellite"])]
            compared += 1
    assert compared > 80


def test_hatanaka_gives_the_epochs_of_the_plain_file():
    compact, diagnostics = epochs_of(recording(COMPACT1))
    assert len(compact) == 105 and not diagnostics.warnings
    assert fingerprints(compact) == fingerprints(epochs_of(recording(RINEX2))[0])


def test_a_truncated_hatanaka_file_gives_the_epochs_before_the_cut(tmp_path):
    whole, data = epochs_of(recording(COMPACT3))[0], content(COMPACT3)
    epochs, diagnostics = epochs_of(saved(tmp_path / "cut.crx", data[: len(data) // 2]))
    assert len(epochs) > 4 and fingerprints(epochs) == fingerprints(whole[: len(epochs)])
    assert "truncated" in diagnostics.warnings[0] and "line" in diagnostics.warnings[0]


@pytest.mark.parametrize("size", [1, 7, 500])
def test_the_size_of_the_blocks_changes_nothing(size):
    for text in (three_epochs().replace("\n", "\r\n").encode(), content(RINEX2)[:6000]):
        assert fingerprints(read(text, size)[0]) == fingerprints(read(text)[0]) != []


@pytest.mark.parametrize(("scale", "ahead_s"), [("GPS", 0), ("GAL", 0), ("BDT", 14), ("GLO", 18)])
def test_epochs_are_brought_to_gps_time(scale, ahead_s):
    [only], _ = read(header(scale=scale) + epoch(0, satellite("G01", 2e7)))
    assert only.time_ns == NOON_NS + ahead_s * SECOND_NS


@pytest.mark.parametrize(
    ("version", "code", "signal"),
    [("3.02", "1I", "2I"), ("3.02", "1X", "2X"), ("3.04", "1X", "1X"), ("3.04", "1I", "2I")],
)
def test_beidou_band_one_is_b1i_until_rinex_names_b1c(version, code, signal):
    [only], _ = read(header(version=version, types=f"C    1 C{code}") + epoch(0, satellite("C07", 3e7)))
    assert signal_name(only.signals["signal"][0]) == signal


def test_scale_factors_divide_the_types_that_they_name():
    [only], _ = read(
        header(labelled("G   10   1 L1C", "SYS / SCALE FACTOR")) + epoch(0, satellite("G01", 2e7, 1234.567))
    )
    assert only.signals[["code_m", "phase_cycles"]].tolist() == [(2e7, 123.4567)]


def test_an_event_may_change_the_observation_types():
    event = f"{'>':31}4  2\n" + labelled("G    2 D1C C1C", "SYS / # / OBS TYPES") + labelled("moved", "COMMENT")
    slips = epoch(0.5, satellite("G01", 1, 1), flag=6)
    text = header() + epoch(0, satellite("G01", 2e7)) + slips + event + epoch(1, satellite("G01", -5, 2.1e7))
    (_, second), diagnostics = read(text)
    assert second.signals[["code_m", "doppler_hz"]].tolist() == [(2.1e7, -5)] and not diagnostics.warnings


def test_files_joined_end_to_end_are_each_read_by_their_own_header():
    text = three_epochs() + header(types="G    2 D1C C1C") + epoch(5, satellite("G01", -5, 2.1e7))
    epochs, diagnostics = read(text)
    assert [one.signals["code_m"][0] for one in epochs] == [2e7, 2e7, 2e7, 2.1e7] and not diagnostics.warnings


def test_loss_of_lock_comes_from_the_flag_or_a_power_failure():
    plain = satellite("G01", 2e7, 1e8)
    epochs, _ = read(header() + epoch(0, plain) + epoch(1, plain.rstrip() + "15") + epoch(2, plain, flag=1))
    assert [one.signals["lock"][0] for one in epochs] == [0, LOST_LOCK, LOST_LOCK]


def test_a_cut_anywhere_gives_only_true_values_and_names_the_line():
    text = three_epochs()
    whole = read(text)[0]
    for length in range(text.index("> 2021 05 17 12 00  1."), len(text) - 1):
        epochs, diagnostics = read(text[:length])
        assert epochs
        for own, full in zip(epochs, whole, strict=False):
            for name in ("code_m", "phase_cycles"):
                assert len(own.signals) >= 2 and set(own.signals[name][own.signals[name] > 0]) <= set(
                    full.signals[name]
                )
        assert all(
            f"line {text[:length].rstrip().count(chr(10)) + 1}: the file is truncated" in w
            for w in diagnostics.warnings
        )
    assert "line 12: the file is truncated" in read(text[: text.index("> 2021 05 17 12 00  2.") - 5])[1].warnings[0]


@pytest.mark.parametrize("damage", ["  2000x001.000", "  2000001.000", "   20000001.000"])
def test_a_damaged_or_shifted_field_costs_its_satellite_only(damage):
    epochs, diagnostics = read(three_epochs().replace("  20000001.000", damage, 1))
    assert [len(one.signals) for one in epochs] == [2, 3, 3]
    assert diagnostics.skipped == {"damaged record": 1} and "log, line 7" in diagnostics.warnings[0]


@pytest.mark.parametrize("damage", ["# 2021 05 17 12 00  1.", "> 2021 15 17 12 00  1.", "> 2021 05 17 1x 00  1."])
def test_a_damaged_epoch_line_costs_its_epoch_only(damage):
    epochs, diagnostics = read(three_epochs().replace("> 2021 05 17 12 00  1.", damage))
    assert fingerprints(epochs) == fingerprints(read(three_epochs())[0][::2]) and diagnostics.skipped


def test_rinex_2_never_gives_a_satellite_the_lines_of_another():
    lines = content(RINEX2).splitlines(keepends=True)[:154]
    whole = fingerprints(read(b"".join(lines))[0])
    for changed in (lines[:80] + lines[81:], lines[:80] + lines[79:]):
        epochs, diagnostics = read(b"".join(changed))
        assert fingerprints(epochs) == whole[::2] and diagnostics.skipped == {"damaged epoch": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (header()[:200], "no END OF HEADER"),
        (header(types="G    3 C1C L1C"), "observation types is missing or incomplete"),
        (header(scale="XYZ"), "line 3: TIME OF FIRST OBS is damaged"),
    ],
)
def test_a_header_that_cannot_be_trusted_stops_the_file(text, message):
    with pytest.raises(CoopnavError, match=message):
        read(text)


@given(
    st.integers(0, 10**18 // 100).map(lambda steps: steps * 100),
    st.lists(st.integers(-(10**12) + 1, 10**13 - 1).filter(bool), min_size=3, max_size=3),
)
def test_what_is_written_is_read_back(tmp_path_factory, time_ns, thousandths):
    signals = blank_signals(1)
    signals[0] = (*(value / 1000 for value in thousandths), 41.25, parse_satellite("E36"), parse_signal("5Q"), 3)
    path = tmp_path_factory.getbasetemp() / "written.obs"
    kinds = [(System.GALILEO, parse_signal(name)) for name in ("1C", "5Q", "7Q", "8Q")]
    assert write_observations([Epoch(time_ns, signals)], path, kinds) == 1
    assert fingerprints(epochs_of(path)[0]) == fingerprints([Epoch(time_ns, signals)])
