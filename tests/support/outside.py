"""What tests need from outside the repository: real recordings, peer programs and the independent scorer."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("COOPNAV_TEST_DATA", ROOT.parent / "shared" / "data"))


def recording(relative):
    """A file or folder of the real recordings; skips the test without it."""
    path = DATA / relative
    if not path.exists():
        pytest.skip(f"{path} is missing: set COOPNAV_TEST_DATA to the folder of recordings")
    return path


def program(name):
    """A peer program's path; skips the test without it."""
    return shutil.which(name) or pytest.skip(f"{name} is not installed (.ci/packages.txt lists Debian's packages)")


def run_tool(name, *arguments):
    """The output of a script in the tools folder beside the recordings."""
    command = [sys.executable, recording(f"../tools/{name}"), *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def score(fixes_csv, truth_csv):
    """Accuracy figures from the scorer, which shares no code with the product."""
    return json.loads(run_tool("score.py", fixes_csv, truth_csv))
