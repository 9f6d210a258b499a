"""The snapshots in a file: those of a SnapperGPS receiver, or pieces cut from any recording of samples."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.recording import open_recording
from coopnav.formats.sampling import Recording, Sampling
from coopnav.formats.snappergps import SAMPLING, Capture, is_snappergps, read_captures
from coopnav.gnss.time import SECOND_NS
from coopnav.receiver.assistance_options import read_assistance
from coopnav.receiver.assisted import Assistance

SHORTEST_S, LONGEST_S = 0.01, 0.1

_SHORTFALL_S = 4e-5  # a snapshot may lack this much, as when its length is rounded to whole bytes


@dataclass(frozen=True, slots=True)
class Snapshots:
    name: str
    sampling: Sampling
    captures: Iterable[Capture]  # in order of time


def open_snapshots(
    path: Path,
    described: tuple[str | None, float | None, float | None, bool],
    assisted: tuple[list[Path] | None, str | None, str | None],
    cut: tuple[float, float],
    diagnostics: Diagnostics,
) -> tuple[Snapshots, Assistance]:
    """`described` is as for `open_recording`, and `assisted` as for `read_assistance`.

    `cut` is the length and the interval, in seconds, of the snapshots that are taken from samples.
    """
    (nav, time, near), (length_s, every_s) = assisted, cut
    if not SHORTEST_S <= length_s <= LONGEST_S:
        raise CoopnavError(f"--length is {length_s * 1e3:g}; it must be from 10 to 100, in milliseconds.")
    if not length_s <= every_s <= 1e6:
        raise CoopnavError(f"--every is {every_s:g}; it must be from a snapshot's length to a million, in seconds.")
    captures: Iterable[Capture] | None = None
    if is_snappergps(path):
        if any(described):
            diagnostics.warn(
                f"{path}: SnapperGPS JSON needs no --format, --rate, --if or --invert-q; they are ignored."
            )
        captures = listed = read_captures(path, diagnostics)
        recording = Recording(path, SAMPLING, time_ns=listed[0].time_ns)
    else:
        recording = open_recording(path, *described)
    needs = {"--nav FILE": nav, "--time UTC": time or recording.time_ns, "--near LAT,LON,H": near or recording.place}
    if missing := [option for option, value in needs.items() if not value]:
        raise CoopnavError(f"{recording.name}: a snapshot is too short for a cold start. Give {' and '.join(missing)}.")
    assistance = read_assistance(recording, nav, time, near, diagnostics)
    captures = captures or _cut(recording, assistance.time_ns or 0, length_s, every_s)
    return Snapshots(recording.name, recording.sampling, captures), assistance


def _cut(recording: Recording, time_ns: int, length_s: float, every_s: float) -> Iterator[Capture]:
    layout = recording.sampling.layout
    bytes_per_s = recording.sampling.rate_hz * layout.bytes_per_sample

    def at(time_s: float) -> int:
        return round(time_s * bytes_per_s / layout.frame_bytes) * layout.frame_bytes

    held, passed, count = b"", 0, 0  # `passed` counts the bytes before those held
    for block in recording.blocks():
        held += block
        while True:
            dropped = min(at(count * every_s) - passed, len(held))
            held, passed = held[dropped:], passed + dropped
            if len(held) < at(length_s):
                break
            yield Capture(time_ns + round(count * every_s * SECOND_NS), held[: at(length_s)])
            count += 1
    if len(held) >= at(SHORTEST_S - _SHORTFALL_S) and (not count or len(held) > at(length_s) / 2):
        yield Capture(time_ns + round(count * every_s * SECOND_NS), held)
