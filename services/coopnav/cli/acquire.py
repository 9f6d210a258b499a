"""`coopnav acquire`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from coopnav.cli.console import reported_diagnostics, say
from coopnav.cli.destination import check_destination
from coopnav.cli.sample_options import FormatOption, IfOption, InvertOption, OffsetOption, RateOption, RecordingArgument
from coopnav.errors import CoopnavError
from coopnav.receiver.settings import FALSE_ALARM, MAX_OFFSET_PPM, Settings

_COLUMNS = ("satellite", "prn", "code_start_samples", "code_start_chips", "doppler_hz", "cn0_dbhz")
_QZSS_FIRST_PRN = 193


def command(
    recording: RecordingArgument,
    sample_format: FormatOption = None,
    rate: RateOption = None,
    if_hz: IfOption = None,
    invert_q: InvertOption = False,
    max_offset_ppm: OffsetOption = MAX_OFFSET_PPM,
    false_alarm: Annotated[float, typer.Option(help="The chance that noise alone shows any satellite.")] = FALSE_ALARM,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write CSV here, or to - for a pipe, in place of the table.")
    ] = None,
) -> None:
    """List the satellites in the first 60 ms of a recording of samples."""
    from coopnav.formats.recording import open_recording
    from coopnav.gnss.signals import System, number_of, satellite_name, system_of
    from coopnav.receiver.codes import L1_CA
    from coopnav.receiver.reception import find_satellites

    if not 1e-12 <= false_alarm <= 0.5:
        raise CoopnavError(f"--false-alarm is {false_alarm}; it must be from 1e-12 to 0.5.")
    settings = Settings(max_offset_ppm=max_offset_ppm)
    source = open_recording(recording, sample_format, rate, if_hz, invert_q)
    check_destination(output, [recording, source.path])
    rows: list[tuple[str, ...]] = [_COLUMNS]
    with reported_diagnostics() as diagnostics:
        detections, rate_hz = find_satellites(
            source.name, source.sampling, source.blocks(), settings.max_offset_ppm, false_alarm, diagnostics
        )
    for each in sorted(detections, key=lambda each: each.satellite):
        start_s = each.replica.start / rate_hz % L1_CA.period_s
        prn = number_of(each.satellite) + (_QZSS_FIRST_PRN - 1) * (system_of(each.satellite) is System.QZSS)
        starts = f"{start_s * source.sampling.rate_hz:.1f}", f"{start_s * L1_CA.chip_rate_hz:.2f}"
        doppler = f"{each.replica.doppler_hz:.0f}"
        rows.append((satellite_name(each.satellite), str(prn), *starts, doppler, f"{each.cn0_dbhz:.1f}"))
    text = "".join(",".join(row) + "\n" for row in rows)
    if output and str(output) != "-":
        output.write_text(text)
    elif output:
        sys.stdout.write(text)
    else:
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        sys.stdout.writelines("  ".join(map(str.rjust, row, widths)) + "\n" for row in rows)
    say(f"{len(detections)} satellites, at a false-alarm rate of {false_alarm:g} for the whole search.")
