"""Refusing an output file before any work is done for it."""

from collections.abc import Iterable
from pathlib import Path

from coopnav.errors import CoopnavError


def check_destination(output: Path | None, inputs: Iterable[Path]) -> None:
    if output is None:
        return
    if not output.parent.is_dir():
        raise CoopnavError(f"{output}: the folder {output.parent} does not exist. Create it first.")
    if output.is_file() and any(path.is_file() and output.samefile(path) for path in inputs):
        raise CoopnavError(f"{output} is also an input, and would be overwritten. Give -o another name.")
