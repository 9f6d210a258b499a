"""/v1/anchors: the UWB anchors that every vehicle may range to."""

from collections import Counter
from typing import Annotated

from fastapi import APIRouter, Body, HTTPException, Path, Query, Response
from pydantic import AfterValidator, AliasChoices, BaseModel, ConfigDict, Discriminator, Field, Tag, model_validator

from coopnav.errors import CoopnavError
from coopnav.formats.table import MAX_HEIGHT_M
from coopnav.gnss import uwb
from coopnav.gnss.positions import Place
from coopnav.runtime.anchors import AnchorStore
from coopnav.servers.aggregator.area import Area
from coopnav.servers.aggregator.dependencies import ADMIN, ANY_TOKEN, TheStore

router = APIRouter(prefix="/v1/anchors", tags=["anchors"])

_ID_HELP = f"As the ranges name it: up to {uwb.MAX_ANCHOR_ID_BYTES} bytes of printable text"
AnchorId = Annotated[str, AfterValidator(uwb.check_anchor_id), Path(description=_ID_HELP)]


class AnchorPlace(BaseModel):
    lat_deg: float = Field(ge=-90, le=90)
    lon_deg: float = Field(ge=-180, le=360)
    height_m: float = Field(ge=-MAX_HEIGHT_M, le=MAX_HEIGHT_M, description="Ellipsoidal")

    @model_validator(mode="before")
    @classmethod
    def _not_swapped(cls, given: object) -> object:
        lat_deg, lon_deg = (given.get(name) if isinstance(given, dict) else None for name in ("lat_deg", "lon_deg"))
        numbers = isinstance(lat_deg, int | float) and isinstance(lon_deg, int | float)
        if numbers and 90 < abs(lat_deg) <= 360 and abs(lon_deg) <= 90:  # type: ignore[arg-type]
            raise ValueError(f"latitude and longitude look swapped, since lat_deg is {lat_deg}")
        return given

    def anchor(self, name: str) -> uwb.Anchor:
        return uwb.Anchor(name, Place(self.lat_deg, self.lon_deg, self.height_m))


class Anchor(AnchorPlace):
    model_config = ConfigDict(coerce_numbers_to_str=True)  # many devices number their anchors

    anchor_id: Annotated[str, AfterValidator(uwb.check_anchor_id)] = Field(
        validation_alias=AliasChoices("anchor_id", "id"), description=_ID_HELP
    )


class AnchorList(BaseModel):
    items: list[Anchor] = Field(max_length=uwb.MAX_ANCHORS)


class AnchorPage(AnchorList):
    next: str | None = Field(description="The cursor of the next page; null after the last")


def _shape(body: object) -> str:
    """So that a fault is told in terms of the shape that was meant."""
    return "list" if isinstance(body, list) else "listing" if isinstance(body, dict) and "items" in body else "anchor"


Posted = Annotated[
    Annotated[Anchor, Tag("anchor")] | Annotated[list[Anchor], Tag("list")] | Annotated[AnchorList, Tag("listing")],
    Discriminator(_shape),
]


@router.get("", dependencies=[ANY_TOKEN])
async def list_anchors(
    store: TheStore,
    area: Area,
    limit: Annotated[int, Query(ge=1, le=uwb.MAX_ANCHORS)] = uwb.MAX_ANCHORS,
    cursor: Annotated[str, Query(max_length=uwb.MAX_ANCHOR_ID_BYTES, description="`next` of the page before")] = "",
) -> AnchorPage:
    """In order of id."""
    anchors = [anchor for anchor in await AnchorStore(store).all() if anchor.id > cursor]
    anchors = [one for one in anchors if area is None or area.holds(one.place.lat_deg, one.place.lon_deg)]
    following = anchors[limit - 1].id if len(anchors) > limit else None
    return AnchorPage(items=[_document(anchor) for anchor in anchors[:limit]], next=following)


@router.post("", status_code=201, dependencies=[ADMIN])
async def add_anchors(body: Annotated[Posted, Body()], store: TheStore) -> AnchorList:
    """Add or move one anchor, a list of them, or the items of a listing. All are stored or none."""
    items = [body] if isinstance(body, Anchor) else body if isinstance(body, list) else body.items
    if len(items) > uwb.MAX_ANCHORS:
        raise CoopnavError(f"there are {len(items)} anchors; the limit is {uwb.MAX_ANCHORS}.")
    for name, count in Counter(item.anchor_id for item in items).most_common(1):
        if count > 1:
            raise CoopnavError(f"the anchor {name!r} is given {count} times; keep one.")
    await AnchorStore(store).put([item.anchor(item.anchor_id) for item in items])
    return AnchorList(items=items)


@router.get("/{anchor_id:path}", dependencies=[ANY_TOKEN])
async def get_anchor(anchor_id: AnchorId, store: TheStore) -> Anchor:
    (anchor,) = await AnchorStore(store).get([anchor_id.encode()])
    if anchor is None:
        raise _unknown(anchor_id)
    return _document(anchor)


@router.put("/{anchor_id:path}", dependencies=[ADMIN], responses={201: {"model": Anchor, "description": "Added"}})
async def put_anchor(anchor_id: AnchorId, place: AnchorPlace, store: TheStore, response: Response) -> Anchor:
    """Add or move it. Vehicles that range to it follow within two seconds."""
    anchor = place.anchor(anchor_id)
    response.status_code = 201 if await AnchorStore(store).put([anchor]) else 200
    return _document(anchor)


@router.delete("/{anchor_id:path}", status_code=204, dependencies=[ADMIN])
async def delete_anchor(anchor_id: AnchorId, store: TheStore) -> None:
    if not await AnchorStore(store).delete(anchor_id):
        raise _unknown(anchor_id)


def _document(anchor: uwb.Anchor) -> Anchor:
    place = anchor.place
    return Anchor(anchor_id=anchor.id, lat_deg=place.lat_deg, lon_deg=place.lon_deg, height_m=place.height_m)


def _unknown(name: str) -> HTTPException:
    return HTTPException(404, f"there is no anchor {name!r}; GET /v1/anchors lists them.")
