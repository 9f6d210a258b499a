"""The baselines file, written while the fixes that carry them pass on to their own."""

import csv
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from pathlib import Path

from coopnav.formats.fixes_csv import week_and_second
from coopnav.gnss.fix import Fix

_METRES = ("east_m", "north_m", "up_m", "range_m", "sigma_range_m")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def writing_baselines(fixes: Iterable[Fix], path: Path | None) -> Iterator[Fix]:
    """The same fixes. The file is made when the first one comes; None is standard output, line by line."""
    remaining = iter(fixes)
    fix = next(remaining, None)
    with open(path, "w", encoding="utf-8", errors="replace", newline="") if path else nullcontext(sys.stdout) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(("gps_week", "gps_tow_s", "peer", *_METRES, "status"))
        while fix:
            for baseline in fix.baselines:
                peer = "'" * baseline.peer.startswith(_FORMULA_STARTS) + baseline.peer  # a spreadsheet would run it
                metres = (f"{getattr(baseline, column):.4f}" for column in _METRES)
                writer.writerow((*week_and_second(baseline.time_ns).split(","), peer, *metres, baseline.status))
            if not path:
                file.flush()
            yield fix
            fix = next(remaining, None)
