"""Accuracy on each real recording beside RTKLIB's, and the speed and memory of solving UBX and RTCM logs.

python tools/benchmark_formats.py [accuracy | speed | libraries]
"""

import io
import struct
import sys
import tempfile
import time
from pathlib import Path

from measuring import COOPNAV, DATA, print_table, run_measured, score

FORMATS = DATA / "formats"
SETS = (  # title, folder, files, truth, and the fixes and horizontal RMS of RTKLIB 2.4.3 b34 in the set's README
    ("UBX, walk", "ubx-walk", ["*.ubx"], "truth.csv", 349, 8.47),
    ("RTCM MSM4, week rollover", "rtcm3-msm4-stromlo", ["*.rtcm3"], "truth.csv", 1134, 1.14),
    ("RTCM MSM7", "rtcm3-msm7", ["*.023"], "truth.csv", 638, 2.77),
    ("SBF", "sbf-septentrio", ["*.sbf"], "receiver_fix.csv", 12, 1.27),
    ("Android, 2016-08-22", "android-gnsslogger", ["*08_22*", "hour2350*"], "truth.csv", 123, 7.33),
    ("Android, 2016-06-30", "android-gnsslogger", ["*06_30_21*", "hour1820*"], "truth_2016_06_30.csv", 165, 10.33),
    ("RINEX 2.11, Hatanaka", "rinex211-hatanaka-delft", ["*.21d", "*.21n.gz", "*.21g"], "truth.csv", 31, 6.60),
    ("RINEX 3.05, Hatanaka", "rinex3-hatanaka-esbc", ["ESBC*"], "truth.csv", 2880, 1.12),
    ("RINEX 4.00, Hatanaka", "rinex4-kms3", ["KMS3*"], "truth.csv", 19, 1.10),
)
UBX, RTCM, SBF = (FORMATS / SETS[at][1] for at in (0, 1, 3))


def accuracy(folder: Path) -> None:
    rows = []
    for title, name, patterns, truth_name, fixes, rms_m in SETS:
        files = [path for pattern in patterns for path in (FORMATS / name).glob(pattern)]
        truth = FORMATS / name / truth_name
        run_measured([*COOPNAV, "solve", *files, "-o", folder / "fixes.csv"])
        figures, epochs = score(folder / "fixes.csv", truth), len(truth.read_text().splitlines()) - 1
        rows.append((title, epochs, round(figures["availability"] * epochs), fixes, figures["h_rms_m"], rms_m))
    print_table(("Recording", "Epochs", "Fixes", "RTKLIB", "Horizontal RMS (m)", "RTKLIB"), rows)


def lengthened_ubx(source: Path, copies: int) -> bytes:
    """The log's epochs again and again, each copy 10 µs later so that the engine takes it."""
    from pyubx2 import calc_checksum

    from coopnav.formats.devices.framing import split_frames
    from coopnav.formats.devices.ubx import RAWX

    log, others = [], []
    for frame in split_frames([source.read_bytes()]):
        if frame.data[2:4] != RAWX:
            others.append(frame.data)
            continue
        for copy in range(copies):
            tow_s = struct.unpack_from("<d", frame.data, 6)[0] + copy * 1e-5
            body = frame.data[2:6] + struct.pack("<d", tow_s) + frame.data[14:-2]
            log += [*others, frame.data[:2] + body + calc_checksum(body)]
        others = []
    return b"".join(log)


def speed(folder: Path) -> None:
    ubx, rtcm = next(UBX.glob("*.ubx")), next(RTCM.glob("*.rtcm3"))
    cases = [("RTCM MSM4", rtcm, "rtcm3"), ("UBX", ubx, "ubx")]
    for copies in (3, 30):
        (path := folder / f"{copies}.ubx").write_bytes(lengthened_ubx(ubx, copies))
        cases.append((f"UBX, each epoch {copies} times", path, None))
    rows = []
    for title, path, kind in cases:
        command = [*COOPNAV, "solve", path, "-o", folder / "fixes.csv"]
        cost = min((run_measured(command) for _ in range(2 if kind else 1)), key=lambda cost: cost.wall_s)
        fixes = len((folder / "fixes.csv").read_text().splitlines()) - 1
        pace = round(fixes / cost.wall_s)
        rows.append((title, fixes, cost.wall_s, cost.cpu_s, pace, round(cost.peak_mb), rtklib_s(path, kind, folder)))
    print_table(("Log", "Fixes", "Wall (s)", "CPU (s)", "Times real time at 1 Hz", "Peak (MB)", "RTKLIB (s)"), rows)


def rtklib_s(path: Path, kind: str | None, folder: Path) -> float | str:
    if not kind:
        return ""
    observations, navigation = folder / "o.obs", folder / "o.nav"
    start = ["-tr", "2018/07/14", "23:50:00"] if kind == "rtcm3" else []
    convert = [
        "convbin",
        "-v",
        "3.04",
        "-od",
        "-os",
        "-oi",
        "-o",
        observations,
        "-n",
        navigation,
        "-r",
        kind,
        *start,
        path,
    ]
    solve = ["rnx2rtkp", "-k", path.parent / "rtklib.conf", "-p", "0", "-o", folder / "o.pos", observations, navigation]
    return run_measured(convert).wall_s + run_measured(solve).wall_s


def libraries(_: Path) -> None:
    """Why observations are not decoded by the libraries that read the other messages."""
    from pyrtcm import RTCMReader
    from pysbf2 import SBFReader
    from pyubx2 import UBXReader

    from coopnav.errors import Diagnostics
    from coopnav.formats.devices import stream
    from coopnav.formats.source import Source
    from coopnav.gnss.epoch import Epoch

    rows = []
    for reader, path in ((UBXReader, UBX / "*.ubx"), (RTCMReader, RTCM / "*.rtcm3"), (SBFReader, SBF / "*.sbf")):
        data = next(path.parent.glob(path.name)).read_bytes()[:300_000]
        for _ in range(2):  # the first time loads the kernel
            started_s = time.process_time()
            epochs = sum(isinstance(record, Epoch) for record in stream.read(Source("", iter([data]), Diagnostics())))
            middle_s = time.process_time()
        list(reader(io.BytesIO(data), quitonerror=0))
        costs_ms = (1e3 * cost_s / epochs for cost_s in (time.process_time() - middle_s, middle_s - started_s))
        rows.append((reader.__module__.split(".")[0], *costs_ms))
    print_table(("Library", "Its parsing (ms an epoch)", "Ours, to records (ms an epoch)"), rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for part in (accuracy, speed, libraries):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(Path(scratch))
                print()
