"""The posterior at an instant of a recording. The command and the Python API both run this."""

import math

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.sampling import Recording
from coopnav.gnss.fix import Fix
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.posterior.analysis import POINTS, Posterior, analyse
from coopnav.receiver.reception import Reception
from coopnav.receiver.settings import Settings
from coopnav.receiver.state import FIX_INTERVAL_S

MOST_POINTS = 1000

_SIZES_M = 1.0, 280.0
_TOLERATED_S = 0.3  # the receiver's first fix comes this late, and its last this early
_LATEST_S = 1.5  # an assisted start on few or weak satellites takes this long


def posterior_at(
    recording: Recording,
    at_s: float,
    settings: Settings,
    assistance: Assistance,
    diagnostics: Diagnostics,
    size_m: float | None = None,
    points: int = POINTS,
) -> Posterior:
    """Runs the receiver up to the fix that is nearest to `at_s`, which counts from the first sample."""
    name, duration_s = recording.name, recording.duration_s
    if not 0 <= at_s < math.inf or (duration_s is not None and at_s > duration_s):
        end = "the recording's length" if duration_s is None else f"{duration_s:.3f}, where {name} ends"
        raise CoopnavError(f"--at is {at_s:g}; give the seconds from the first sample, from 0 to {end}.")
    if size_m is not None and not _SIZES_M[0] <= size_m <= _SIZES_M[1]:
        raise CoopnavError(f"--size is {size_m:g}; it must be from {_SIZES_M[0]:g} to {_SIZES_M[1]:g}, in metres.")
    if not 10 <= points <= MOST_POINTS:
        raise CoopnavError(f"--points is {points}; it must be from 10 to {MOST_POINTS}.")
    outputs = Reception(name, recording.sampling, recording.blocks(), settings, assistance, diagnostics)
    latest = None
    for fix in outputs:
        navigator = outputs.receiver.navigator
        if isinstance(fix, Fix) and navigator and navigator.look:
            latest = navigator.look, navigator.fitted, fix
            if navigator.fitted.clock_s >= at_s - FIX_INTERVAL_S / 2:
                break
    if latest is None:
        raise CoopnavError(f"mode {settings.mode} has no posterior; choose bdpe or grid.")
    clock_s = latest[1].clock_s
    if not at_s - _TOLERATED_S < clock_s < at_s + _LATEST_S:
        remedy = (
            "Choose a time from then on, or give --nav, --time and --near" if clock_s > at_s else "Choose that time"
        )
        raise CoopnavError(f"{name}: no fix at {at_s:g} s; the nearest is at {clock_s:.1f} s. {remedy}.")
    if clock_s > at_s + _TOLERATED_S:
        diagnostics.warn(f"{name}: no fix at {at_s:g} s, so that of {clock_s:.1f} s is shown.")
    return analyse(outputs.receiver.samples, *latest, size_m, points)
