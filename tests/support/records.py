"""Reading files to records, and comparing records that came by different roads."""

import dataclasses
import math

import numpy as np

from coopnav.errors import Diagnostics
from coopnav.formats.sources import read_epochs
from coopnav.gnss.ephemeris import Klobuchar

QUANTITIES = ("code_m", "phase_cycles", "doppler_hz", "cn0_dbhz")


def epochs_of(*paths, **options):
    """The epochs, and the diagnostics of reading them."""
    diagnostics = Diagnostics()
    return list(read_epochs(paths, diagnostics, **options)), diagnostics


def fingerprints(epochs):
    """Equal for epochs that are the same to the bit."""
    return [(epoch.time_ns, repr(epoch.signals.tolist())) for epoch in epochs]


def largest_differences(ours, theirs):
    """For each quantity, over all that `theirs` has; infinite where `ours` lacks it."""
    by_time = {round(epoch.time_ns, -3): epoch for epoch in ours}
    largest = dict.fromkeys(QUANTITIES, 0.0)
    for epoch in theirs:
        rows = {row[4:6]: row for row in by_time[round(epoch.time_ns, -3)].signals.tolist()}
        for row in epoch.signals.tolist():
            for name, own, other in zip(QUANTITIES, rows[row[4:6]], row, strict=False):
                if not math.isnan(other):
                    largest[name] = max(largest[name], math.inf if math.isnan(own) else abs(own - other))
    return largest


def unmatched_ephemerides(ours, theirs, ignored=(), rtol=1e-7):
    """Those of `theirs` that none of `ours` equals, each with the fields in which the nearest differs."""
    unmatched = {}
    for other in (record for record in theirs if not isinstance(record, Klobuchar)):
        names = [field.name for field in dataclasses.fields(other) if field.name not in ignored]
        candidates = [own for own in ours if type(own) is type(other) and own.satellite == other.satellite]
        differing = [[name for name in names if not _close(own, other, name, rtol)] for own in candidates]
        if nearest := min(differing, key=len, default=["satellite"]):
            unmatched[other.satellite, other.toe_ns] = nearest
    return unmatched


def _close(own, other, name, rtol):
    first, second = getattr(own, name), getattr(other, name)
    return first == second if name.endswith("_ns") else np.allclose(first, second, rtol=rtol, atol=0)
