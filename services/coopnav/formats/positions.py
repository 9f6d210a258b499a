"""A track of positions, such as truth, from any format that has one."""

from pathlib import Path

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.inputs import MAX_BYTES
from coopnav.formats.logs import find_logs, names_of
from coopnav.formats.source import Content
from coopnav.formats.timeline import in_time_order
from coopnav.gnss.positions import PositionSample


def read_positions(
    path: Path, diagnostics: Diagnostics, *, date_ns: int | None = None, max_bytes: int = MAX_BYTES
) -> list[PositionSample]:
    """In time order, one for each time. Finding none is an error."""
    logs = find_logs([path], diagnostics, date_ns, max_bytes)
    records = in_time_order(logs, Content.POSITIONS, diagnostics)
    if positions := [record for record in records if isinstance(record, PositionSample)]:
        return positions
    raise CoopnavError(
        f"{names_of(logs)}: no positions in this {logs[0].format.title}. Give NMEA, an RTKLIB .pos file, or a CSV "
        "with gps_week, gps_tow_s, lat_deg, lon_deg and height_m."
    )
