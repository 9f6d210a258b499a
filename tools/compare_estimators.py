"""Every estimator beside RTKLIB on every real drive: the tables of docs/accuracy.md."""

import gzip
import subprocess
import tempfile
from pathlib import Path

import hatanaka
from measuring import print_table, score
from recordings import DRIVES, OTHERS, Recording

from coopnav.errors import Diagnostics
from coopnav.formats.outputs import write_fixes
from coopnav.formats.sources import read_records
from coopnav.fusion.options import FILTERS, Options
from coopnav.fusion.replay import replay
from coopnav.gnss.epoch import Epoch

RTKLIB_SETTINGS = {
    "RTKLIB": "",
    "RTKLIB, RAIM": "pos1-posopt5=on\n",
    "RTKLIB, ungated": "stats-errphase=1.0\nstats-errphaseel=1.0\n",  # noise so large that nearly every epoch passes
}
SMOOTHED = "robust --smooth"


def run_rtklib(recording: Recording, settings: str, fixes_csv: Path) -> int:
    folder = fixes_csv.parent
    plain = [folder / f"{at}.rnx" for at in range(len(recording.files))]
    for source, target in zip(recording.files, plain, strict=True):
        target.write_bytes(
            hatanaka.decompress(source) if ".crx" in source.name else gzip.decompress(source.read_bytes())
        )
    (folder / "rtklib.conf").write_text((recording.path / "rtklib.conf").read_text().rstrip() + "\n" + settings)
    command = ["rnx2rtkp", "-k", str(folder / "rtklib.conf"), "-p", "0", *map(str, plain)]
    lines = subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()
    rows = [",".join(line.split()[:5]) for line in lines if not line.startswith("%")]
    fixes_csv.write_text("\n".join(["gps_week,gps_tow_s,lat_deg,lon_deg,height_m", *rows]))
    return len(rows)


def figures(recording: Recording, names: list[str]) -> dict[str, dict[str, float]]:
    """The scorer's figures for each estimator, and `fixed`: its fixes over the observed epochs."""
    records = list(read_records(recording.files, Diagnostics()))
    epochs = sum(isinstance(record, Epoch) for record in records)
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        fixes_csv = Path(folder) / "fixes.csv"
        for name in names:
            if name in RTKLIB_SETTINGS:
                count = run_rtklib(recording, RTKLIB_SETTINGS[name], fixes_csv)
            else:
                fixes = replay(records, Options(filter=name.split()[0]), Diagnostics(), smooth="--smooth" in name)
                count = write_fixes(fixes, fixes_csv)
            results[name] = {"fixed": count / epochs, **score(fixes_csv, recording.truth)}
    return results


def cell(result: dict[str, float]) -> str:
    return f"{result['h_rms_m']:.2f}" + (f" ({result['fixed']:.0%})" if result["fixed"] < 0.99 else "")


def main() -> None:
    names = [*RTKLIB_SETTINGS, *FILTERS, SMOOTHED]
    results = {title: figures(recording, names) for title, recording in (DRIVES | OTHERS).items()}
    print_table(["estimator", *results], ([name, *(cell(row[name]) for row in results.values())] for name in names))
    print()
    columns = ["h_p95_m", "drms_p50_m", "within_2drms", "hpl_p50_m", "within_hpl"]
    rows = (
        [name, title, *(f"{results[title][name][column]:.{3 if 'within' in column else 1}f}" for column in columns)]
        for name in ("raim", "ekf", "robust", SMOOTHED)
        for title in DRIVES
    )
    print_table(["estimator", "drive", *(f"`{column}`" for column in columns)], rows)


if __name__ == "__main__":
    main()
