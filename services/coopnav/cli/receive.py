"""`coopnav receive`."""

import os
import sys
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.options import OutputOption, SeedOption
from coopnav.cli.receiver_display import displayed
from coopnav.cli.sample_options import (
    FormatOption,
    IfOption,
    InvertOption,
    NavOption,
    NearOption,
    NoTroposphereOption,
    OffsetOption,
    RateOption,
    RecordingArgument,
    TimeOption,
)
from coopnav.errors import CoopnavError
from coopnav.receiver.settings import DEFAULT_MODE, MAX_OFFSET_PPM, MODES, Settings

if TYPE_CHECKING:
    from coopnav.gnss.fix import Fix
    from coopnav.receiver.pipeline import Output

_DEFAULTS = Settings()


def command(
    recording: RecordingArgument,
    sample_format: FormatOption = None,
    rate: RateOption = None,
    if_hz: IfOption = None,
    invert_q: InvertOption = False,
    nav: NavOption = None,
    time: TimeOption = None,
    near: NearOption = None,
    no_troposphere: NoTroposphereOption = False,
    mode: Annotated[str, typer.Option(help=f"One of {', '.join(MODES)}.")] = DEFAULT_MODE,
    output: OutputOption = None,
    rinex: Annotated[
        Path | None, typer.Option(metavar="FILE.obs", help="Also write the observables, and the orbits to FILE.nav.")
    ] = None,
    particles: Annotated[int, typer.Option(help="Of the direct filter.")] = _DEFAULTS.particles,
    paths: Annotated[
        int, typer.Option(help="Of each satellite in mode multipath, the direct one included: 1 to 4.")
    ] = _DEFAULTS.paths,
    echoes: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="In mode multipath, also write each satellite's echo.")
    ] = None,
    drivable: Annotated[
        Path | None, typer.Option(metavar="FILE.geojson", help="Areas and roads that the vehicle keeps to.")
    ] = None,
    seed: SeedOption = 0,
    elevation_mask: Annotated[float, typer.Option(metavar="DEG")] = _DEFAULTS.elevation_mask_deg,
    max_offset_ppm: OffsetOption = MAX_OFFSET_PPM,
) -> None:
    """Turn raw samples of GPS and QZSS L1 C/A into ten fixes a second."""
    settings = Settings(
        mode=mode,
        troposphere=not no_troposphere,
        particles=particles,
        paths=paths,
        seed=seed,
        elevation_mask_deg=elevation_mask,
        max_offset_ppm=max_offset_ppm,
    )
    if echoes and mode != "multipath":
        raise CoopnavError(f"--echoes {echoes}: mode {mode} tracks no echoes. Add --mode multipath.")
    from coopnav.formats.areas import read_areas
    from coopnav.formats.outputs import write_fixes
    from coopnav.formats.recording import open_recording
    from coopnav.fusion.drivable import DrivableArea
    from coopnav.gnss.fix import RECEIVER_COLUMNS, Fix
    from coopnav.receiver.assistance_options import read_assistance
    from coopnav.receiver.multipath.echoes_csv import writing_echoes
    from coopnav.receiver.reception import Reception

    source = open_recording(recording, sample_format, rate, if_hz, invert_q)
    _check_outputs(output, rinex, echoes, [recording, source.path, *(nav or []), *filter(None, [drivable])])
    with reported_diagnostics() as diagnostics:
        if drivable:
            settings = replace(settings, drivable=DrivableArea(read_areas(drivable, diagnostics), str(drivable)))
        assistance = read_assistance(source, nav, time, near, diagnostics)
        on_terminal = (output is None or str(output) == "-") and sys.stdout.isatty()
        with displayed(source.duration_s, live=not on_terminal) as show:
            reception = Reception(
                source.name, source.sampling, source.blocks(), settings, assistance, diagnostics, show
            )
            outputs = writing_echoes(reception, echoes) if echoes else reception
            fixes = (
                _saving_observables(outputs, rinex) if rinex else (each for each in outputs if isinstance(each, Fix))
            )
            count = write_fixes(fixes, output, RECEIVER_COLUMNS)
        if settings.drivable:
            settings.drivable.warn_if_unvisited(diagnostics)
        say(f"{count} fixes from {reception.receiver.elapsed_s:.1f} s of samples.")


def _check_outputs(output: Path | None, rinex: Path | None, echoes: Path | None, inputs: list[Path]) -> None:
    """No file that is written may be an input, or another of them."""
    if rinex and (rinex.suffix == ".nav" or rinex.is_dir()):
        cause = "that is a folder" if rinex.is_dir() else "the orbits get that name"
        raise CoopnavError(f"--rinex {rinex}: {cause}. Name the observables, as in drive.obs.")
    orbits = rinex.with_suffix(".nav") if rinex else None
    written: dict[str, str] = {}
    for option, path in (("-o", output), ("--rinex", rinex), ("--rinex", orbits), ("--echoes", echoes)):
        check_destination(path, inputs)
        if path and not path.is_char_device():
            first = written.setdefault(os.path.realpath(path), option)
            if first != option:
                raise CoopnavError(f"{path}: both {first} and {option} would write it. Give each a name of its own.")


def _saving_observables(outputs: Iterable["Output"], path: Path) -> Iterator["Fix"]:
    """The fixes. Everything else goes to RINEX files, the epochs through a thread since their writer pulls."""
    from concurrent.futures import ThreadPoolExecutor
    from queue import SimpleQueue

    from coopnav.formats.rinex.writer import write_navigation, write_observations
    from coopnav.gnss.epoch import Epoch
    from coopnav.gnss.fix import Fix
    from coopnav.gnss.signals import system_of
    from coopnav.receiver.codes import L1_CA

    epochs: SimpleQueue[Epoch | None] = SimpleQueue()
    signals, navigation = {(system_of(each), L1_CA.name) for each in L1_CA.satellites}, []
    with ThreadPoolExecutor(1) as pool:
        writing = pool.submit(write_observations, iter(epochs.get, None), path, signals)
        try:
            for output in outputs:
                if writing.done():
                    break
                if isinstance(output, Fix):
                    yield output
                elif isinstance(output, Epoch):
                    epochs.put(output)
                else:
                    navigation.append(output)
        finally:
            epochs.put(None)
            if navigation:
                write_navigation(navigation, path.with_suffix(".nav"))
        writing.result()
