"""Whether the ephemerides at hand serve an epoch, and what to say when they do not."""

from collections.abc import Sequence

import numpy as np

from coopnav.gnss.ephemeris import Klobuchar, NavigationRecord
from coopnav.gnss.epoch import Epoch
from coopnav.gnss.navigation import VALID_NS
from coopnav.gnss.schedule import NavigationSchedule
from coopnav.gnss.signals import NUMBERS_PER_SYSTEM, SATELLITE_IDS, System
from coopnav.gnss.time import to_calendar

SYSTEM_TITLES = dict(zip(System, ("GPS", "GLONASS", "Galileo", "BeiDou", "QZSS", "SBAS", "NavIC"), strict=True))


class Coverage:
    """A `NavigationSchedule` that remembers which satellites it has served. Epochs must come in time order."""

    def __init__(self, records: Sequence[NavigationRecord]) -> None:
        self._schedule = NavigationSchedule(records)
        self._until_ns = np.zeros(SATELLITE_IDS, np.int64)

    def due(self, time_ns: int) -> list[NavigationRecord]:
        records = self._schedule.due(time_ns)
        for record in records:
            if not isinstance(record, Klobuchar):
                until_ns = record.toe_ns + VALID_NS[record.satellite // NUMBERS_PER_SYSTEM]
                self._until_ns[record.satellite] = max(until_ns, self._until_ns[record.satellite])
        return records

    def served(self, epoch: Epoch) -> np.ndarray:
        """For each signal, whether `due` has handed out an ephemeris that is still valid."""
        return self._until_ns[epoch.signals["satellite"]] >= epoch.time_ns


def describe_lack(epoch: Epoch, records: Sequence[NavigationRecord], holders: str) -> str:
    """Why no ephemeris serves an epoch, and the remedy. `holders` names the files that the records came from."""
    day = f"{to_calendar(epoch.time_ns):%Y-%m-%d}"
    observed = sorted(set((epoch.signals["satellite"] // NUMBERS_PER_SYSTEM).tolist()))
    orbits = [record for record in records if not isinstance(record, Klobuchar)]
    toes = [orbit.toe_ns for orbit in orbits if orbit.satellite // NUMBERS_PER_SYSTEM in observed]
    if not orbits:
        return f"there are no ephemerides. Add a RINEX navigation file for {day}."
    if not toes:
        systems = ", ".join(SYSTEM_TITLES[System(system)] for system in observed)
        return f"{holders} has no ephemeris for {systems}. Add a navigation file that has them for {day}."
    first, last, time = (f"{to_calendar(time_ns):%Y-%m-%d %H:%M}" for time_ns in (min(toes), max(toes), epoch.time_ns))
    return f"no ephemeris covers {time}; {holders} runs from {first} to {last}. Add the navigation file for {day}."
