"""Which signals go in a frame that cannot hold them all."""

import numpy as np
from numpy.typing import NDArray

from coopnav.fusion.measurements import choose_signals
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, RANGING_SYSTEMS, System
from coopnav.kernel import Table

Mask = NDArray[np.bool_]

_FIRST_BAND, _SECOND_BAND, _OTHER, _NO_RANGE = range(4)
_LOYALTY_DB = 3.0  # a signal that is being sent stays until another is this much better, which keeps its carrier
_UNLOCKED_DB = 6.0  # a signal without carrier phase counts as this much weaker
_SOUND_DB = 12.0  # below the strongest; a signal that has lost more may have come round a building
_GLONASS_DB = 6.0  # receivers delay its frequency channels differently
_UNKNOWN_M2 = 1e4


def ranked(signals: Table, ranging: Mask, sent: Mask, sky: Table | None, limit: int) -> list[int]:
    """The rows, best first: one signal of each satellite before second bands, and the strongest first.

    The strongest satellites are all overhead, and tell little about a position. So where the sender's fix gives
    their directions (`sky`, rows of `SIGNAL_USE`), those of the sound ones that spread best come first.
    """
    tiers = np.full(len(signals) + 1, _OTHER)  # the last entry takes the −1 of a band that is missing
    upper, lower = choose_signals(signals).T
    tiers[lower], tiers[upper] = _SECOND_BAND, _FIRST_BAND
    tiers = np.where(ranging, tiers[:-1], _NO_RANGE)
    strength_db = np.nan_to_num(signals["cn0_dbhz"]) - _UNLOCKED_DB * np.isnan(signals["phase_cycles"])
    strength_db += _LOYALTY_DB * sent - strength_db.max(initial=0)
    if sky is not None:
        places = {satellite: at for at, satellite in enumerate(sky["satellite"].tolist()) if sky["used"][at]}
        place = np.array([places.get(satellite, -1) for satellite in signals["satellite"].tolist()], int)
        sound = np.flatnonzero((tiers == _FIRST_BAND) & (place >= 0) & (strength_db > -_SOUND_DB))
        if len(sound) > limit:
            # A strong signal that does not fit may be a satellite's fault, of which the neighbours need the evidence.
            misfit = np.isin(signals["satellite"], sky["satellite"]) & (place < 0) & (strength_db > -_SOUND_DB / 2)
            evidence = np.flatnonzero(misfit & (tiers == _FIRST_BAND))[: min(limit // 10, 1)]
            tiers[[*evidence, *sound[_spread(sky[place[sound]], sent[sound], limit - len(evidence))]]] -= 1
    return np.lexsort((-strength_db, tiers)).tolist()


def _spread(sky: Table, sent: Mask, limit: int) -> Mask:
    """Drop, one by one, the satellite whose loss adds least to the variance of a position."""
    azimuth, elevation = np.radians(sky["azimuth_deg"], dtype=float), np.radians(sky["elevation_deg"], dtype=float)
    systems = sky["satellite"] // NUMBERS_PER_SYSTEM
    level = np.cos(elevation)
    design = np.c_[
        level * np.sin(azimuth), level * np.cos(azimuth), np.sin(elevation), np.eye(RANGING_SYSTEMS)[systems]
    ]
    design *= (np.sqrt(np.sin(elevation).clip(0.1)) / 10 ** (_GLONASS_DB / 20 * (systems == System.GLONASS)))[:, None]
    covariance = np.linalg.inv(design.T @ design + np.eye(design.shape[1]) / _UNKNOWN_M2)
    kept, loyalty = np.ones(len(sky), bool), 10 ** (_LOYALTY_DB / 10 * sent)
    for _ in range(len(sky) - limit):
        gains = design @ covariance
        checked = (1 - (gains * design).sum(1)).clip(1e-9)
        least = np.where(kept, loyalty * (gains[:, :3] ** 2).sum(1) / checked, np.inf).argmin()
        kept[least] = False
        covariance += np.outer(gains[least], gains[least]) / checked[least]
    return kept
