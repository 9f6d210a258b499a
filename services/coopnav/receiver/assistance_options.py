"""From the options `--nav`, `--time` and `--near` to what the receiver takes."""

from pathlib import Path

from coopnav.errors import Diagnostics
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.formats.sampling import Recording
from coopnav.receiver.assisted import Assistance


def read_assistance(
    recording: Recording, nav: list[Path] | None, time: str | None, near: str | None, diagnostics: Diagnostics
) -> Assistance:
    """The options, with the recording's metadata standing in for a time or place that is not given."""
    time_ns = parse_time(time, "--time") if time else recording.time_ns
    place = parse_place(near, "--near") if near else recording.place
    if near and not (nav and time_ns):
        diagnostics.warn("--near helps only together with --nav and --time, so this is a cold start.")
    if not nav:
        return Assistance((), time_ns, place)
    from coopnav.formats.sources import read_navigation  # slow to import, and a cold start needs none

    return Assistance(read_navigation(nav, diagnostics), time_ns, place)
