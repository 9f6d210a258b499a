"""From snapshots to their fixes. The command and the Python API both run this."""

from collections.abc import Iterator

import numpy as np

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.sampling import Sampling
from coopnav.gnss.fix import Fix
from coopnav.gnss.time import SECOND_NS, format_utc
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.frontend import Baseband, FrontEnd
from coopnav.receiver.settings import Settings
from coopnav.receiver.sky import Sky
from coopnav.receiver.snapshots.locator import Locator
from coopnav.receiver.snapshots.opening import Snapshots

_LOWEST_RATE_HZ = 8e6  # so little is correlated that more of the band can be kept than `receive` does


def locate_all(
    snapshots: Snapshots, assistance: Assistance, settings: Settings, filtered: bool, diagnostics: Diagnostics
) -> Iterator[Fix]:
    """`assistance.time_ns`, if given, says when the first snapshot was really taken. No fix at all is an error."""
    assert assistance.near is not None
    broadcasts = Broadcasts(assistance.navigation, assistance.time_ns)
    sky, locator, fixes, covered = Sky(L1_CA, broadcasts.store, settings), None, 0, False
    for capture in snapshots.captures:
        if locator is None:
            first_ns = assistance.time_ns or capture.time_ns
            locator = Locator(sky, assistance.near.ecef_m(), (first_ns - capture.time_ns) * 1e-9, filtered)
        time_ns = capture.time_ns + round(locator.time_error_s * SECOND_NS)
        place = f"{snapshots.name}, {format_utc(capture.time_ns)}"
        broadcasts.advance(time_ns)
        if all(broadcasts.lacks(satellite, time_ns) for satellite in L1_CA.satellites):
            diagnostics.skip("no ephemeris", place)
            continue
        covered = True
        if fix := locator.locate(capture.time_ns, _baseband(capture.data, snapshots.sampling, diagnostics)):
            fixes += 1
            yield fix
        else:
            diagnostics.skip("snapshot without a fix", place)
    if locator is None:
        raise CoopnavError(f"{snapshots.name}: it holds under 10 ms of samples. Check --format and --rate.")
    if not fixes:
        raise CoopnavError(f"{snapshots.name}: no fix: {_reason(locator, broadcasts, first_ns, covered)}")


def _reason(locator: Locator, broadcasts: Broadcasts, first_ns: int, covered: bool) -> str:
    if not covered:
        span = " to ".join(map(format_utc, broadcasts.given_span_ns or ())) or "no time at all"
        return f"no GPS ephemeris covers {format_utc(first_ns)}; those given are for {span}. Check --nav and --time."
    if locator.most_clear >= FEWEST_SATELLITES:
        return (
            f"{locator.most_clear} satellites are clear, but agree on no place within 50 km of --near and no time "
            "within 30 s. Check --near, --time (which is UTC) and --invert-q."
        )
    return (
        f"only {locator.most_clear} of the satellites expected in view are clear. Check --format, --rate, --if, "
        "--invert-q, --near and --time; `coopnav acquire` shows what raw samples hold."
    )


def _baseband(data: bytes, sampling: Sampling, diagnostics: Diagnostics) -> Baseband:
    runs = list(FrontEnd(sampling, diagnostics, _LOWEST_RATE_HZ).convert([data]))
    planes = np.concatenate([(run.in_phase, run.quadrature) for run in runs], axis=1)
    return Baseband(planes[0], planes[1], runs[0].rate_hz)
