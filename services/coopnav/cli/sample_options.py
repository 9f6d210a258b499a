"""The options that describe a recording of samples, and those that assist the receiver."""

from pathlib import Path
from typing import Annotated

import typer

RecordingArgument = Annotated[
    Path, typer.Argument(metavar="RECORDING", help="Samples, their SigMF or ION metadata, or - for standard input.")
]
FormatOption = Annotated[
    str | None,
    typer.Option(
        "--format", metavar="NAME", help="ci8, cu8, ci16_le, cf32_le, ri8, ...; packed: c1, r1, c2, r2_lsb, c2_sm, ..."
    ),
]
RateOption = Annotated[float | None, typer.Option("--rate", metavar="HZ", help="Samples a second, 2e6 to 25e6.")]
IfOption = Annotated[float | None, typer.Option("--if", metavar="HZ", help="Where L1 lies in the samples. Default: 0.")]
InvertOption = Annotated[
    bool, typer.Option("--invert-q", help="The signal is I − jQ; for real samples, the spectrum is mirrored.")
]
OffsetOption = Annotated[float, typer.Option("--max-offset-ppm", help="How far the oscillator may be off.")]
NavOption = Annotated[
    list[Path] | None, typer.Option("--nav", metavar="FILE", help="Ephemerides, such as a RINEX file. Repeatable.")
]
TimeOption = Annotated[
    str | None, typer.Option("--time", metavar="UTC", help="Of the first sample, such as 2022-01-01T18:00:06Z.")
]
NearOption = Annotated[str | None, typer.Option("--near", metavar="LAT,LON,H", help="A place within 50 km.")]
NoTroposphereOption = Annotated[
    bool, typer.Option("--no-troposphere", help="For signals from a generator that adds no such delay.")
]
