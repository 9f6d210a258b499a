import csv
from dataclasses import replace

import label_accuracy
import numpy as np
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.labels import Label, dbscan, label_records
from coopnav.fusion.reference import ReferenceTrack
from coopnav.gnss.positions import Place, PositionSample
from coopnav.gnss.time import DAY_NS, SECOND_NS
from coopnav.simulator.city import OPEN_SKY
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_drive
from coopnav.simulator.observables import ReceiverModel
from coopnav.simulator.routes import Circle
from tests.support.command import coopnav, run_here
from tests.support.outside import recording


def circling(**receiver):
    return list(simulate_drive(Scenario(city=OPEN_SKY), Vehicle("car", Circle(), ReceiverModel(**receiver)), 40))


def label(steps, samples=None, diagnostics=None):
    truth = ReferenceTrack(samples or [step.truth.sample for step in steps])
    return list(label_records((it for step in steps for it in step.records), truth, diagnostics or Diagnostics()))


def test_dbscan_chains_neighbours_and_leaves_out_lone_points():
    clusters = dbscan(np.array([30.0, 0.0, 3.5, 1.9, 10.0, 31.0]), 2.0)
    assert [cluster.tolist() for cluster in clusters] == [[1, 3, 2], [0, 5]]


def test_an_added_bias_is_found_and_measured_despite_receiver_delays_and_clock_steps():
    steps = circling(hardware_sigma_m=40.0, dual_frequency=True, clock_steps=True, clock_drift_mps=9000)
    for step in steps[10:20]:
        step.epoch.signals["code_m"][0] += 25
    epochs = label(steps)
    assert [epoch.labels[0] == Label.BIASED for epoch in epochs] == [10 <= at < 20 for at in range(40)]
    assert [epoch.biases_m[0] for epoch in epochs[10:20]] == pytest.approx([25] * 10, abs=3)
    assert np.mean([label == Label.CLEAN for epoch in epochs for label in epoch.labels[1:]]) > 0.98


def test_a_lone_range_is_unknown():
    steps = circling()
    steps[5].records[-1] = replace(steps[5].epoch, signals=steps[5].epoch.signals[:1])
    lone = label(steps)[5]
    assert lone.labels.tolist() == [Label.UNKNOWN] and np.isnan(lone.biases_m).all()


def test_simulated_reflections_are_found_with_few_false_labels():
    table = np.concatenate([label_accuracy.true_biases_and_labels(30.0, seed, 200) for seed in range(4)])
    found, false_alarms, false_labels = label_accuracy.rates(table)
    assert found >= 0.95 and false_alarms < 0.02 and false_labels < 0.02


def test_removing_the_biases_halves_the_error_of_least_squares_in_a_real_street():
    folder = recording("drives/hk-tst-static-2020")
    files = [*folder.glob("*.obs.gz"), *folder.glob("hksc*")]
    before, after = label_accuracy.wls_with_and_without_biases(files, folder / "truth.csv")
    assert after["h_rms_m"] < before["h_rms_m"] / 2 and after["rms_3d_m"] < before["rms_3d_m"] / 2


def test_truth_of_another_day_is_refused_and_truth_in_utc_is_doubted():
    steps, diagnostics = circling(), Diagnostics()
    with pytest.raises(CoopnavError, match=r"the truth \(2025-06-03.*covers no epoch.*2025-06-02"):
        label(steps, [PositionSample(step.truth.time_ns + DAY_NS, step.truth.place) for step in steps])
    label(steps, [PositionSample(step.truth.time_ns - 18 * SECOND_NS, step.truth.place) for step in steps], diagnostics)
    assert "labels are doubtful" in diagnostics.warnings[-1] and diagnostics.skipped["no truth for the epoch"] == 18


def test_truth_is_interpolated_over_short_gaps_and_standstills_only():
    heights = {0: 0, 1: 10, 11: 20, 71: 20}
    track = ReferenceTrack([PositionSample(at * SECOND_NS, Place(0, 0, height)) for at, height in heights.items()])
    found = track.at((np.array([-1, -0.04, 0.25, 5, 10.96, 40, 72]) * 1e9).astype(int))[:, 0] - 6_378_137
    assert found == pytest.approx([np.nan, 0, 2.5, np.nan, 20, 20, np.nan], nan_ok=True)


def test_the_command_writes_a_line_for_each_range_and_keeps_its_inputs(tmp_path):
    run_here("simulate", "observables", "--route", "parked", "--seconds", 20, "-o", tmp_path)
    truth = tmp_path / "car.truth.csv"
    truth.write_text("".join(truth.read_text().splitlines(keepends=True)[:2]))  # one row: it stood still
    arguments = ["label", tmp_path / "car.obs", tmp_path / "broadcast.nav", "--truth", truth]
    result = coopnav(*arguments)
    labels = list(csv.DictReader(result.stdout.splitlines()))
    biases = list(csv.DictReader((tmp_path / "car.biases.csv").read_text().splitlines()))
    assert [row["satellite"] for row in labels] == [row["satellite"] for row in biases]
    large = [row["label"] for row, true in zip(labels, biases, strict=True) if float(true["bias_m"]) > 12]
    assert set(large) == {"biased"} and "labelled by the algorithm" in result.stderr
    with pytest.raises(CoopnavError, match="also an input"):
        run_here(*arguments, "-o", truth)
    with pytest.raises(CoopnavError, match="--epsilon 0"):
        run_here(*arguments, "--epsilon", 0)
