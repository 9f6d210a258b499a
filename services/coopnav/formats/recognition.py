"""Which format a file has, told from its first bytes. A format's reader is imported only when it is met."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module

from coopnav.formats.fixes_csv import POSITIONS
from coopnav.formats.inputs import OFFICE_DOCUMENT
from coopnav.formats.source import Content, Source
from coopnav.formats.table import has_header
from coopnav.formats.text import line_blocks
from coopnav.gnss.records import Record

HEAD_BYTES = 1 << 16


@dataclass(frozen=True, slots=True)
class Format:
    title: str
    holds: Content
    module: str  # in this package, with a function `read(source)`

    def read(self, source: Source) -> Iterator[Record]:
        return import_module(f"coopnav.formats.{self.module}").read(source)


_RINEX_VERSION = re.compile(rb"^\s*(\d[.,]?\d*)\s+([A-Z]).*RINEX VERSION / TYPE", re.MULTILINE | re.IGNORECASE)
_OTHER_KINDS = (
    (rb"\A\s*\Z", "is empty"),
    (rb"\A" + OFFICE_DOCUMENT, "is a spreadsheet or office document; save it as CSV"),
    (rb"(?i)\A\s*<(!doctype html|html)", "is a web page, perhaps the login page of a download that failed"),
    (rb"\Aversion https://git-lfs", "is a Git LFS pointer; `git lfs pull` fetches the data"),
    (rb"\A#[a-d][PV]\d{4}", "holds precise orbits (SP3), where broadcast ephemerides are needed"),
    (rb"RINEX VERSION / TYPE", "is RINEX of another kind than observations or navigation"),
    (rb"\A(%PDF|\x89PNG|\xff\xd8\xff)", "is a document or a picture"),
    (rb"(?s)\A(\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd|.{257}ustar)", "is an archive that must be unpacked first"),
)
_KNOWN = "RINEX observations or navigation, or a CSV of positions"


def recognise(head: bytes) -> Format | None:
    text = b"".join(line_blocks([head]))
    if version := _RINEX_VERSION.search(text) if b"RINEX VERSION" in text.upper() else None:
        return _rinex(version[1].decode(), version[2].upper(), compact=b"CRINEX VERS" in text[: version.start()])
    if has_header(head, POSITIONS):
        return Format("CSV of positions", Content.POSITIONS, "fixes_csv")
    return None


def describe_unknown(head: bytes) -> str:
    """What to say after the name of a file that `recognise` does not know."""
    for pattern, description in _OTHER_KINDS:
        if re.search(pattern, head):
            return f"this file {description}. Give {_KNOWN}."
    return f"the format of this file is not recognised. Give {_KNOWN}."


def _rinex(version: str, kind: bytes, compact: bool) -> Format | None:
    if kind == b"O":
        title = f"RINEX {version} observations{', Hatanaka-compressed' * compact}"
        return Format(title, Content.OBSERVATIONS, "rinex.compact" if compact else "rinex.observations")
    return Format(f"RINEX {version} navigation", Content.NAVIGATION, "rinex.navigation") if kind in b"NGHELJ" else None
