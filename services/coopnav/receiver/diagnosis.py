"""Saying why there is no fix, and what to try."""

from collections.abc import Sequence

from coopnav.errors import Diagnostics
from coopnav.formats.sampling import Sampling
from coopnav.gnss.navigation import VALID_NS
from coopnav.gnss.signals import System, satellite_name
from coopnav.gnss.time import format_utc
from coopnav.receiver.acquisition import is_mirrored
from coopnav.receiver.assisted import Assistance
from coopnav.receiver.audit import FEWEST_SATELLITES
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.continuity import check_continuity
from coopnav.receiver.detection import Detection
from coopnav.receiver.frontend import first_samples
from coopnav.receiver.pipeline import SHORTEST_S, Receiver
from coopnav.receiver.sounding import sound

HEAD_BYTES = 8 << 20
"""How much of the start of a stream is kept for a diagnosis."""

_CHECKED_S = 0.5
_ASSIST = "Give --nav, --time and --near for an assisted start, which needs a tenth of a second"


def explain_silence(head: bytes, sampling: Sampling, duration_s: float) -> str:
    """Why no satellite was found."""
    if duration_s <= SHORTEST_S:
        length = f"only {duration_s * 1e3:.1f} ms of samples" if head else "no samples"
        return f"it holds {length}, and a search needs {SHORTEST_S * 1e3:.0f} ms. Check the file, --format and --rate."
    if len(set(head[:65536])) == 1:
        return "no signal: the samples are all the same. Check that the front end was running."
    if other := sound(head, sampling):
        return f"{_wrong_parts(sampling, other)} likely wrong, since satellites show with other options. {_try(other)}"
    return (
        "no signal: no satellite stands out of the noise, under these options or the usual other formats, rates and "
        "IFs. Check the antenna, its power and its view of the sky. For weak signals give --nav, --time and --near."
    )


def suspicions(head: bytes, sampling: Sampling, detections: Sequence[Detection]) -> list[str]:
    """What satellites that were found in the first samples say against the recording or its description."""
    if is_mirrored(detections, L1_CA):
        return [mirrored(sampling)]
    samples = first_samples(sampling, [head], _CHECKED_S, Diagnostics())
    continuity = check_continuity(samples, L1_CA, max(detections, key=lambda each: each.cn0_dbhz))
    found = []
    if continuity.jumps_s:
        times = ", ".join(f"{time_s * 1e3:.0f}" for time_s in continuity.jumps_s[:5])
        found.append(f"samples lost: the code phase jumps near {times} ms. Record at a lower rate or to a faster disk.")
    if continuity.rate_error_ppm:
        rate_hz = sampling.rate_hz * (1 + continuity.rate_error_ppm * 1e-6)
        found.append(
            f"the rate or the IF is likely wrong: the codes drift from their carriers. Try --rate {rate_hz:.0f}."
        )
    return found


def mirrored(sampling: Sampling) -> str:
    cause = "the sign of Q is likely wrong" if sampling.layout.is_complex else "the spectrum is likely mirrored"
    remedy = "Try without --invert-q" if sampling.invert_q else "Try --invert-q"
    if sampling.layout.is_complex and sampling.if_hz:
        remedy += f", with --if {-sampling.if_hz:.10g}"
    return f"{cause}: the carriers' Dopplers are opposite to the codes' drift. {remedy}."


def explain_no_fix(receiver: Receiver, head: bytes, sampling: Sampling, assistance: Assistance) -> str:
    assisted = receiver.assisted.most_found if receiver.assisted else []
    found = {each.satellite: each for each in assisted} | receiver.scout.found
    if not found:
        return " Also, ".join([explain_silence(head, sampling, receiver.elapsed_s), *_uncovered(receiver, assistance)])
    reasons = suspicions(head, sampling, list(found.values()))
    if receiver.scout.losses and not reasons:
        reasons.append(f"samples lost: the code phases jump {receiver.scout.losses} times. Record at a lower rate.")
    if len(found) < FEWEST_SATELLITES:
        names = ", ".join(map(satellite_name, sorted(found)))
        reasons.append(f"too few satellites: only {names}, and a fix needs four. Give the antenna more open sky.")
    else:
        reasons += _uncovered(receiver, assistance) or [_unsolved(receiver, assistance, list(found))]
    return " Also, ".join(reasons)


def _uncovered(receiver: Receiver, assistance: Assistance) -> list[str]:
    span_ns, time_ns = receiver.broadcasts.given_span_ns, assistance.time_ns
    if (
        span_ns is None
        or time_ns is None
        or span_ns[0] - VALID_NS[System.GPS] <= time_ns <= span_ns[1] + VALID_NS[System.GPS]
    ):
        return []
    first, last, asked = (format_utc(each)[:16] for each in (*span_ns, time_ns))
    return [f"no ephemeris covers {asked}: --nav spans {first} to {last}. Give that day's file, or mend --time."]


def _unsolved(receiver: Receiver, assistance: Assistance, satellites: list[int]) -> str:
    """There are enough satellites."""
    known = set(receiver.broadcasts.store.orbits["satellite"].tolist()) & set(satellites)
    seen = f"{len(satellites)} satellites were found in {receiver.elapsed_s:.1f} s"
    if receiver.assisted and len(known) >= FEWEST_SATELLITES:
        return (
            f"{seen}, but they do not fit the assistance. Check that --time is the UTC of the first sample to a few "
            "seconds, and --near right to 50 km; or record 15 s or more, so that the time can be read from the signal."
        )
    if assistance.navigation and not receiver.assisted and receiver.broadcasts.store.revision == 0:
        return f"{seen}, but no time of week was read; that takes up to 13 s of signals above 30 dB-Hz. {_ASSIST}."
    if len(known) >= FEWEST_SATELLITES:
        return (
            f"too few satellites: {seen}, but never four at once that were healthy, above the mask and in agreement. "
            "Give the antenna more open sky."
        )
    return (
        f"ephemeris incomplete: {seen}, but the orbits of only {len(known)} are known. Reading them takes 18 to 36 s "
        f"of unbroken signals above 30 dB-Hz. {_ASSIST}."
    )


def _wrong_parts(stated: Sampling, other: Sampling) -> str:
    differences = {
        "format": stated.layout.name != other.layout.name,
        "rate": stated.rate_hz != other.rate_hz,
        "IF": stated.if_hz != other.if_hz,
        "sign of Q": stated.invert_q != other.invert_q,
    }
    wrong = [name for name, differs in differences.items() if differs] or ["IF"]
    return f"the {' and the '.join(wrong)} {'is' if len(wrong) == 1 else 'are'}"


def _try(sampling: Sampling) -> str:
    options = [] if sampling.layout.name.startswith("ION") else [f"--format {sampling.layout.name}"]
    options += [f"--rate {sampling.rate_hz:.10g}", f"--if {sampling.if_hz:.10g}", *["--invert-q"] * sampling.invert_q]
    return f"Try {' '.join(options)}."
