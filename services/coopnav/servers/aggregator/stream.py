"""/v1/stream: fixes as server-sent events."""

import asyncio
import math
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated, NamedTuple

from fastapi import APIRouter, Query, Request
from fastapi.responses import StreamingResponse
from pydantic import Field

from coopnav.errors import CoopnavError
from coopnav.runtime.access import Access, Pass
from coopnav.runtime.feed import Feed
from coopnav.runtime.keys import VEHICLE_ID
from coopnav.runtime.store import UNAVAILABLE
from coopnav.runtime.v1.stored_pb2 import VehicleFix
from coopnav.servers.aggregator.area import Area, Box
from coopnav.servers.aggregator.dependencies import Caller, TheStore
from coopnav.servers.aggregator.documents import baseline_documents, json_bytes, pvt_document

_WAKE_S = 0.5  # how soon a quiet stream sees that the service is stopping
_KEEP_ALIVE_S = 10.0

router = APIRouter(tags=["vehicles"])


class Event(NamedTuple):
    vehicle: str
    lat_deg: float
    lon_deg: float
    text: bytes


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


def event_of(news: VehicleFix) -> Event:
    document = {"id": news.vehicle, **pvt_document(news), "baselines": baseline_documents(news.fix)}
    return Event(news.vehicle, news.fix.lat_deg, news.fix.lon_deg, b"data: " + json_bytes(document) + b"\n\n")


@router.get("/v1/stream", response_class=EventStream, status_code=200)
async def stream_fixes(
    request: Request,
    store: TheStore,
    caller: Caller,
    area: Area,
    vehicle: Annotated[
        list[Annotated[str, Field(pattern=VEHICLE_ID)]] | None, Query(max_length=100, description="Default: all")
    ] = None,
    interval_s: Annotated[float, Query(ge=0, le=3600, description="The least time between a vehicle's fixes")] = 0,
) -> EventStream:
    """An event for each new fix: the fields of `pvt`, with the vehicle's `id` and `baselines`.

    A listener that reads too slowly gets an event `missed` with the number of fixes that it lost.
    """
    if not vehicle:
        caller.require_reader()
    for name in vehicle or ():
        caller.require_reader(name)
    feed: Feed[Event] = request.app.state.feed
    token = Pass(Access(store), request.headers.get("authorization"))
    chunks = _events(feed, vehicle or [], _Selection(area, interval_s), token, request.app.state.stopping)
    await anext(chunks)  # from here on no fix is missed, and a refusal has had its chance to be a status
    return EventStream(chunks, headers={"Cache-Control": "no-store", "X-Accel-Buffering": "no"})


class _Selection:
    def __init__(self, area: Box | None, interval_s: float) -> None:
        self._area, self._interval_s = area, interval_s
        self._sent_s: dict[str, float] = {}

    def wants(self, event: Event) -> bool:
        if self._area and not self._area.holds(event.lat_deg, event.lon_deg):
            return False
        if self._interval_s:
            now_s = time.monotonic()
            if now_s - self._sent_s.get(event.vehicle, -math.inf) < self._interval_s:
                return False
            self._sent_s[event.vehicle] = now_s
        return True


async def _events(
    feed: Feed[Event], vehicles: list[str], selection: _Selection, token: Pass, stopping: asyncio.Event
) -> AsyncIterator[bytes]:
    async with feed.listen(vehicles) as listener:
        yield b""
        sent_s = -math.inf
        # A revoked token or a lost Redis ends the stream, and the client learns why when it connects again.
        with suppress(CoopnavError, *UNAVAILABLE):
            events: list[Event] = []
            while not stopping.is_set():
                await token.grant()
                chunk = b"".join(event.text for event in events if selection.wants(event))
                if listener.missed:
                    chunk, listener.missed = b"event: missed\ndata: %d\n\n" % listener.missed + chunk, 0
                if chunk or time.monotonic() - sent_s > _KEEP_ALIVE_S:
                    sent_s = time.monotonic()
                    yield chunk or b": alive\n\n"
                events = await listener.take(_WAKE_S)
