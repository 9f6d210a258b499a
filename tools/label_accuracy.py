"""How good `coopnav label` is: against the simulator's true biases, and by what removing its biases gains."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from measuring import DATA, print_table, score

from coopnav.errors import Diagnostics
from coopnav.formats.outputs import write_fixes
from coopnav.formats.positions import read_positions
from coopnav.formats.sources import read_records
from coopnav.fusion.labels import Label, label_records
from coopnav.fusion.options import Options
from coopnav.fusion.reference import ReferenceTrack
from coopnav.fusion.replay import replay
from coopnav.gnss.epoch import Epoch
from coopnav.simulator.city import City
from coopnav.simulator.fleet import Scenario, Vehicle, simulate_drive
from coopnav.simulator.routes import CityDrive

LARGE_M, SMALL_M = 5.0, 2.0


def true_biases_and_labels(height_m: float, seed: int, seconds: float) -> np.ndarray:
    """A row for each simulated range: its true bias, its label and its estimated bias."""
    scenario = Scenario(city=City(height_m, seed), seed=seed)
    steps = {step.epoch.time_ns: step for step in simulate_drive(scenario, Vehicle("car", CityDrive(seed)), seconds)}
    truth = ReferenceTrack([step.truth.sample for step in steps.values()])
    records = (record for step in steps.values() for record in step.records)
    return np.concatenate(
        [
            np.c_[steps[epoch.time_ns].truth.signals["bias_m"], epoch.labels, epoch.biases_m]
            for epoch in label_records(records, truth, Diagnostics())
        ]
    )


def rates(table: np.ndarray) -> tuple[float, float, float]:
    """Shares of: large biases found, unbiased ranges called biased, and "biased" labels that are on such ranges."""
    size_m, flagged = np.abs(table[:, 0]), table[:, 1] == Label.BIASED
    return flagged[size_m > LARGE_M].mean(), flagged[size_m < SMALL_M].mean(), (size_m[flagged] < SMALL_M).mean()


def wls_with_and_without_biases(files: list[Path], truth_csv: Path) -> list[dict[str, float]]:
    records = list(read_records(files, Diagnostics()))
    truth = ReferenceTrack(read_positions(truth_csv, Diagnostics()))
    labelled = {epoch.time_ns: epoch for epoch in label_records(records, truth, Diagnostics())}

    def mended(record):
        if not (isinstance(record, Epoch) and (epoch := labelled.get(record.time_ns))):
            return record
        signals = record.signals.copy()
        for row, bias_m in zip(epoch.rows, np.nan_to_num(epoch.biases_m), strict=True):
            signals["code_m"][(signals["satellite"] == row["satellite"]) & (signals["signal"] == row["signal"])] -= (
                bias_m
            )
        return replace(record, signals=signals)

    scores = []
    with tempfile.TemporaryDirectory() as folder:
        for stream in records, map(mended, records):
            write_fixes(replay(stream, Options(filter="wls"), Diagnostics(), smooth=False), Path(folder, "fixes.csv"))
            scores.append(score(Path(folder, "fixes.csv"), truth_csv))
    return scores


def main() -> None:
    rows = []
    for height_m in 20.0, 30.0, 45.0:
        table = np.concatenate([true_biases_and_labels(height_m, seed, 300) for seed in range(20)])
        large = (np.abs(table[:, 0]) > LARGE_M) & (table[:, 1] == Label.BIASED)
        miss_m = float(np.median(np.abs(table[large, 2] - table[large, 0])))
        rows.append([f"{height_m:.0f} m", len(table), *(f"{100 * share:.1f} %" for share in rates(table)), miss_m])
    print_table(
        [
            "Buildings",
            "Ranges",
            "Biases over 5 m found",
            "Unbiased called biased",
            "Wrong among `biased`",
            "Bias error (m)",
        ],
        rows,
    )
    folder = DATA / "drives/hk-tst-static-2020"
    scores = wls_with_and_without_biases([*folder.glob("*.obs.gz"), *folder.glob("hksc*")], folder / "truth.csv")
    print()
    print_table(
        ["`wls` on hk-tst-static-2020", "Horizontal RMS (m)", "3D RMS (m)"],
        [
            [name, it["h_rms_m"], it["rms_3d_m"]]
            for name, it in zip(("as recorded", "biases removed"), scores, strict=True)
        ],
    )


if __name__ == "__main__":
    main()
