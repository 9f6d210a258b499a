"""`coopnav label`."""

import sys
from collections import Counter
from contextlib import nullcontext
from itertools import chain
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import DateOption
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_time

_LEAST_EPSILON_M, _MOST_EPSILON_M = 0.01, 100.0


def command(
    files: Annotated[list[Path], typer.Argument(help="Observations and ephemerides, in any order.")],
    truth: Annotated[Path, typer.Option(help="The antenna's true positions; a single one means it stood still.")],
    output: Annotated[Path | None, typer.Option("-o", "--output", help="A CSV file [default: stdout].")] = None,
    epsilon: Annotated[float, typer.Option(help="DBSCAN's radius in metres; twice the receiver's noise.")] = 2.0,
    date: DateOption = None,
) -> None:
    """Label each pseudorange as clean or biased, given a truth track."""
    if not _LEAST_EPSILON_M <= epsilon <= _MOST_EPSILON_M:
        raise CoopnavError(f"--epsilon {epsilon:g}: give {_LEAST_EPSILON_M:g} to {_MOST_EPSILON_M:g} metres.")
    date_ns = parse_time(date, "--date") if date else None

    from coopnav.formats.positions import read_positions
    from coopnav.formats.sources import read_records
    from coopnav.fusion.labels import Label, label_records
    from coopnav.fusion.reference import ReferenceTrack
    from coopnav.report.labels_csv import HEADER, label_lines

    output = None if str(output) == "-" else output
    check_destination(output, [*files, truth])
    counts: Counter[int] = Counter()
    with reported_diagnostics() as diagnostics:
        track = ReferenceTrack(read_positions(truth, diagnostics, date_ns=date_ns))
        epochs = label_records(read_records(files, diagnostics, date_ns=date_ns), track, diagnostics, epsilon)
        first = next(epochs)  # bad input is refused before an existing file is replaced
        with open(output, "w", encoding="ascii", newline="") if output else nullcontext(sys.stdout) as file:
            file.write(HEADER)
            for epoch in chain([first], epochs):
                counts.update(epoch.labels.tolist())
                file.writelines(label_lines(epoch))
    shares = ", ".join(f"{counts[label] / counts.total():.1%} {label.name.lower()}" for label in Label)
    say(f"{counts.total()} pseudoranges labelled by the algorithm: {shares}")
