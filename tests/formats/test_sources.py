"""Any files in any order and any wrapping give one stream, or one clear error."""

import bz2
import gzip
import os
import zipfile

import ncompress
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.devices.framing import JUNK, split_frames
from coopnav.formats.sources import read_navigation, read_records
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.time import from_calendar
from tests.support.command import coopnav, refusal
from tests.support.logs import ANDROID, F9P, M8T, MSM7, RINEX4_NAVIGATION, TST_NAVIGATION, UBX, content, convbin, saved
from tests.support.outside import recording
from tests.support.records import epochs_of, fingerprints


@pytest.fixture(scope="module")
def log():
    """The header and the first thirty epochs."""
    head, *epochs = content(M8T).split(b"\n>")
    return head + b"\n", [b">" + epoch + b"\n" for epoch in epochs[:30]]


@pytest.fixture
def part(log, tmp_path):
    return lambda first=0, end=30: saved(tmp_path / f"{first}-{end}.obs", log[0] + b"".join(log[1][first:end]))


def records_of(*paths, **options):
    diagnostics = Diagnostics()
    return list(read_records(paths, diagnostics, **options)), diagnostics


def test_each_ephemeris_comes_before_the_first_epoch_that_needs_it(part):
    store, served = NavigationStore(), []
    for record in records_of(part(), recording(TST_NAVIGATION))[0]:
        if isinstance(record, Epoch):
            served += [store.orbit(satellite, record.time_ns) is not None for satellite in record.signals["satellite"]]
        else:
            store.add(record)
    assert len(served) > 300 and sum(served) > 0.9 * len(served)


def test_consecutive_overlapping_and_repeated_files_give_each_epoch_once(part, tmp_path):
    copy = saved(tmp_path / "copy.gz", gzip.compress(part(10, 21).read_bytes()))
    epochs, diagnostics = epochs_of(part(20, 30), copy, part(0, 10), part(10, 21), part(0, 10), part(3, 5))
    assert fingerprints(epochs) == fingerprints(epochs_of(part())[0]) and not diagnostics.warnings


def test_a_log_and_its_own_conversion_are_one_receiver(tmp_path):
    log = saved(tmp_path / "short.ubx", content(UBX)[:60_000])
    assert len(epochs_of(log, convbin(log, "ubx", tmp_path)[0])[0]) == len(epochs_of(log)[0]) > 10


def test_two_receivers_are_refused_before_any_epoch_is_given():
    records = read_records([recording(path) for path in (M8T, F9P, TST_NAVIGATION)], Diagnostics())
    with pytest.raises(CoopnavError, match=r"m8t.*and.*f9p.*overlap in time.*different receivers"):
        next(records)


def test_two_receivers_with_the_same_time_tags_are_refused():
    folder = recording("pairs/nagoya-static-pair-2024")
    with pytest.raises(CoopnavError, match="different receivers"):
        epochs_of(folder / "base.obs.gz", folder / "rover.obs.gz")


def test_an_epoch_dated_far_ahead_costs_only_itself(log, tmp_path):
    head, epochs = log
    damaged = [*epochs[:5], epochs[5].replace(b"2021", b"2027", 1), *epochs[6:]]
    kept, diagnostics = epochs_of(saved(tmp_path / "log.obs", head + b"".join(damaged)))
    assert len(kept) == 29 and diagnostics.skipped == {"epoch out of order": 1}


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path.read_bytes()


def test_every_wrapping_gives_the_same_epochs_whatever_the_name(part, tmp_path):
    data = part().read_bytes()
    wrapped = [gzip.compress(data), bz2.compress(data), ncompress.compress(data), gzip.compress(data) + b"\0" * 99]
    wrapped += [gzip.compress(data[:999]) + gzip.compress(data[999:]), zipped(tmp_path / "z", log=gzip.compress(data))]
    expected = fingerprints(epochs_of(part())[0])
    for one in wrapped:
        assert fingerprints(epochs_of(saved(tmp_path / "data.bin", one))[0]) == expected


def test_a_folder_or_archive_gives_its_logs_and_never_its_truth(part, tmp_path):
    members = {"a.obs": part().read_bytes(), "b.nav": content(TST_NAVIGATION), "notes.txt": b"a sunny day\n"}
    members["truth.csv"] = content("drives/hk-tst-2021/truth.csv")
    (folder := tmp_path / "drive" / "inner").mkdir(parents=True)
    for name, data in members.items():
        saved(folder / name, data)
    zipped(tmp_path / "drive.zip", **members)
    for path in (folder.parent, tmp_path / "drive.zip"):
        records, diagnostics = records_of(path)
        assert sum(isinstance(record, Epoch) for record in records) == 30
        assert not any(isinstance(record, PositionSample) for record in records)
        assert (
            "notes.txt: not of a known" in diagnostics.warnings[0] and "truth.csv: positions" in diagnostics.warnings[1]
        )


def test_standard_input_gives_the_fixes_of_the_file(part):
    navigation = recording(TST_NAVIGATION)
    piped = coopnav("solve", "-", navigation, "--filter", "wls", input=gzip.compress(part().read_bytes()), text=False)
    assert piped.stdout.decode() == coopnav("solve", navigation, part(), "--filter", "wls").stdout
    assert piped.stdout.count(b"\n") == 31


def test_truncated_gzip_gives_the_epochs_before_the_cut(part, tmp_path):
    packed = gzip.compress(part().read_bytes())
    epochs, diagnostics = epochs_of(saved(tmp_path / "cut.gz", packed[: len(packed) * 2 // 3]))
    assert len(epochs) > 10 and fingerprints(epochs) == fingerprints(epochs_of(part())[0])[: len(epochs)]
    assert "gzip data is truncated" in diagnostics.warnings[0]


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda data: ncompress.compress(data)])
def test_the_limit_counts_decompressed_bytes(pack, part, tmp_path):
    path = saved(tmp_path / "large", pack(part().read_bytes() + b"\n" * 3_000_000))
    with pytest.raises(CoopnavError, match="larger than the limit of 1 MiB"):
        epochs_of(path, max_bytes=1 << 20)


def test_the_limit_is_shared_by_all_files_and_a_second_pass_is_free(part):
    size = part().stat().st_size
    assert len(epochs_of(part(0, 15), part(15, 30), max_bytes=size + 5000)[0]) == 30
    with pytest.raises(CoopnavError, match="limit"):
        epochs_of(part(0, 15), part(15, 30), max_bytes=size - 5000)


def test_missing_navigation_is_named_with_the_day_to_fetch(part):
    assert "no ephemerides. Add a RINEX navigation file for 2021-05-17" in refusal("solve", part())


def test_navigation_of_another_day_is_named_with_both_dates(part):
    with pytest.raises(CoopnavError, match=r"no ephemeris covers 2021-05-17.*KMS3.*runs from 2022-06"):
        records_of(part(), recording(RINEX4_NAVIGATION))


def test_navigation_of_another_constellation_is_named(part):
    with pytest.raises(CoopnavError, match="no ephemeris for GPS, BeiDou"):
        records_of(part(), recording("drives/berlin-potsdamer-2016/brdc1580.16g.gz"))


def test_navigation_that_covers_only_the_later_part_gives_a_warning(log, part, tmp_path):
    earlier = saved(tmp_path / "earlier.obs", log[0] + b"".join(log[1]).replace(b"> 2021  5 17", b"> 2021  4  1"))
    records, diagnostics = records_of(earlier, part(), recording(TST_NAVIGATION))
    assert sum(isinstance(record, Epoch) for record in records) == 60
    assert "no ephemeris covers 2021-04-01" in diagnostics.warnings[0]


def test_observations_and_navigation_are_not_taken_for_each_other(part):
    with pytest.raises(CoopnavError, match="only navigation data"):
        records_of(recording(TST_NAVIGATION))
    with pytest.raises(CoopnavError, match=r"no ephemerides in RINEX 3\.03 observations"):
        read_navigation([part()], Diagnostics())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "is empty"),
        (b"<!DOCTYPE html><title>Log in</title>", "is a web page"),
        (b"#dP2021  5 17  0  0  0.00000000      96", "precise orbits"),
        (b"     3.04           METEOROLOGICAL DATA" + b" " * 21 + b"RINEX VERSION / TYPE\n", "RINEX of another kind"),
        (b"gps_week,gps_tow_s,lat,lon,altitude\n", "needs the columns height_m"),
        (b'{"global": {"core:datatype": "ci8"}}', "radio samples"),
        (bytes(range(256)) * 9, "not recognised"),
        (b"\x1f\x8b\x08" + b"\xff" * 99, "cannot be unpacked|is empty"),
    ],
)
def test_a_file_of_another_kind_is_called_what_it_is(data, message, tmp_path):
    with pytest.raises(CoopnavError, match=f"other.dat: .*({message})"):
        records_of(saved(tmp_path / "other.dat", data))


def test_a_spreadsheet_a_missing_file_and_a_device_get_their_own_messages(tmp_path):
    zipped(tmp_path / "book.xlsx", **{"[Content_Types].xml": b"<Types/>"})
    ours, theirs = os.openpty()
    cases = {
        tmp_path / "book.xlsx": "save it as CSV",
        tmp_path / "gone": "no such file",
        os.ttyname(theirs): "coopnav agent",
    }
    for path, message in cases.items():
        with pytest.raises(CoopnavError, match=message):
            records_of(path)
    os.close(ours), os.close(theirs)


def test_rtcm_cut_into_files_within_its_epochs_reads_as_the_whole(tmp_path):
    messages = [frame.data for frame in split_frames([content(MSM7)[:40_000]]) if frame.protocol != JUNK]
    pieces = [saved(tmp_path / str(at), b"".join(messages[at : at + 41])) for at in range(0, len(messages), 41)]
    date_ns = from_calendar(2019, 1, 20)
    whole = saved(tmp_path / "whole", b"".join(messages))
    ours, expected = (epochs_of(*paths, date_ns=date_ns)[0] for paths in (pieces, [whole]))
    assert sum(len(epochs_of(piece, date_ns=date_ns)[0]) for piece in pieces) > len(expected)
    assert [(epoch.time_ns, epoch.signals["code_m"].tolist()) for epoch in ours] == [
        (epoch.time_ns, epoch.signals["code_m"].tolist()) for epoch in expected
    ]


def test_a_phones_log_cut_within_an_epoch_gives_each_epoch_once(tmp_path):
    text = content(ANDROID)
    cut = text.index(b"\nRaw,", len(text) // 2) + 1
    assert len(epochs_of(saved(tmp_path / "a", text[:cut]), saved(tmp_path / "b", text[cut:]))[0]) == 5


def test_files_of_different_constellations_are_not_called_two_receivers(log, tmp_path):
    def only(letter):
        lines = [epoch.splitlines(keepends=True) for epoch in log[1]]
        kept = [(first, [line for line in rest if line.startswith(letter)]) for first, *rest in lines]
        body = b"".join(b"%s%3d\n%s" % (first[:32], len(rest), b"".join(rest)) for first, rest in kept)
        return saved(tmp_path / letter.decode(), log[0] + body)

    with pytest.raises(CoopnavError, match="share no signal"):
        epochs_of(only(b"G"), only(b"C"))


def test_the_truth_beside_an_empty_log_is_not_passed_off_as_its_fixes(part):
    with pytest.raises(CoopnavError, match=r"0-0\.obs: no epoch"):
        records_of(part(0, 0), recording(TST_NAVIGATION), recording("drives/hk-tst-2021/truth.csv"))
