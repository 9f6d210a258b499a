"""The UWB options that `solve` and `agent` share."""

import math
from pathlib import Path
from typing import Annotated, Any

import typer

from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_time
from coopnav.formats.uwb.settings import UwbInput
from coopnav.fusion.options import CALIBRATIONS, MAX_LEVER_ARM_M, lever_fields

AnchorsOption = Annotated[list[Path] | None, typer.Option("--anchors", help="A CSV of the UWB anchors' positions.")]
CalibrationOption = Annotated[
    str, typer.Option("--uwb-calibration", help=f"Of the UWB stamps' offset: {', '.join(CALIBRATIONS)}.")
]
LeverArmOption = Annotated[
    str | None,
    typer.Option(
        "--lever-arm", metavar="FORWARD,LEFT,UP", help="Metres from GNSS antenna to UWB tag [default: estimated]."
    ),
]
ShiftOption = Annotated[float, typer.Option("--uwb-shift", help="Seconds to add to every UWB stamp.")]
StartOption = Annotated[str | None, typer.Option("--uwb-start", help="UTC at which a UWB device's log begins.")]
RateOption = Annotated[float, typer.Option("--uwb-rate", help="Lines a second in a DWM1001's log.")]
TagOption = Annotated[int | None, typer.Option("--uwb-tag", help="The tag to follow in Nooploop frames.")]


def engine_fields(calibration: str, lever_arm: str | None) -> dict[str, Any]:
    """The fields of `Options` that these set."""
    return {"uwb_calibration": calibration, **lever_fields(None if lever_arm is None else parse_lever_arm(lever_arm))}


def parse_lever_arm(text: str) -> tuple[float, float, float]:
    try:
        forward_m, left_m, up_m = map(float, text.split(","))
    except ValueError:
        forward_m = left_m = up_m = math.nan
    if not all(abs(part_m) <= MAX_LEVER_ARM_M for part_m in (forward_m, left_m, up_m)):
        raise CoopnavError(
            f"--lever-arm {text}: give FORWARD,LEFT,UP in metres, each within {MAX_LEVER_ARM_M:g}, such as 1.2,0,-0.3."
        )
    return forward_m, left_m, up_m


def uwb_input(
    anchors: list[Path] | None, shift_s: float, start: str | None, rate_hz: float, tag: int | None
) -> UwbInput:
    """All but the sources of ranges, which may be files or devices."""
    start_ns = parse_time(start, "--uwb-start") if start else None
    return UwbInput(anchors=tuple(anchors or ()), shift_s=shift_s, start_ns=start_ns, rate_hz=rate_hz, tag=tag)
