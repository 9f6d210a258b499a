"""Running the command as a user does."""

import subprocess
import sys

from coopnav.cli.main import app

COOPNAV = [sys.executable, "-m", "coopnav"]


def coopnav(*arguments, check=True, **options):
    """Run to the end. Whether it succeeds or not, it must show no traceback or internal error."""
    options.setdefault("text", True)
    result = subprocess.run([*COOPNAV, *map(str, arguments)], capture_output=True, **options)
    assert "Traceback" not in str(result.stderr) and "internal error" not in str(result.stderr), result.stderr
    assert not check or result.returncode == 0, result.stderr
    return result


def refusal(*arguments, **options):
    """The message of a command that must fail."""
    result = coopnav(*arguments, check=False, **options)
    assert result.returncode != 0, result.stderr
    return result.stderr


def run_here(*arguments):
    """In this process, which saves a second of start-up. A refusal is raised as `CoopnavError`."""
    app([*map(str, arguments)], standalone_mode=False)
