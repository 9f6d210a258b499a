"""/v1/stations: the surveyed roadside units, whose observables give differential positions to vehicles near them."""

from typing import Annotated

from fastapi import APIRouter, HTTPException, Path, Query, Response
from pydantic import AliasChoices, BaseModel, Field

from coopnav.gnss.peers import station_id
from coopnav.gnss.positions import Place
from coopnav.runtime.keys import VEHICLE_ID
from coopnav.runtime.stations import HIGHEST_M, LOWEST_M, MAX_STATIONS, StationStore
from coopnav.servers.aggregator.anchors import AnchorPlace
from coopnav.servers.aggregator.area import Area
from coopnav.servers.aggregator.dependencies import ADMIN, ANY_TOKEN, TheStore

router = APIRouter(prefix="/v1/stations", tags=["stations"])

_ID_HELP = "The vehicle id under which it sends its observables"
StationName = Annotated[str, Path(pattern=VEHICLE_ID, description=_ID_HELP, examples=["rsu-1"])]


class StationPlace(AnchorPlace):
    height_m: float = Field(ge=LOWEST_M, le=HIGHEST_M, description="Of the antenna, ellipsoidal")


class NewStation(StationPlace):
    id: str = Field(pattern=VEHICLE_ID, validation_alias=AliasChoices("id", "station_id"), description=_ID_HELP)


class Station(StationPlace):
    id: str = Field(description=_ID_HELP)
    cem_station_id: int = Field(description="Its number in CEMs")


class StationPage(BaseModel):
    items: list[Station]
    next: str | None = Field(description="The cursor of the next page; null after the last")


@router.get("", dependencies=[ANY_TOKEN])
async def list_stations(
    store: TheStore,
    area: Area,
    limit: Annotated[int, Query(ge=1, le=MAX_STATIONS)] = MAX_STATIONS,
    cursor: Annotated[str, Query(max_length=64, description="`next` of the page before")] = "",
) -> StationPage:
    """In order of id."""
    listed = (await StationStore(store).all()).items()
    later = [(name, at) for name, at in listed if name > cursor and (not area or area.holds(at.lat_deg, at.lon_deg))]
    following = later[limit - 1][0] if len(later) > limit else None
    return StationPage(items=[_document(*station) for station in later[:limit]], next=following)


@router.post("", status_code=201, dependencies=[ADMIN])
async def add_station(station: NewStation, store: TheStore) -> Station:
    """Add or move it."""
    await StationStore(store).put(station.id, _place(station))
    return _document(station.id, _place(station))


@router.get("/{id}", dependencies=[ANY_TOKEN])
async def get_station(id: StationName, store: TheStore) -> Station:
    if place := await StationStore(store).get(id):
        return _document(id, place)
    raise _unknown(id)


@router.put("/{id}", dependencies=[ADMIN], responses={201: {"model": Station, "description": "Added"}})
async def put_station(id: StationName, place: StationPlace, store: TheStore, response: Response) -> Station:
    """Add or move it. The exchange follows within two seconds."""
    response.status_code = 201 if await StationStore(store).put(id, _place(place)) else 200
    return _document(id, _place(place))


@router.delete("/{id}", status_code=204, dependencies=[ADMIN])
async def delete_station(id: StationName, store: TheStore) -> None:
    """It becomes an ordinary vehicle."""
    if not await StationStore(store).delete(id):
        raise _unknown(id)


def _place(given: StationPlace) -> Place:
    return Place(given.lat_deg, given.lon_deg, given.height_m)


def _document(name: str, place: Place) -> Station:
    where = {"lat_deg": place.lat_deg, "lon_deg": place.lon_deg, "height_m": place.height_m}
    return Station(id=name, cem_station_id=station_id(name), **where)


def _unknown(name: str) -> HTTPException:
    return HTTPException(404, f"there is no station {name!r}; GET /v1/stations lists them.")
