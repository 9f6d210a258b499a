"""Which format a file has, told from its first bytes. A format's reader is imported only when it is met."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module

from coopnav.formats import android
from coopnav.formats.fixes_csv import POSITIONS
from coopnav.formats.inputs import OFFICE_DOCUMENT
from coopnav.formats.source import Content, Source
from coopnav.formats.table import has_header, missing_columns
from coopnav.formats.text import line_blocks
from coopnav.formats.uwb.recognition import recognise_uwb
from coopnav.gnss.records import Record

HEAD_BYTES = 1 << 16


@dataclass(frozen=True, slots=True)
class Format:
    title: str
    holds: Content
    module: str  # in this package, with a function `read(source)`
    raw: bool = False  # its first bytes show raw observations
    sortable: bool = False  # its rows may have been sorted by any column

    def read(self, source: Source) -> Iterator[Record]:
        return import_module(f"coopnav.formats.{self.module}").read(source)


_RINEX_VERSION = re.compile(
    rb"^ {0,20}(\d[.,]?\d{0,3})[ \t]{1,30}([A-Z]).{0,60}RINEX VERSION / TYPE", re.MULTILINE | re.IGNORECASE
)
_ANDROID = re.compile(rb"(?im)^\W{0,9}Raw[,;\t].{0,99}TimeNanos|^Raw,\d+,-?\d+,[^,]*,[^,]*,-\d{18,19},")
_RTKLIB_POS = re.compile(rb"(?m)^ *%\s*(GPST|UTC|JST)[\s,;]+(latitude\(d|x-ecef|e-baseline)")
_MESSAGES_OF_A_STREAM = 5
_MAP_TRACK = rb'(?s)\A.{0,200}(<gpx\b|<kml\b|"FeatureCollection")'
_OTHER_KINDS = (
    (_MAP_TRACK, "is a track for maps (GPX, KML or GeoJSON), which is written but not read"),
    (rb"\A\s*\Z", "is empty"),
    (rb"\A" + OFFICE_DOCUMENT, "is a spreadsheet or office document; save it as CSV"),
    (rb"(?i)\A\s*<(!doctype html|html)", "is a web page, perhaps the login page of a download that failed"),
    (rb"\Aversion https://git-lfs", "is a Git LFS pointer; `git lfs pull` fetches the data"),
    (rb"\A#[a-d][PV]\d{4}", "holds precise orbits (SP3), where broadcast ephemerides are needed"),
    (rb"RINEX VERSION / TYPE", "is RINEX of another kind than observations or navigation"),
    (rb'(?s)"core:datatype"|<metadata\b.*<lane', "describes radio samples, which `coopnav receive` takes"),
    (rb"\A(%PDF|\x89PNG|\xff\xd8\xff)", "is a document or a picture"),
    (rb"(?s)\A(\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar)", "is an archive that must be unpacked first"),
)
_KNOWN = "RINEX, UBX, RTCM 3, SBF, an Android GnssLogger text, NMEA, RTKLIB .pos, a CSV of positions or UWB ranges"


def recognise(head: bytes) -> Format | None:
    text = b"".join(line_blocks([head]))
    if version := _RINEX_VERSION.search(text) if b"RINEX VERSION" in text.upper() else None:
        return _rinex(version[1].decode(), version[2].upper(), compact=b"CRINEX VERS" in text[: version.start()])
    if _ANDROID.search(text) or (b"nanos" in text.lower() and has_header(head, android.RAW)):
        return Format("Android GnssLogger text", Content.OBSERVATIONS | Content.POSITIONS, "android", raw=True)
    if _RTKLIB_POS.search(text):
        return Format("RTKLIB solution", Content.POSITIONS, "rtklib_pos", sortable=True)  # a backward run is reversed
    if kind := recognise_uwb(head):
        return Format(kind.title, Content.UWB, kind.module)
    if has_header(head, POSITIONS) and not re.search(_MAP_TRACK, head):
        return Format("CSV of positions", Content.POSITIONS, "fixes_csv", sortable=True)
    if protocols := _protocols(head):
        return Format(" and ".join(protocols), Content.ALL, "devices.stream", raw=protocols != ["NMEA"])
    if _protocols(text) == ["NMEA"]:
        return Format("NMEA", Content.POSITIONS, "devices.wide_nmea")
    return None


def describe_unknown(head: bytes) -> str:
    """What to say after the name of a file that `recognise` does not know."""
    for pattern, description in _OTHER_KINDS:
        if re.search(pattern, head):
            return f"this file {description}. Give {_KNOWN}."
    if "lat_deg" not in (missing := missing_columns(head, POSITIONS)):
        return f"a table of positions needs the columns {', '.join(missing)}. Heights must be ellipsoidal."
    return f"the format of this file is not recognised. Give {_KNOWN}."


def _protocols(head: bytes) -> list[str]:
    """Those of a receiver's stream. A lone message, such as one quoted in a document, makes none."""
    from coopnav.formats.devices.framing import JUNK, PROTOCOL_TITLES, split_frames

    frames = [frame for frame in split_frames([head]) if frame.protocol != JUNK]
    if len(frames) < _MESSAGES_OF_A_STREAM and 2 * sum(len(frame.data) for frame in frames) <= len(head):
        return []
    return [PROTOCOL_TITLES[protocol] for protocol in sorted({frame.protocol for frame in frames})]


def _rinex(version: str, kind: bytes, compact: bool) -> Format | None:
    if kind == b"O":
        title = f"RINEX {version} observations{', Hatanaka-compressed' * compact}"
        return Format(title, Content.OBSERVATIONS, "rinex.compact" if compact else "rinex.observations", raw=True)
    return Format(f"RINEX {version} navigation", Content.NAVIGATION, "rinex.navigation") if kind in b"NGHELJ" else None
