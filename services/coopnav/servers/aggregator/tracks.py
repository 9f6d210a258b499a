"""/v1/vehicles/{id}/track, streamed, so that a long track takes no more memory than a short one."""

from collections.abc import AsyncIterator, Iterator
from itertools import islice
from typing import Annotated, Literal

from anyio import from_thread
from fastapi import APIRouter, Query
from fastapi.responses import StreamingResponse
from pydantic import BaseModel

from coopnav.errors import CoopnavError
from coopnav.formats.fixes_csv import csv_text
from coopnav.formats.maps import geojson_text, gpx_text
from coopnav.gnss import fix as fixes
from coopnav.gnss.time import LATEST_NS, parse_utc
from coopnav.runtime.fleet import Fleet
from coopnav.runtime.inbox import Inbox
from coopnav.runtime.v1 import records_pb2 as pb
from coopnav.runtime.wire import fix_from_wire
from coopnav.servers.aggregator.dependencies import VEHICLE_READER, TheStore, VehicleId
from coopnav.servers.aggregator.documents import Fix, fix_document, json_bytes
from coopnav.servers.aggregator.vehicles import known_vehicle

MAX_LAST = 10_000
_MEDIA_TYPES = {"csv": "text/csv", "geojson": "application/geo+json", "gpx": "application/gpx+xml"}
_ROUNDING_NS = 500_000  # a fix's `utc` is rounded to the millisecond, and as a bound it must include that fix
_LINES_PER_CHUNK = 200

router = APIRouter(prefix="/v1/vehicles", tags=["vehicles"])

Pages = AsyncIterator[list[pb.Fix]]


class Track(BaseModel):
    id: str
    items: list[Fix]


@router.get(
    "/{id}/track",
    response_model=Track,
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
    dependencies=[VEHICLE_READER],
)
async def get_track(
    id: VehicleId,
    store: TheStore,
    start: Annotated[str, Query(alias="from", max_length=64, description="UTC as ISO 8601, included")] = "",
    end: Annotated[str, Query(alias="to", max_length=64, description="UTC as ISO 8601, included")] = "",
    last: Annotated[int | None, Query(ge=1, le=MAX_LAST, description="Look only at this many latest fixes")] = None,
    format: Literal["json", "csv", "geojson", "gpx"] = "json",
) -> StreamingResponse:
    """The retained fixes, oldest first. As CSV it is a fixes file."""
    start_ns, end_ns = _bound(start, "from", 0), _bound(end, "to", LATEST_NS)
    if start_ns > end_ns:
        raise CoopnavError(f"from={start} is later than to={end}.")
    fleet = Fleet(store)
    await known_vehicle(fleet, id)
    pages = _between(fleet.track(id, last), start_ns - _ROUNDING_NS, end_ns + _ROUNDING_NS)
    if format == "json":
        return StreamingResponse(_json_chunks(id, pages), media_type="application/json")
    history = await Inbox(store).history(id)
    columns = (*(fixes.UWB_COLUMNS if history.other_ns else ()), *(fixes.RECEIVER_COLUMNS if history.fix_ns else ()))
    each = _each_fix(pages)
    lines = gpx_text(each, id) if format == "gpx" else {"csv": csv_text, "geojson": geojson_text}[format](each, columns)
    return StreamingResponse(chunks(lines), media_type=_MEDIA_TYPES[format])


def _bound(text: str, name: str, default_ns: int) -> int:
    try:
        return parse_utc(text) if text else default_ns
    except ValueError:
        raise CoopnavError(
            f"{name}={text}: give UTC as ISO 8601, such as 2021-05-17T02:33:13Z. In a URL, + is written %2B."
        ) from None


async def _between(pages: Pages, start_ns: int, end_ns: int) -> Pages:
    async for page in pages:
        if wanted := [fix for fix in page if start_ns <= fix.time_ns < end_ns]:
            yield wanted


async def _json_chunks(vehicle: str, pages: Pages) -> AsyncIterator[bytes]:
    yield b'{"id":' + json_bytes(vehicle) + b',"items":['
    separator = b""
    async for page in pages:
        yield separator + json_bytes([fix_document(fix) for fix in page])[1:-1]
        separator = b","
    yield b"]}"


def _each_fix(pages: Pages) -> Iterator[fixes.Fix]:
    """For the writers of files, which are not asynchronous and so run in a thread."""

    async def next_page() -> list[pb.Fix]:
        return await anext(pages, [])

    while page := from_thread.run(next_page):
        yield from map(fix_from_wire, page)


def chunks(lines: Iterator[str]) -> Iterator[str]:
    while chunk := "".join(islice(lines, _LINES_PER_CHUNK)):
        yield chunk
