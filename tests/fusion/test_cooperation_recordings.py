"""Cooperation on real pairs of receivers, against their surveyed positions."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import coopnav
from coopnav.errors import CoopnavError, Diagnostics
from coopnav.exchange.recorded import with_neighbours
from coopnav.formats.sources import read_records
from coopnav.fusion.engine import Engine
from coopnav.fusion.options import Options
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.peers import PeerEpoch, PeerRange, station_id
from coopnav.gnss.positions import Place
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, satellite_name
from coopnav.gnss.time import SECOND_NS
from tests.support.outside import recording, score

NAGOYA, KAMAKURA, HONG_KONG = "pairs/nagoya-static-pair-2024", "pairs/kamakura-2021", "drives/hk-tst-2021"
PAIRS = {
    NAGOYA: ("rover.obs.gz", "base.nav.gz", "base.obs.gz", (35.134707705, 136.977577939, 104.853)),
    KAMAKURA: ("SEPT265G.21O.gz", "SEPT2650.21P.gz", "3034265G.21O.gz", (35.326681912, 139.466071726, 46.5007)),
}


def files(pair):
    return [recording(f"{pair}/{name}") for name in PAIRS[pair][:3]]


@cache
def records_with_base(pair):
    *own, base = files(pair)
    notes = Diagnostics()
    return list(with_neighbours(read_records(own, notes), [], base, Place(*PAIRS[pair][3]), Options(), notes))


def solved(records, filter="robust"):
    engine = Engine(Options(filter=filter))
    return [fix for record in records for fix in engine.push(record)], engine.diagnostics


def scored(fixes, pair, folder):
    coopnav.write_fixes(fixes, folder / "fixes.csv")
    return score(folder / "fixes.csv", recording(f"{pair}/truth.csv"))


def test_the_distance_between_two_antennas_is_right_to_a_decimetre():
    *own, peer = files(NAGOYA)
    baselines = [fix.baselines[0] for fix in coopnav.solve(*own, peers=[peer])]
    errors_m, sigmas_m = np.array([(one.range_m - 0.990, one.sigma_range_m) for one in baselines]).T
    assert len(baselines) == 301 and np.sqrt(np.mean(errors_m**2)) <= 0.10
    assert np.mean(np.abs(errors_m) <= 2 * sigmas_m) >= 0.9 and np.median(sigmas_m) < 0.2
    assert (baselines[-1].peer, baselines[-1].status) == ("base", "smoothed")


@pytest.mark.parametrize(
    ("pair", "filter", "interval_s", "limit_m"),
    [
        (NAGOYA, "robust", 1, 0.18),
        (KAMAKURA, "robust", 1, 0.28),
        (KAMAKURA, "wls", 1, 0.28),
        (NAGOYA, "ekf", 30, 0.18),
        (KAMAKURA, "robust", 30, 0.28),
    ],
)
def test_a_base_gives_differential_accuracy(pair, filter, interval_s, limit_m, tmp_path):
    records = records_with_base(pair)
    start_ns = next(record.epoch.time_ns for record in records if isinstance(record, PeerEpoch))
    period_ns = interval_s * SECOND_NS
    kept = [one for one in records if not (isinstance(one, PeerEpoch) and (one.epoch.time_ns - start_ns) % period_ns)]
    result = scored(solved(kept, filter)[0], pair, tmp_path)
    assert result["availability"] == 1 and result["h_rms_m"] <= limit_m and result["within_2drms"] >= 0.9


def test_the_network_is_honest_and_does_no_harm_among_real_reflections(tmp_path):
    """Two receivers on one car. The ranges between them are synthetic."""
    folder, notes = recording(HONG_KONG), Diagnostics()
    own, peer = [next(folder.glob("*f9p*.gz")), folder / "hksc137c.nav.gz"], next(folder.glob("*m8t*.gz"))
    records = [
        replace(one, ranges=(PeerRange(one.epoch.time_ns, station_id(""), 0.3),)) if isinstance(one, PeerEpoch) else one
        for one in with_neighbours(read_records(own, notes), [peer], None, None, Options(), notes)
    ]
    fixes, alone = solved(records)[0], solved(one for one in records if not isinstance(one, PeerEpoch))[0]
    result = scored(fixes, HONG_KONG, tmp_path)
    assert "ranged" in {line.status for fix in fixes for line in fix.baselines}
    assert result["h_rms_m"] <= scored(alone, HONG_KONG, tmp_path)["h_rms_m"] and result["within_2drms"] >= 0.9


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        ({"height_m": 104.853 - 38}, "ellipsoidal"),  # above sea level
        ({"lat_deg": 35.134707705 + 1}, "check that"),
        ({"lon_deg": -136.977577939}, "check that"),
    ],
)
def test_a_misplaced_base_is_excluded_and_reported(mistake, advice):
    def moved(frame):
        return replace(frame, state=replace(frame.state, place=replace(frame.state.place, **mistake)))

    records = [moved(one) if isinstance(one, PeerEpoch) else one for one in records_with_base(NAGOYA)[:200]]
    fixes, diagnostics = solved(records)
    alone, _ = solved(one for one in records if not isinstance(one, PeerEpoch))
    assert [fix.height_m for fix in fixes] == [fix.height_m for fix in alone]
    assert "base is excluded" in diagnostics.warnings[0] and advice in diagnostics.warnings[0]
    assert len(fixes) > 10 and {line.status for fix in fixes for line in fix.baselines} <= {"excluded"}


def test_a_fault_among_five_real_satellites_is_found_by_the_base():
    seen = solved(records_with_base(NAGOYA)[:300], "raim")[0][0].signals
    gps = np.sort(seen[seen["satellite"] < NUMBERS_PER_SYSTEM], order="elevation_deg")["satellite"].tolist()
    kept, faulty = gps[-5:], gps[-2]

    def spoilt(epoch, few):
        signals = epoch.signals[np.isin(epoch.signals["satellite"], kept)] if few else epoch.signals.copy()
        signals["code_m"][signals["satellite"] == faulty] += 60
        return Epoch(epoch.time_ns, signals)

    records = [
        spoilt(one, True) if isinstance(one, Epoch) else one
        for one in (
            replace(one, epoch=spoilt(one.epoch, False)) if isinstance(one, PeerEpoch) else one
            for one in records_with_base(NAGOYA)[:300]
        )
    ]
    fixes, diagnostics = solved(records, "raim")
    assert diagnostics.warnings[0].startswith(f"{satellite_name(faulty)} is excluded")
    assert fixes and all(set(fix.signals["satellite"][fix.signals["used"]]) == set(kept) - {faulty} for fix in fixes)


@pytest.mark.filterwarnings("ignore::coopnav.errors.CoopnavWarning")
def test_a_neighbour_that_cannot_help_is_a_clear_error():
    *own, base = files(KAMAKURA)
    with pytest.raises(CoopnavError, match="Add --base-position"):
        coopnav.solve(*own, base=base)
    with pytest.raises(CoopnavError, match="without a base"):
        coopnav.solve(*own, base_position=(35, 139, 40))
    with pytest.raises(CoopnavError, match=r"starts at 2024-06-24.*recorded at the same time"):
        coopnav.solve(*own, filter="wls", peers=[files(NAGOYA)[2]])
