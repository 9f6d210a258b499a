"""A simulation of samples as files: the recording, its SigMF description, the ephemerides and the truth."""

import shutil
from pathlib import Path

from coopnav.errors import CoopnavError
from coopnav.formats.fixes_csv import write_positions
from coopnav.formats.rinex.writer import write_navigation
from coopnav.formats.sample_layout import plain_dtype
from coopnav.formats.sigmf_metadata import DATA_SUFFIX, META_SUFFIX, describe_as_sigmf
from coopnav.simulator.files import NAVIGATION_FILE
from coopnav.simulator.samples import SampleScenario, simulate_samples

SHORTEST_S, LONGEST_S = 0.1, 3600.0
TRUTH_FILE = "truth.csv"


def write_sample_simulation(scenario: SampleScenario, folder: Path) -> Path:
    """Returns the recording's path. SigMF has no packed formats, so a recording in one of those has no description."""
    sampling = scenario.radio.sampling
    if not SHORTEST_S <= scenario.seconds <= LONGEST_S:
        raise CoopnavError(f"--seconds {scenario.seconds:g}: give {SHORTEST_S:g} to {LONGEST_S:g}.")
    if folder.is_file():
        raise CoopnavError(f"{folder} is a file. Give -o a folder, since a simulation is several files.")
    folder.mkdir(parents=True, exist_ok=True)
    size = scenario.seconds * sampling.rate_hz * sampling.layout.bytes_per_sample
    if size > shutil.disk_usage(folder).free:
        raise CoopnavError(f"{folder}: there is no room for {size / 1e9:.1f} GB. Ask for fewer seconds or bits.")
    described = plain_dtype(sampling.layout.name) is not None
    path = folder / ("samples" + (DATA_SUFFIX if described else f".{sampling.layout.name}"))
    if described:
        description = describe_as_sigmf(sampling, scenario.start_ns, "Simulated GPS L1 C/A")
        path.with_suffix(META_SUFFIX).write_text(description)
    write_navigation(scenario.broadcast(), folder / NAVIGATION_FILE)
    write_positions(scenario.truth(), folder / TRUTH_FILE)
    with path.open("wb") as file:
        file.writelines(simulate_samples(scenario))
    return path
