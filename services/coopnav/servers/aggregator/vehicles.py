"""/v1/vehicles: the fleet as it is now."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from fastapi.responses import Response
from pydantic import BaseModel, Field

from coopnav.gnss.time import format_utc, from_unix_ns
from coopnav.runtime.fleet import Fleet, Progress
from coopnav.runtime.v1.stored_pb2 import VehicleFix
from coopnav.servers.aggregator.area import Area
from coopnav.servers.aggregator.dependencies import ADMIN, FLEET_READER, VEHICLE_READER, TheStore, VehicleId
from coopnav.servers.aggregator.documents import (
    Baseline,
    Document,
    Pvt,
    Signal,
    baseline_documents,
    json_response,
    pvt_document,
    signal_documents,
)

MAX_PAGE = 1000
_SEARCHED_PER_REQUEST = 10_000

router = APIRouter(prefix="/v1/vehicles", tags=["vehicles"])


class Vehicle(BaseModel):
    id: str
    pvt: Pvt | None = Field(description="Null until its first fix")
    baselines: list[Baseline]


class VehiclePage(BaseModel):
    items: list[Vehicle]
    next: str | None = Field(description="The cursor of the next page; null after the last")


class EngineWarning(BaseModel):
    utc: str = Field(description="When the record behind it arrived")
    text: str


class VehicleDetail(Vehicle):
    signals: list[Signal] = Field(description="Of the latest fix")
    fixes: int = Field(description="Made so far, retained or not")
    waiting: int = Field(description="Records stored but not yet fused")
    warnings: list[EngineWarning]


class Neighbours(BaseModel):
    items: list[Baseline]


@router.get("", response_model=VehiclePage, dependencies=[FLEET_READER])
async def list_vehicles(
    store: TheStore,
    area: Area,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = MAX_PAGE,
    cursor: Annotated[str, Query(max_length=64, description="`next` of the page before")] = "",
) -> Response:
    """Vehicles in order of id, each with its latest fix. With `bbox` a page may be short and still have a next."""
    fleet, step = Fleet(store), MAX_PAGE if area else limit
    items: list[Document] = []
    for _ in range(_SEARCHED_PER_REQUEST // MAX_PAGE):
        names = await fleet.names(cursor, step + 1)
        for name, news in zip(names, await fleet.latest(names[:step]), strict=False):
            cursor = name
            if area is None or (news and area.holds(news.fix.lat_deg, news.fix.lon_deg)):
                items.append(_vehicle_document(name, news))
            if len(items) == limit:
                break
        if not names or cursor == names[-1]:
            return json_response({"items": items, "next": None})
        if len(items) == limit:
            break
    return json_response({"items": items, "next": cursor})


@router.get("/{id}", response_model=VehicleDetail, dependencies=[VEHICLE_READER])
async def get_vehicle(id: VehicleId, store: TheStore) -> Response:
    """The latest fix with its signals, and what the engine has had to say."""
    fleet = Fleet(store)
    progress, (news,) = await known_vehicle(fleet, id), await fleet.latest([id])
    warnings = [{"utc": format_utc(from_unix_ns(ms * 1_000_000)), "text": text} for ms, text in progress.warnings]
    signals = signal_documents(news.fix) if news else []
    details = {"signals": signals, "fixes": progress.fixes, "waiting": progress.waiting, "warnings": warnings}
    return json_response(_vehicle_document(id, news) | details)


@router.delete("/{id}", status_code=204, dependencies=[ADMIN])
async def delete_vehicle(id: VehicleId, store: TheStore) -> None:
    """Remove its track, its filter's state and the memory of what it has sent. Its tokens stay valid."""
    if not await Fleet(store).forget(id):
        raise _unknown(id)


@router.get("/{id}/pvt", response_model=Pvt, dependencies=[VEHICLE_READER])
async def get_pvt(id: VehicleId, store: TheStore) -> Response:
    """The latest fix, with its age."""
    fleet = Fleet(store)
    (news,) = await fleet.latest([id])
    if news is None:
        last_words = "".join(f" Its last warning: {text}" for _, text in (await known_vehicle(fleet, id)).warnings[-1:])
        raise HTTPException(404, f"vehicle {id} has no fix yet.{last_words}")
    return json_response(pvt_document(news))


@router.get("/{id}/neighbours", response_model=Neighbours, dependencies=[VEHICLE_READER])
async def get_neighbours(id: VehicleId, store: TheStore) -> Response:
    """Baselines to the vehicles in range, as of the latest fix."""
    fleet = Fleet(store)
    await known_vehicle(fleet, id)
    (news,) = await fleet.latest([id])
    return json_response({"items": baseline_documents(news.fix) if news else []})


async def known_vehicle(fleet: Fleet, vehicle: str) -> Progress:
    progress = await fleet.progress(vehicle)
    if progress is None:
        raise _unknown(vehicle)
    return progress


def _unknown(vehicle: str) -> HTTPException:
    return HTTPException(404, f"there is no vehicle {vehicle}; /v1/vehicles lists those that have sent something.")


def _vehicle_document(name: str, news: VehicleFix | None) -> Document:
    if news is None:
        return {"id": name, "pvt": None, "baselines": []}
    return {"id": name, "pvt": pvt_document(news), "baselines": baseline_documents(news.fix)}
