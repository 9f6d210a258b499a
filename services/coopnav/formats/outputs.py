"""Fixes to a file, in the format that its extension names."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path

from coopnav.errors import CoopnavError
from coopnav.formats.fixes_csv import csv_text
from coopnav.formats.maps import geojson_text, gpx_text, kml_text
from coopnav.formats.nmea_sentences import nmea_text
from coopnav.formats.rtklib_pos import pos_text
from coopnav.gnss.fix import Fix, extra_columns

_Writer = Callable[[Iterable[Fix], Sequence[str]], Iterator[str]]
WRITERS: dict[str, _Writer] = {
    ".csv": csv_text,
    ".geojson": geojson_text,
    ".gpx": lambda fixes, _: gpx_text(fixes),
    ".kml": lambda fixes, _: kml_text(fixes),
    ".nmea": lambda fixes, _: nmea_text(fixes),
    ".pos": lambda fixes, _: pos_text(fixes),
}
_SAME_AS = {"": ".csv", ".txt": ".csv", ".json": ".geojson"}


def write_fixes(fixes: Iterable[Fix], path: Path | None, columns: Sequence[str] | None = None) -> int:
    """Write fixes as they come, and return how many. None is CSV on standard output.

    `columns` are those beyond the usual ones; by default, the ones that the first fix fills.
    If `fixes` fails before its first, an existing file is left as it was. If it fails later, the file is
    finished properly with those that came.
    """
    path = None if str(path) == "-" else path
    writer = _writer_for(path)
    remaining = iter(fixes)
    first = list(islice(remaining, 1))
    count = 0
    failure: BaseException | None = None

    def counted() -> Iterator[Fix]:
        nonlocal count, failure
        try:
            for fix in chain(first, remaining):
                count += 1
                yield fix
        except (Exception, KeyboardInterrupt) as error:
            failure = error

    with open(path, "w", encoding="utf-8", newline="") if path else nullcontext(sys.stdout) as file:
        file.writelines(writer(counted(), extra_columns(first) if columns is None else columns))
        file.flush()
    if failure:
        raise failure
    return count


def _writer_for(path: Path | None) -> _Writer:
    extension = path.suffix.lower() if path else ""
    writer = WRITERS.get(_SAME_AS.get(extension, extension))
    if writer is None:
        raise CoopnavError(f"{path}: no output format has the extension {extension}. Use {', '.join(WRITERS)}.")
    if path and not path.parent.is_dir():
        raise CoopnavError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    return writer
