"""Labels each pseudorange as clean or biased, given where the antenna truly was (Zocca 2024, 5.2).

With the true distance and every modelled delay removed, a range's leftover is the receiver's clock, noise and
any bias. The clean ones therefore cluster. These are an algorithm's labels, and some are wrong.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from enum import IntEnum
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.fusion.estimate import true_time_ns
from coopnav.fusion.measurements import GROUPS, correct_path, place_satellites
from coopnav.fusion.noise import code_variance_m2, lasting_variance_m2
from coopnav.fusion.reference import ReferenceTrack, span_text
from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.records import Record
from coopnav.gnss.time import format_utc
from coopnav.kernel import Table, Vector, kernel

EPSILON_M = 2.0
_WINDOW_EPOCHS = 1000  # the receiver's delays are found for this many at once, which bounds the memory
_LEAST_BIAS_EPSILONS = 1.75  # a smaller leftover may be the error of an orbit or of the ionosphere model
_NOISE_SIGMAS = 1.2  # of the modelled sigma, which includes multipath: about three of the tracking noise
_IONOSPHERE_SHARE = 0.4  # of the modelled delay: on a bad day it leaves metres on low satellites
_DOUBTFUL_CLEAN_SHARE = 0.3


class Label(IntEnum):
    CLEAN = 0
    BIASED = 1
    UNKNOWN = 2  # no two ranges of the epoch agree


@dataclass(frozen=True, slots=True, eq=False)
class LabelledEpoch:
    """For each row of `MEASUREMENT`, its label and its leftover less the clock, which is NaN if that is unknown."""

    time_ns: int  # the receiver's tag
    rows: Table
    labels: NDArray[np.int64]
    leftovers_m: Vector

    @property
    def biases_m(self) -> Vector:
        return np.where(self.labels == Label.CLEAN, 0.0, self.leftovers_m)


@dataclass(frozen=True, slots=True, eq=False)
class _Leftovers:
    time_ns: int
    rows: Table
    values_m: Vector
    variances_m2: Vector


def label_records(
    records: Iterable[Record], truth: ReferenceTrack, diagnostics: Diagnostics, epsilon_m: float = EPSILON_M
) -> Iterator[LabelledEpoch]:
    """The epochs that the truth covers. It is an error if there are none."""
    leftovers = _leftovers(records, truth, diagnostics)
    clean = total = 0
    while window := list(islice(leftovers, _WINDOW_EPOCHS)):
        delays_m = _receiver_delays(window, epsilon_m)
        for epoch in window:
            labelled = _label(epoch, delays_m, epsilon_m)
            clean, total = clean + int(np.sum(labelled.labels == Label.CLEAN)), total + len(epoch.rows)
            yield labelled
    if clean < _DOUBTFUL_CLEAN_SHARE * total:
        diagnostics.warn(
            f"only {clean / total:.0%} of the ranges agree with the truth, so the labels are doubtful. Check that it "
            "is this antenna's, with GPS times (18 s ahead of UTC) and ellipsoidal heights."
        )


def dbscan(values: Vector, epsilon: float) -> list[NDArray[np.int64]]:
    """The indices of each cluster, for two points a cluster. On a line these are the runs with no gap over ε."""
    order = np.argsort(values)
    return [run for run in np.split(order, np.flatnonzero(np.diff(values[order]) > epsilon) + 1) if len(run) >= 2]


def _common_term(values_m: Vector, variances_m2: Vector, epsilon_m: float) -> float:
    """The middle of the main cluster; NaN without one.

    Members count by their weight, since several weak reflections off one wall can outnumber the direct signals.
    The middle is a median's neighbourhood, since small biases can chain a cluster far to one side.
    """
    clusters = dbscan(values_m, epsilon_m)
    if not clusters:
        return np.nan
    main = max(clusters, key=lambda members: (1 / variances_m2[members]).sum())
    values_m, weights = values_m[main], 1 / variances_m2[main]
    median_m = values_m[np.searchsorted(weights.cumsum(), weights.sum() / 2)]
    weights *= np.abs(values_m - median_m) <= epsilon_m
    return float(weights @ values_m / weights.sum())


def _label(epoch: _Leftovers, delays_m: Vector, epsilon_m: float) -> LabelledEpoch:
    """A range is biased if it lies further from the main cluster's middle than noise would put it."""
    values_m = epoch.values_m - delays_m[epoch.rows["group"]]
    known = np.isfinite(values_m)
    values_m -= _common_term(values_m[known], epoch.variances_m2[known], epsilon_m)
    noise_m = np.hypot(_NOISE_SIGMAS * np.sqrt(epoch.variances_m2), _IONOSPHERE_SHARE * epoch.rows["ionosphere_m"])
    limits_m = np.maximum(_LEAST_BIAS_EPSILONS * epsilon_m, noise_m)
    labels = np.where(np.isnan(values_m), Label.UNKNOWN, np.abs(values_m) > limits_m)
    return LabelledEpoch(epoch.time_ns, epoch.rows, labels, values_m)


def _receiver_delays(window: list[_Leftovers], epsilon_m: float) -> Vector:
    """Each constellation and band's delay against the best-seen one; NaN if it is never seen with the others."""
    seen = Counter(group for epoch in window for group in epoch.rows["group"].tolist())
    delays_m = np.full(GROUPS, np.nan)
    (first, _), *others = seen.most_common()
    delays_m[first] = 0.0
    sample = window[:: max(len(window) // 200, 1)]
    for group, _ in others:
        offsets_m, variances_m2 = [], []
        for epoch in sample if any(group in epoch.rows["group"] for epoch in sample) else window:
            values_m, own = epoch.values_m - delays_m[epoch.rows["group"]], epoch.rows["group"] == group
            known = np.isfinite(values_m)
            clock_m = _common_term(values_m[known], epoch.variances_m2[known], epsilon_m)
            if not np.isnan(clock_m):
                offsets_m += (epoch.values_m[own] - clock_m).tolist()
                variances_m2 += epoch.variances_m2[own].tolist()
        delays_m[group] = _densest(np.array(offsets_m), 1 / np.array(variances_m2), epsilon_m) if offsets_m else np.nan
    return delays_m


def _densest(values_m: Vector, weights: Vector, epsilon_m: float) -> float:
    """The mean of the stretch of 2ε that holds the most weight."""
    order = np.argsort(values_m)
    values_m, weights = values_m[order], weights[order]
    ends, before = np.searchsorted(values_m, values_m + 2 * epsilon_m), np.concatenate([[0], weights.cumsum()])
    start = np.argmax(before[ends] - before[:-1])
    return float(np.average(values_m[start : ends[start]], weights=weights[start : ends[start]]))


def _leftovers(records: Iterable[Record], truth: ReferenceTrack, diagnostics: Diagnostics) -> Iterator[_Leftovers]:
    navigation, first_ns, last_ns, covered, found = NavigationStore(), 0, 0, False, False
    for record in records:
        if isinstance(record, NavigationRecord):
            navigation.add(record)
        elif isinstance(record, Epoch):
            first_ns, last_ns = first_ns or record.time_ns, record.time_ns
            position_m = truth.at(np.array([record.time_ns]))[0]
            if np.isnan(position_m[0]):
                diagnostics.skip("no truth for the epoch", f"the epoch of {format_utc(record.time_ns)}")
                continue
            covered, epoch = True, _measure(record, position_m, navigation, truth)
            if epoch:
                found = True
                yield epoch
            else:
                diagnostics.skip("no usable satellite", f"the epoch of {format_utc(record.time_ns)}")
    if not first_ns:
        raise CoopnavError("there are no pseudoranges to label. Give a receiver's raw observations, not its positions.")
    if not covered:
        raise CoopnavError(
            f"the truth ({truth.span()}) covers no epoch of the observations ({span_text(first_ns, last_ns)}). "
            "Give this recording's truth, in GPS time."
        )
    if not found:
        raise CoopnavError(
            "no satellite with an ephemeris is above the truth's horizon. Check the navigation file, and that the "
            "truth's latitude and longitude are not swapped."
        )


def _measure(epoch: Epoch, near_m: Vector, navigation: NavigationStore, truth: ReferenceTrack) -> _Leftovers | None:
    placed = place_satellites(epoch.signals, epoch.time_ns, navigation.orbits)
    rows = correct_path(placed, epoch.time_ns, near_m, navigation.klobuchar, True, 0.0)
    rows = rows[np.isfinite(rows["range_m"])]
    if not len(rows):
        return None
    clock_m = float(np.median(rows["range_m"] - np.linalg.norm(rows["position_m"] - near_m, axis=1)))
    position_m = truth.at(np.array([true_time_ns(epoch.time_ns, clock_m)]))[0]
    distances_m = np.linalg.norm(rows["position_m"] - (near_m if np.isnan(position_m[0]) else position_m), axis=1)
    return _Leftovers(epoch.time_ns, rows, rows["range_m"] - distances_m, _variances(rows))


@kernel
def _variances(rows: Table) -> Vector:
    variances_m2 = np.empty(len(rows))
    for at in range(len(rows)):
        variances_m2[at] = code_variance_m2(rows[at]) + lasting_variance_m2(rows[at])
    return variances_m2
