"""The echoes file, written while the receiver's outputs pass on to their own."""

import math
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path

from coopnav.formats.fixes_csv import week_and_second
from coopnav.gnss.fix import Fix
from coopnav.gnss.signals import satellite_name
from coopnav.receiver.pipeline import Output
from coopnav.receiver.reception import Reception

_HEADER = "gps_week,gps_tow_s,satellite,echo_probability,echo_delay_m,echo_rate_mps\n"


def writing_echoes(reception: Reception, path: Path) -> Iterator[Output]:
    """A row for each fix and satellite that is heard. The file is made when the first fix comes."""
    with ExitStack() as stack:
        file = None
        for output in reception:
            navigator = reception.receiver.navigator
            if isinstance(output, Fix) and navigator and navigator.look:
                if file is None:
                    file = stack.enter_context(open(path, "w", encoding="utf-8", newline=""))
                    file.write(_HEADER)
                for echo in navigator.look.echoes:
                    known = "," if math.isnan(echo.delay_m) else f"{echo.delay_m:.1f},{echo.rate_mps:z.1f}"
                    time, name = week_and_second(output.time_ns), satellite_name(echo.satellite)
                    file.write(f"{time},{name},{echo.probability:.3f},{known}\n")
            yield output
