"""An RTCM 3 stream: epochs from MSM4 to MSM7, ephemerides and the station's position.

Observations carry no week. So a recording's first messages are held back until the date is settled, from the best of:
the user's date, the clock if a live stream keeps it, the stream's message 1013, the weeks of its ephemerides, the other
inputs, today.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from coopnav.errors import CoopnavError
from coopnav.formats.devices import rtcm_orbits
from coopnav.formats.devices.rtcm_msm import MsmHeader, add_signals
from coopnav.formats.devices.rtcm_orbits import GLONASS_MESSAGE, KEPLER_MESSAGES
from coopnav.formats.epochs import EpochBuilder
from coopnav.formats.source import Content, Source, now_ns
from coopnav.gnss.frames import ecef_to_geodetic
from coopnav.gnss.positions import Place, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.gnss.time import DAY_NS, SECOND_NS, WEEK_NS, to_calendar

_STATION_MESSAGES = (1005, 1006)
_DATE_MESSAGE = 1013
_LEGACY_OBSERVATIONS = (*range(1001, 1005), *range(1009, 1013))
_FIRST_FULL_LEVEL = 4
_GPS_EPOCH_MJD = 44_244
_HELD_NS = 130 * SECOND_NS  # stations repeat their ephemerides every minute or two
_MAX_HELD_MESSAGES = 20_000
_LIVE_HELD_NS = SECOND_NS  # long enough to see whether the receiver sends raw data of its own
_EARTH_RADII_M = (6.3e6, 6.5e6)


def message_number(frame: bytes) -> int:
    return int.from_bytes(frame[3:5]) >> 4 if len(frame) >= 8 else 0


@lru_cache(maxsize=512)  # ephemerides and positions come again and again
def _parse(frame: bytes) -> Any:
    from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

    try:
        return RTCMMessage(payload=frame[3:-3])
    except (RTCMMessageError, RTCMTypeError) as error:
        raise ValueError(f"message {message_number(frame)} is too short") from error


class RtcmDecoder:
    def __init__(self, source: Source) -> None:
        self.hint_ns = source.hint_ns
        self._source = source
        self._builder = EpochBuilder()
        self._held: list[bytes] | None = []
        self._first: MsmHeader | None = None
        self._near_ns = 0
        self._epoch_ns: int | None = None
        self._epoch_open = False
        self._station: int | None = None
        self._place: Place | None = None
        self._channels = dict(source.channels)
        self._has_full_messages = self._states_date = False

    def take(self, frame: bytes) -> Iterator[Record]:
        """Raises ValueError for a message whose content is impossible."""
        number = message_number(frame)
        header = MsmHeader.of(number, frame[3:-3])
        if number == GLONASS_MESSAGE:
            self._channels.update([rtcm_orbits.glonass_channel_of(_parse(frame))])
        if self._held is None:
            yield from self._decode(number, header, frame)
            return
        self._held.append(frame)
        if header:
            self._has_full_messages |= header.level >= _FIRST_FULL_LEVEL
            self._first = self._first if self._first and self._first.tells_the_day else header
        self._states_date |= number == _DATE_MESSAGE or number in KEPLER_MESSAGES
        if len(self._held) >= _MAX_HELD_MESSAGES or (header and self._has_waited_enough(header)):
            yield from self._release()

    def _has_waited_enough(self, latest: MsmHeader) -> bool:
        first_ns = (self._first or latest).time_ns(self._source.era_ns)
        hurried = self._source.live and (self._source.date_ns or self._states_date or self._keeps_the_clock())
        return latest.time_ns(first_ns) - first_ns > (_LIVE_HELD_NS if hurried else _HELD_NS)

    def _keeps_the_clock(self) -> bool:
        """Whether a live stream is of the present, and no replay."""
        clock_ns = now_ns()
        return bool(self._source.live and self._first and abs(self._first.time_ns(clock_ns) - clock_ns) < _HELD_NS)

    def finish(self) -> Iterator[Record]:
        yield from self._release()
        yield from self._close_epoch()

    def _release(self) -> Iterator[Record]:
        held, self._held = self._held or [], None
        if held:
            self._settle_date(held)
        for frame in held:
            number = message_number(frame)
            try:
                yield from self._decode(number, MsmHeader.of(number, frame[3:-3]), frame)
            except ValueError as error:
                self._source.diagnostics.skip("damaged message", f"{self._source.name}, near its start: {error}")

    def _settle_date(self, held: list[bytes]) -> None:
        source, first = self._source, self._first
        stated = self._stated_starts_ns(held)
        choices = (
            (source.date_ns, ""),
            (now_ns() if self._keeps_the_clock() else None, "this computer's clock"),
            (stated[0] if stated else None, "its own date and ephemeris messages"),
            (self.hint_ns, "the other inputs"),
            (now_ns(), "today's date"),
        )
        self._near_ns, origin = next((time_ns, origin) for time_ns, origin in choices if time_ns is not None)
        if first is None:
            return
        self._near_ns = self._epoch_ns = first.time_ns(self._near_ns)
        self._epoch_open = True
        day = f"{to_calendar(self._near_ns):%Y-%m-%d}"
        if origin and Content.OBSERVATIONS in source.wanted:
            source.diagnostics.warn(
                f"{source.name}: RTCM carries no week. Assumed that it starts on {day}, going by {origin}; "
                "--date overrides that."
            )
        elif not origin and stated and self._near_ns not in stated:
            raise CoopnavError(
                f"{source.name}: --date makes it start on {day}, but its own messages say "
                f"{to_calendar(stated[0]):%Y-%m-%d}. Correct the date, or leave it out."
            )

    def _stated_starts_ns(self, held: list[bytes]) -> list[int]:
        """When the stream's own messages say that it starts, the most credible first."""
        votes: Counter[int] = Counter()
        start_near = self._first.time_ns if self._first else int
        for frame in dict.fromkeys(held):
            number = message_number(frame)
            with suppress(ValueError):
                if number == _DATE_MESSAGE and (message := _parse(frame)).DF051 > _GPS_EPOCH_MJD:
                    votes[start_near((message.DF051 - _GPS_EPOCH_MJD) * DAY_NS + message.DF052 * SECOND_NS)] += len(
                        held
                    )
                if number in KEPLER_MESSAGES:
                    toe_ns = rtcm_orbits.stated_toe_ns(_parse(frame), self._source.era_ns)
                    votes.setdefault(start_near(toe_ns), 0)
                    if self._first and rtcm_orbits.is_near_week_end(toe_ns):
                        toe_ns += WEEK_NS // 2 - toe_ns % WEEK_NS  # the week of sending, in all likelihood
                    votes[start_near(toe_ns)] += 1
        return [start_ns for start_ns, _ in votes.most_common()]

    def _decode(self, number: int, header: MsmHeader | None, frame: bytes) -> Iterator[Record]:
        wanted = self._source.wanted
        if header and header.level >= _FIRST_FULL_LEVEL:
            yield from self._observations(header, frame[3:-3])
        elif (
            (header or number in _LEGACY_OBSERVATIONS)
            and Content.OBSERVATIONS in wanted
            and not self._has_full_messages
        ):
            self._source.diagnostics.skip("RTCM observations other than MSM4 to MSM7", f"{self._source.name}: {number}")
        elif number in _STATION_MESSAGES and Content.OBSERVATIONS in wanted:
            yield from self._position(_parse(frame))
        elif number in KEPLER_MESSAGES and Content.NAVIGATION in wanted:
            yield rtcm_orbits.kepler_of(_parse(frame), self._near_ns)
        elif number == GLONASS_MESSAGE and Content.NAVIGATION in wanted:
            yield from filter(None, [rtcm_orbits.glonass_of(_parse(frame), self._epoch_ns, self._near_ns)])

    def _observations(self, header: MsmHeader, payload: bytes) -> Iterator[Record]:
        if not self._is_ours(header.station):
            return
        time_ns = header.time_ns(self._near_ns)
        if time_ns != self._epoch_ns:
            yield from self._close_epoch()
            self._near_ns = self._epoch_ns = time_ns
            self._epoch_open = True
        if self._epoch_open and Content.OBSERVATIONS in self._source.wanted:
            add_signals(header, payload, self._channels, self._builder)
        if self._source.live and not header.more_follow:
            yield from self._close_epoch()

    def _close_epoch(self) -> Iterator[Record]:
        self._epoch_open = False
        yield from self._builder.finish(self._epoch_ns or 0)

    def _is_ours(self, station: int) -> bool:
        """A recording of two stations must not pass for one. A caster may hand a live stream over to another."""
        if self._station is None or self._source.live:
            self._station = station
        if station != self._station and Content.OBSERVATIONS in self._source.wanted:
            detail = f"{self._source.name}: station {station} speaks beside station {self._station}"
            self._source.diagnostics.skip("message of another station", detail)
        return station == self._station

    def _position(self, message: Any) -> Iterator[SurveyedPosition]:
        ecef_m = np.array([message.DF025, message.DF026, message.DF027], dtype=float)
        if _EARTH_RADII_M[0] < np.linalg.norm(ecef_m) < _EARTH_RADII_M[1]:
            lat_rad, lon_rad, height_m = ecef_to_geodetic(ecef_m)
            if (place := Place(float(np.degrees(lat_rad)), float(np.degrees(lon_rad)), height_m)) != self._place:
                self._place = place
                yield SurveyedPosition(place)
