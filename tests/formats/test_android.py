"""GnssLogger text, against Google's own derived pseudoranges."""

import csv
import re

import numpy as np
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.positions import read_positions
from coopnav.gnss.constants import LIGHT_SPEED_MPS
from coopnav.gnss.signals import carrier_hz, satellite_name, signal_name
from tests.support.logs import ANDROID, OLD_ANDROID, content, saved
from tests.support.outside import recording
from tests.support.records import epochs_of, fingerprints


def test_pseudoranges_match_googles_to_a_centimetre_beside_a_common_clock_term():
    table = csv.DictReader(content("formats/android-gnsslogger-v3/device_gnss.csv.gz").decode().splitlines())
    rows = [row for row in table if row["RawPseudorangeMeters"]]
    epochs, diagnostics = epochs_of(recording(ANDROID))
    assert len(epochs) == 5 and not diagnostics.warnings
    for epoch, stamp in zip(epochs, sorted({row["utcTimeMillis"] for row in rows}), strict=True):
        ours = {(satellite_name(row[4]), signal_name(row[5])[0]): row[0] for row in epoch.signals.tolist()}
        differences = [
            ours[
                f"{' GSRJCE'[int(row['ConstellationType'])]}{int(row['Svid']):02d}",
                "5" if "5" in row["SignalType"] else "1",
            ]
            - float(row["RawPseudorangeMeters"])
            for row in rows
            if row["utcTimeMillis"] == stamp
        ]
        assert len(differences) > 30 and np.ptp(differences) < 0.01


@pytest.mark.parametrize("relative", [ANDROID, OLD_ANDROID])
def test_code_phase_and_doppler_tell_of_the_same_motion(relative):
    first, *_, last = epochs_of(recording(relative))[0][-5:]
    span_s, later = (last.time_ns - first.time_ns) / 1e9, {row[4:6]: row for row in last.signals.tolist()}
    gaps_m = []
    for row in (row for row in first.signals.tolist() if row[4:6] in later and row[4] < 64):
        wavelength_m, other = LIGHT_SPEED_MPS / carrier_hz(*row[4:6]), later[row[4:6]]
        moved_m = -(row[2] + other[2]) / 2 * wavelength_m * span_s
        gaps_m.append((other[0] - row[0] - moved_m, (other[1] - row[1]) * wavelength_m - moved_m))
    code_m, phase_m = np.abs(np.nanmedian(gaps_m, axis=0))
    assert code_m < 10 and phase_m < 3


def test_the_phones_own_fixes_can_be_read_as_positions():
    first = read_positions(recording(OLD_ANDROID), Diagnostics())[0]
    assert (first.place.lat_deg, first.place.lon_deg, first.place.height_m) == (37.422604, -122.081709, -19.820693)


SAVED_AS = {
    "semicolons and decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "UTF-16 and CRLF": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "headings in words": lambda text: re.sub(
        r"(?m)^# Raw.*", lambda m: re.sub("(?<=[a-z])([A-Z])", r" \1", m[0]), text
    ),
    "columns reversed": lambda text: "".join(",".join(line.split(",")[::-1]) + "\n" for line in text.splitlines()),
    "without its header": lambda text: text[text.index("\nRaw,") - 9 :],
}


@pytest.mark.parametrize("way", SAVED_AS)
def test_a_log_saved_another_way_gives_the_same_epochs(way, tmp_path):
    epochs, diagnostics = epochs_of(saved(tmp_path / "log.txt", SAVED_AS[way](content(ANDROID).decode())))
    assert fingerprints(epochs) == fingerprints(epochs_of(recording(ANDROID))[0]) and not diagnostics.warnings


def test_times_that_a_spreadsheet_rounded_stop_the_file(tmp_path):
    path = saved(tmp_path / "log.txt", content(ANDROID).replace(b"414015918240093", b"4.14016E+14"))
    with pytest.raises(CoopnavError, match=r"line 31: receivedsvtimenanos 4\.14016E\+14 was rounded"):
        epochs_of(path)


def test_a_row_that_lost_a_cell_is_skipped_rather_than_read_shifted(tmp_path):
    epochs, diagnostics = epochs_of(saved(tmp_path / "log.txt", content(ANDROID).replace(b",10,2,0.0,", b",2,0.0,", 1)))
    assert diagnostics.skipped == {"damaged row": 1}
    assert len(epochs[0].signals) == len(epochs_of(recording(ANDROID))[0][0].signals) - 1


def test_a_row_with_a_garbled_tag_is_counted_and_rows_of_other_kinds_are_not(tmp_path):
    others = b"Agc,1694113198000,67624000000,18,,-1378148348376188193,0.3,7,,,10,40.2,1575420030,1\nNav" + b",3" * 36
    text = content(ANDROID).replace(b"\nRaw,", b"\n" + others + b"\nR#w,", 1)
    assert epochs_of(saved(tmp_path / "log.txt", text))[1].skipped == {"damaged row": 1}
