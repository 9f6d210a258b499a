"""The public Python API, which `coopnav` exports. docs/python.md describes it."""

import warnings
from collections.abc import Iterable, Sequence
from datetime import date as Date
from os import PathLike
from pathlib import Path

from coopnav.errors import CoopnavError, CoopnavWarning, Diagnostics
from coopnav.formats import outputs
from coopnav.formats.arguments import parse_place
from coopnav.formats.sources import read_records
from coopnav.formats.uwb.settings import UwbInput
from coopnav.fusion.options import DEFAULT_CALIBRATION, DEFAULT_FILTER, Options, lever_fields
from coopnav.fusion.replay import replay
from coopnav.gnss.fix import Fix, extra_columns
from coopnav.gnss.time import parse_utc

FilePath = str | PathLike[str]


def solve(
    *files: FilePath,
    filter: str = DEFAULT_FILTER,
    smooth: bool = False,
    seed: int = 0,
    date: Date | None = None,
    uwb: FilePath | None = None,
    anchors: FilePath | None = None,
    uwb_calibration: str = DEFAULT_CALIBRATION,
    lever_arm: Sequence[float] | None = None,
    uwb_shift_s: float = 0.0,
    peers: Sequence[FilePath] = (),
    base: FilePath | None = None,
    base_position: Sequence[float] | None = None,
) -> list[Fix]:
    """The fixes of recorded logs, exactly as `coopnav solve` gives them.

    `files` are observations and ephemerides in any order. `date` is the day of a log that carries none, as
    RTCM does. `uwb` and `anchors` are files of ranges and of their anchors; `lever_arm` leads from the GNSS antenna
    to the tag, in metres forward, left and up. `peers` are other vehicles' logs, to which each fix then has
    `baselines`. `base` is a station's log, and `base_position` its latitude, longitude and ellipsoidal height.

    Input that cannot be used raises `CoopnavError`; what is skipped gives a `CoopnavWarning`.
    """
    if not files and not uwb:
        raise CoopnavError("solve() needs at least one file.")
    diagnostics = Diagnostics(lambda message: warnings.warn(message, CoopnavWarning, stacklevel=2))
    date_ns = parse_utc(date.isoformat()) if date else None
    options = Options(filter=filter, seed=seed, uwb_calibration=uwb_calibration, **lever_fields(lever_arm))
    ranging = UwbInput(
        anchors_elsewhere=bool(peers or base),
        ranges=(Path(uwb),) if uwb else (),
        anchors=(Path(anchors),) if anchors else (),
        shift_s=uwb_shift_s,
    )
    records = read_records([Path(file) for file in files], diagnostics, date_ns=date_ns, uwb=ranging)
    if peers or base or base_position is not None:
        from coopnav.exchange.recorded import with_neighbours  # a vehicle alone need not wait for the codec

        place = None if base_position is None else parse_place(",".join(map(str, base_position)), "base_position")
        logs = [Path(peers)] if isinstance(peers, str | PathLike) else [Path(peer) for peer in peers]
        records = with_neighbours(records, logs, Path(base) if base else None, place, options, diagnostics, date_ns)
    return list(replay(records, options, diagnostics, smooth=smooth))


def write_fixes(fixes: Iterable[Fix], path: FilePath) -> int:
    """Write fixes in the format that the path's extension names, and return their number."""
    held = list(fixes)
    return outputs.write_fixes(held, Path(path), extra_columns(held))
