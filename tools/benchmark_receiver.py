"""The software receiver's cost beside gnss-sdr's, as whole processes.

python tools/benchmark_receiver.py
"""

import re
import tempfile
from pathlib import Path

from measuring import COOPNAV, DATA, print_table, run_measured, run_tool

AICHI = DATA / "signals" / "gps-l1ca-moving-aichi"
AICHI_S, SHORT_S, WIDE_S = 40, 10, 8
SAMPLES = ["--format", "ci8", "--rate", "2.6e6", "--no-troposphere"]
ASSISTANCE = ["--nav", AICHI / "brdc0010.22n", "--time", "2022-01-01T18:00:08Z", "--near", "35.58,137.39,0"]


def gnss_sdr(samples: Path) -> list[object]:
    """The plain configuration beside the recordings, with 12 channels."""
    configuration = samples.with_name("gnss-sdr.conf")
    plain = (DATA / "signals" / "gnss-sdr-plain.conf").read_text()
    configuration.write_text(re.sub(r"(Channels_1C.count|Channels.in_acquisition)=\d+", r"\1=12", plain))
    return [
        "gnss-sdr",
        f"--config_file={configuration}",
        f"--signal_source={samples}",
        "--keyboard=false",
        "--log_dir=.",
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        whole, short, wide = folder / "aichi.ci8", folder / "short.ci8", folder / "samples.sigmf-data"
        run_tool("fade.py", AICHI / "iq_1bit.bin", whole)
        with whole.open("rb") as file:
            short.write_bytes(file.read(whole.stat().st_size * SHORT_S // AICHI_S))
        near = "--near=48.1,11.6,560"
        simulate = [*COOPNAV, "simulate", "samples", "-o", folder, "--format", "ri8", "--rate", "20e6", near]
        run_measured([*simulate, "--seconds", WIDE_S])

        receive = [*COOPNAV, "receive", "-o", folder / "fixes.csv"]
        wide_run = [*receive, wide, "--nav", folder / "broadcast.nav", near]
        runs = {
            "gnss-sdr, 12 channels": (gnss_sdr(whole), AICHI_S),
            "bdpe, assisted": ([*receive, whole, *SAMPLES, *ASSISTANCE], AICHI_S),
            "bdpe, assisted, a quarter of the file": ([*receive, short, *SAMPLES, *ASSISTANCE], SHORT_S),
            "bdpe, cold": ([*receive, whole, *SAMPLES], AICHI_S),
            "vector, assisted": ([*receive, whole, *SAMPLES, *ASSISTANCE, "--mode", "vector"], AICHI_S),
            "scalar, cold": ([*receive, whole, *SAMPLES, "--mode", "scalar"], AICHI_S),
            "bdpe, assisted, 20 Msps real (simulated)": (wide_run, WIDE_S),
        }
        for warming in (wide_run, [*receive, short, *SAMPLES, *ASSISTANCE, "--mode", "scalar"]):
            run_measured(warming)
        costs = {title: (run_measured(command, folder), seconds) for title, (command, seconds) in runs.items()}

    peer, _ = next(iter(costs.values()))
    print_table(
        ["Run", "Signal s", "CPU s", "Wall s", "Peak MB", "CPU of gnss-sdr's", "Wall of gnss-sdr's"],
        (
            [title, seconds, cost.cpu_s, cost.wall_s, round(cost.peak_mb)]
            + ([cost.cpu_s / peer.cpu_s, cost.wall_s / peer.wall_s] if seconds == AICHI_S else ["", ""])
            for title, (cost, seconds) in costs.items()
        ),
    )


if __name__ == "__main__":
    main()
