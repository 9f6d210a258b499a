"""The public Python API, which `coopnav` exports. docs/python.md describes it."""

import datetime
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from coopnav.errors import CoopnavError, CoopnavWarning, Diagnostics
from coopnav.formats import outputs
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.formats.sources import read_records
from coopnav.formats.uwb.settings import UwbInput
from coopnav.fusion.options import DEFAULT_CALIBRATION, DEFAULT_FILTER, PARTICLE_FILTERS, Options, lever_fields
from coopnav.fusion.replay import replay
from coopnav.gnss.fix import Fix, extra_columns
from coopnav.gnss.positions import Place
from coopnav.gnss.records import Record

if TYPE_CHECKING:
    from coopnav.fusion.drivable import DrivableArea
    from coopnav.receiver.posterior.analysis import Posterior

FilePath = str | PathLike[str]
FilePaths = FilePath | Sequence[FilePath]


def solve(
    *files: FilePath,
    filter: str = DEFAULT_FILTER,
    smooth: bool = False,
    seed: int = 0,
    date: datetime.date | str | None = None,
    uwb: FilePaths = (),
    anchors: FilePaths = (),
    uwb_calibration: str = DEFAULT_CALIBRATION,
    lever_arm: Sequence[float] | None = None,
    uwb_shift_s: float = 0.0,
    peers: FilePaths = (),
    base: FilePath | None = None,
    base_position: Sequence[float] | str | None = None,
    drivable: FilePath | None = None,
) -> list[Fix]:
    """The fixes of recorded logs, exactly as `coopnav solve` gives them.

    `files` are observations and ephemerides in any order. `date` is the day of a log that carries none, as
    RTCM does. `uwb` and `anchors` are files of ranges and of their anchors; `lever_arm` leads from the GNSS antenna
    to the tag, in metres forward, left and up. `peers` are other vehicles' logs, to which each fix then has
    `baselines`. `base` is a station's log, and `base_position` its latitude, longitude and ellipsoidal height.
    `drivable` is a GeoJSON of the areas and roads that the vehicle keeps to, for the particle filters.

    Input that cannot be used raises `CoopnavError`; what is skipped gives a `CoopnavWarning`.
    """
    if not files and not uwb:
        raise CoopnavError("solve() needs at least one file.")
    diagnostics = _warning_diagnostics()
    options = Options(filter=filter, seed=seed, uwb_calibration=uwb_calibration, **lever_fields(lever_arm))
    area = drivable_area(Path(drivable), options, diagnostics) if drivable else None
    records = recorded_stream(
        _paths(files),
        UwbInput(ranges=tuple(_paths(uwb)), anchors=tuple(_paths(anchors)), shift_s=uwb_shift_s),
        _paths(peers),
        Path(base) if base else None,
        None if base_position is None else parse_place(_place_text(base_position), "base_position"),
        options,
        diagnostics,
        parse_time(str(date), "date") if date else None,
    )
    return list(replay(records, options, diagnostics, smooth=smooth, drivable=area))


def write_fixes(fixes: Iterable[Fix], path: FilePath) -> int:
    """Write fixes in the format that the path's extension names, and return their number."""
    held = list(fixes)
    return outputs.write_fixes(held, Path(path), extra_columns(held))


def posterior(
    recording: FilePath,
    at: float,
    *,
    format: str | None = None,
    rate_hz: float | None = None,
    if_hz: float | None = None,
    invert_q: bool = False,
    nav: FilePaths = (),
    time: datetime.datetime | str | None = None,
    near: Sequence[float] | str | None = None,
    troposphere: bool = True,
    nuisance_m: float = 3.0,
    size_m: float | None = None,
    points: int = 200,
) -> "Posterior":
    """The arrays behind the page of `coopnav posterior`, `at` seconds into a recording of radio samples."""
    from coopnav.formats.recording import open_recording  # those who only solve need not wait for the receiver
    from coopnav.receiver.assistance_options import read_assistance
    from coopnav.receiver.posterior.instant import posterior_at
    from coopnav.receiver.settings import Settings

    diagnostics, settings = _warning_diagnostics(), Settings(troposphere=troposphere, nuisance_delay_m=nuisance_m)
    source = open_recording(Path(recording), format, rate_hz, if_hz, invert_q)
    near_text = None if near is None else _place_text(near)
    assistance = read_assistance(source, _paths(nav), str(time) if time else None, near_text, diagnostics)
    return posterior_at(source, at, settings, assistance, diagnostics, size_m, points)


def recorded_stream(
    files: list[Path],
    ranging: UwbInput,
    peers: list[Path],
    base: Path | None,
    base_place: Place | None,
    options: Options,
    diagnostics: Diagnostics,
    date_ns: int | None,
) -> Iterator[Record]:
    """Internal: a vehicle's own records merged with its neighbours', for `solve` and for the command."""
    ranging = replace(ranging, anchors_elsewhere=bool(peers or base))  # a range may be to a neighbour
    records = read_records(files, diagnostics, date_ns=date_ns, uwb=ranging)
    if not (peers or base or base_place):
        return records
    from coopnav.exchange.recorded import with_neighbours  # a vehicle alone need not wait for the codec

    return with_neighbours(records, peers, base, base_place, options, diagnostics, date_ns)


def drivable_area(path: Path, options: Options, diagnostics: Diagnostics) -> "DrivableArea":
    """Internal: the map, for `solve` and for the command."""
    if options.filter not in PARTICLE_FILTERS:
        raise CoopnavError(
            f"{path}: the filter {options.filter} cannot use drivable areas; choose one of "
            f"{', '.join(PARTICLE_FILTERS)}."
        )
    from coopnav.formats.areas import read_areas
    from coopnav.fusion.drivable import DrivableArea

    return DrivableArea(read_areas(path, diagnostics), str(path))


def _warning_diagnostics() -> Diagnostics:
    return Diagnostics(lambda message: warnings.warn(message, CoopnavWarning, stacklevel=2))


def _paths(given: FilePaths | None) -> list[Path]:
    return [Path(given)] if isinstance(given, str | PathLike) else [Path(path) for path in given or ()]


def _place_text(place: Sequence[float] | str) -> str:
    return place if isinstance(place, str) else ",".join(map(str, place))
