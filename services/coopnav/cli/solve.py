"""`coopnav solve`."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli import uwb_options
from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import DateOption, FilterOption, OutputOption, SeedOption
from coopnav.cli.watch import watched
from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.fusion.options import DEFAULT_CALIBRATION, DEFAULT_FILTER, Options


def command(
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Observations and ephemerides in any order, or positions; - is standard input."),
    ] = None,
    output: OutputOption = None,
    filter: FilterOption = DEFAULT_FILTER,
    smooth: Annotated[bool, typer.Option("--smooth", help="Improve each fix by those after it.")] = False,
    seed: SeedOption = 0,
    date: DateOption = None,
    uwb: Annotated[list[Path] | None, typer.Option(help="UWB ranges: a CSV, or a device's log.")] = None,
    anchors: uwb_options.AnchorsOption = None,
    uwb_calibration: uwb_options.CalibrationOption = DEFAULT_CALIBRATION,
    lever_arm: uwb_options.LeverArmOption = None,
    uwb_shift: uwb_options.ShiftOption = 0.0,
    uwb_start: uwb_options.StartOption = None,
    uwb_rate: uwb_options.RateOption = 10.0,
    uwb_tag: uwb_options.TagOption = None,
    peer: Annotated[
        list[Path] | None, typer.Option(help="Another vehicle's log, or its CEMs. Repeat for more.")
    ] = None,
    base: Annotated[Path | None, typer.Option(help="A surveyed station's log, for differential positions.")] = None,
    base_position: Annotated[str | None, typer.Option(help="LAT,LON,H of its antenna; H is ellipsoidal.")] = None,
    baselines: Annotated[Path | None, typer.Option(help="A CSV to write the vectors to peers and base to.")] = None,
    drivable: Annotated[
        Path | None,
        typer.Option(metavar="FILE.geojson", help="Areas and roads that the vehicle keeps to; for a particle filter."),
    ] = None,
) -> None:
    """Turn recorded logs into fixes."""
    if not files and not uwb:
        raise CoopnavError("give the files to solve: observations and ephemerides, or positions with --uwb.")
    options = Options(filter=filter, seed=seed, **uwb_options.engine_fields(uwb_calibration, lever_arm))
    ranging = replace(uwb_options.uwb_input(anchors, uwb_shift, uwb_start, uwb_rate, uwb_tag), ranges=tuple(uwb or ()))
    date_ns = parse_time(date, "--date") if date else None
    place = parse_place(base_position, "--base-position") if base_position is not None else None
    if baselines and not (peer or base):
        raise CoopnavError("--baselines needs somebody to measure to. Add --peer or --base.")
    inputs = [*(files or ()), *(uwb or ()), *(anchors or ()), *(peer or ())]
    inputs += [path for path in (base, drivable) if path]
    check_destination(output, inputs)
    check_destination(baselines, inputs)
    if baselines and output and baselines.resolve() == output.resolve():
        raise CoopnavError(f"{output} cannot hold both the fixes and the baselines. Give two names.")

    from coopnav.api import drivable_area, recorded_stream
    from coopnav.formats.baselines_csv import writing_baselines
    from coopnav.formats.outputs import write_fixes
    from coopnav.fusion.replay import replay

    with reported_diagnostics() as diagnostics:
        area = drivable_area(drivable, options, diagnostics) if drivable else None
        records = recorded_stream(files or [], ranging, peer or [], base, place, options, diagnostics, date_ns)
        fixes = replay(watched(records), options, diagnostics, smooth=smooth, drivable=area)
        count = write_fixes(writing_baselines(fixes, baselines) if baselines else fixes, output)
    if output:
        say(f"{count} fixes written to {output}")
