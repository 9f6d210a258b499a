"""Values that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

from coopnav.fusion.options import FILTERS

OutputOption = Annotated[
    Path | None,
    typer.Option("-o", "--output", help="A .csv, .geojson, .gpx, .kml, .nmea or .pos file [default: CSV to stdout]."),
]
FilterOption = Annotated[str, typer.Option("--filter", help=f"The estimator: {', '.join(FILTERS)}.")]
SeedOption = Annotated[int, typer.Option("--seed", help="The same seed gives the same result.")]
DateOption = Annotated[str | None, typer.Option("--date", help="The UTC day of a log that carries none (RTCM).")]
