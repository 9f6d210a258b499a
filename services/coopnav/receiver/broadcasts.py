"""The orbits that the receiver holds, from a file or from the signals, and which week it is."""

import time
from collections.abc import Sequence

from coopnav.gnss.ephemeris import NavigationRecord
from coopnav.gnss.messages.lnav import LnavDecoder
from coopnav.gnss.navigation import VALID_NS, NavigationStore
from coopnav.gnss.schedule import NavigationSchedule
from coopnav.gnss.signals import System
from coopnav.gnss.time import SECOND_NS, WEEK_NS, from_unix_ns

_HALF_ERA_NS = 512 * WEEK_NS
_REWIND_NS = 60 * SECOND_NS


class Broadcasts:
    """The message counts weeks modulo 1024. The week taken is the one nearest to the stated time, or else to the
    given ephemerides, or else the latest that is not after the computer's date.
    """

    def __init__(self, given: Sequence[NavigationRecord], stated_ns: int | None) -> None:
        self.store = NavigationStore()
        self._given, self._schedule, self._latest_ns = given, NavigationSchedule(given), 0
        self.given_span_ns = span_ns = self._schedule.toe_span_ns
        self.near_ns = sum(span_ns) // 2 if stated_ns is None and span_ns else stated_ns
        """A time within days of the signal's; None until the week is known."""
        self._era_ns = self.near_ns or from_unix_ns(time.time_ns()) + 2 * WEEK_NS - _HALF_ERA_NS
        self._decoders: dict[int, LnavDecoder] = {}
        self._news: list[NavigationRecord] = []

    def advance(self, time_ns: int) -> None:
        """Bring in those of the given records that serve this time."""
        if time_ns < self._latest_ns - _REWIND_NS:
            self._schedule = NavigationSchedule(self._given)
        self._latest_ns = time_ns
        self._keep(self._schedule.due(time_ns))

    def decode(self, satellite: int, subframe: int) -> None:
        decoder = self._decoders.setdefault(satellite, LnavDecoder(satellite))
        self._keep(decoder.add(subframe, self._era_ns))
        self.near_ns = decoder.sent_ns(self._era_ns) or self.near_ns

    def lacks(self, satellite: int, time_ns: int) -> bool:
        """Whether there is no current ephemeris, not even one that calls the satellite unhealthy."""
        orbits = self.store.orbits
        return not (abs(orbits["toe_ns"][orbits["satellite"] == satellite] - time_ns) < VALID_NS[System.GPS]).any()

    def take_news(self) -> list[NavigationRecord]:
        """The records that changed the store since the last call."""
        news, self._news = self._news, []
        return news

    def _keep(self, records: list[NavigationRecord]) -> None:
        for record in records:
            revision = self.store.revision
            self.store.add(record)
            if self.store.revision != revision:
                self._news.append(record)
