"""Real ranges with RTK positions, and real GNSS with synthetic ranges. tools/uwb_accuracy.py prints the figures."""

import numpy as np
import pytest
from uwb_accuracy import RECEIVERS, SEOUL_RUNS, along_drive, published_m, settled_offset_ms, withheld

from coopnav.gnss.fix import Status
from tests.support.outside import recording

pytestmark = pytest.mark.filterwarnings("ignore::coopnav.errors.CoopnavWarning")


@pytest.mark.parametrize("name", SEOUL_RUNS)
def test_the_offset_of_real_ranges_settles_between_60_and_210_ms(name):
    run = recording(f"uwb/hanyang-2024/{name}")
    offset_ms = settled_offset_ms(run)
    assert 60 <= offset_ms <= 210
    if name in ("los-b3", "nlos-b4"):  # the two that are quickest
        assert settled_offset_ms(run, 0.1) - offset_ms == pytest.approx(100, abs=10)


def test_with_positions_withheld_it_beats_the_publisher_on_at_least_six_runs(tmp_path):
    runs = [recording(f"uwb/hanyang-2024/{name}") for name in SEOUL_RUNS]
    wins = 0
    for run in runs:
        wins += withheld(run, tmp_path)["h_rms_m"] < published_m(run)
        if wins == 6:
            break
    assert wins == 6


@pytest.mark.parametrize("receiver", RECEIVERS)
def test_a_real_drive_is_within_80_cm_and_has_a_fix_every_second(receiver, tmp_path):
    recording("drives/hk-tst-2021")
    fixes, figures = along_drive(receiver, tmp_path)
    assert figures["h_rms_m"] <= 0.8 and figures["availability"] > 0.995
    assert np.diff([fix.gps_tow_s for fix in fixes]) == pytest.approx(1, abs=0.02)
    assert Status.SUSPECT not in {fix.status for fix in fixes}
    if receiver == "F9P":
        assert sum(fix.satellites == 0 and 96150 < fix.gps_tow_s < 96281 for fix in fixes) >= 129
