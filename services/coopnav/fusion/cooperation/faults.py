"""Faulty satellites, found by the neighbours who see enough of the sky to tell."""

import math
from collections.abc import Iterable

import numpy as np

from coopnav.fusion.cooperation.settings import SETTINGS, CodeModel
from coopnav.fusion.cooperation.sightings import loss_db, strongest_dbhz
from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.kernel import Matrix, Table, kernel

MOST_FAULTY = 2
"""More at once would be a lying neighbour's doing rather than the sky's."""

_LEAST_FAULT_M, _FAULT_SIGMAS = 10.0, 5.0
_NOISIEST_M2 = 2.5**2  # a weaker signal may well be a reflection
_MOST_LOSS_DB = 2.0  # in a street, where all the cars in a lane may share one reflection
_WITNESS_SATELLITES = 7  # enough to tell which one is at fault
_NEEDED_VOTES = 4.0  # one witness under an open sky, or four between buildings
_OPEN_SKY = 0.18  # the mean square of the sound signals' directions across the narrowest way; a street gives half
_MAJORITY = 0.75
_AGREEMENT_M = 1.5  # between the witnesses' residuals, plus this share of the fault:
_AGREEMENT_SHARE = 0.03
_SEEN, _VOTES, _SUM, _SQUARES = range(4)


def faulty_satellites(witnesses: Iterable[tuple[Table, bool]], own: Table) -> dict[int, float]:
    """The satellites whose range all but a few witnesses find wrong by the same amount, and that amount.

    A witness is its sightings and whether it is surveyed; `own` is the vehicle's last sightings.
    A reflection is weak, and mostly differs from one antenna to the next. A satellite's fault is everybody's.
    """
    tally = np.zeros((SATELLITE_IDS, 4))
    for sightings, surveyed in witnesses:
        _vote(tally, sightings, surveyed, SETTINGS.network.code)
    faults = {}
    for satellite in np.flatnonzero(tally[:, _VOTES] >= _NEEDED_VOTES).tolist():
        seen, votes, total_m, squares_m2 = tally[satellite].tolist()
        mean_m = total_m / votes
        agreed = squares_m2 / votes - mean_m**2 < (_AGREEMENT_M + _AGREEMENT_SHARE * abs(mean_m)) ** 2
        if agreed and votes >= _MAJORITY * seen and not _cleared(own, satellite, mean_m):
            faults[satellite] = mean_m
    return faults if len(faults) <= MOST_FAULTY else {}


def _cleared(own: Table, satellite: int, bias_m: float) -> bool:
    """Whether the vehicle sees enough itself to tell that it does not have this fault."""
    primary = own[own["primary"]]
    excess_m = primary["excess_m"][primary["satellite"] == satellite]
    return len(primary) > _WITNESS_SATELLITES and bool(np.any(np.abs(excess_m - bias_m) > abs(bias_m) / 2))


@kernel
def _vote(tally: Matrix, sightings: Table, surveyed: bool, model: CodeModel) -> None:
    sound = misfits = 0
    east = north = cross = 0.0
    for seen in sightings:
        if seen.primary and seen.excess_m**2 > 6 * (seen.code_m2 + seen.lasting_m2):
            misfits += 1
        elif seen.primary and seen.code_m2 < _NOISIEST_M2:
            east, north = east + seen.level[0] ** 2, north + seen.level[1] ** 2
            sound, cross = sound + 1, cross + seen.level[0] * seen.level[1]
    if sound < _WITNESS_SATELLITES - 1:
        return
    narrowest = ((east + north) / 2 - math.hypot((east - north) / 2, cross)) / sound
    votes = _NEEDED_VOTES if misfits <= 1 + sound // 10 and (surveyed or narrowest > _OPEN_SKY) else 1.0
    clear_dbhz = strongest_dbhz(sightings)
    for seen in sightings:
        direct = votes == _NEEDED_VOTES or loss_db(seen, clear_dbhz, model) < _MOST_LOSS_DB
        if seen.primary and seen.code_m2 < _NOISIEST_M2 and direct:
            row = tally[seen.satellite]
            row[_SEEN] += votes
            if abs(seen.excess_m) > max(_LEAST_FAULT_M, _FAULT_SIGMAS * math.sqrt(seen.code_m2 + seen.lasting_m2)):
                row[_VOTES] += votes
                row[_SUM] += votes * seen.excess_m
                row[_SQUARES] += votes * seen.excess_m**2
