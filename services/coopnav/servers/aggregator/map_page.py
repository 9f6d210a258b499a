"""The map at `/`. The page and its scripts need no token; everything that they show does."""

from pathlib import Path
from urllib.parse import urlsplit

from fastapi import APIRouter, HTTPException
from fastapi.responses import FileResponse
from pydantic import BaseModel, Field

from coopnav.servers.aggregator.dependencies import FLEET_READER, TheStore

_FOLDER = Path(__file__).with_name("map")
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_FILES = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _MEDIA_TYPES}
_ALWAYS_ASK = {"Cache-Control": "no-cache"}

router = APIRouter(tags=["map"])


class MapSettings(BaseModel):
    tiles: str | None = Field(description="The address of a tile, with {z}, {x} and {y}; null for none")
    attribution: str


@router.get("/", include_in_schema=False)
async def get_map(store: TheStore) -> FileResponse:
    tiles = urlsplit(store.settings.map_tiles or "")
    images = f"'self' {tiles.scheme}://{tiles.netloc}" if tiles.netloc else "'self'"
    policy = f"default-src 'self'; img-src {images}; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    return FileResponse(_FOLDER / "index.html", headers={"Content-Security-Policy": policy, **_ALWAYS_ASK})


@router.get("/map/{name}", include_in_schema=False)
async def get_map_file(name: str) -> FileResponse:
    if name not in _FILES:
        raise HTTPException(404, "the map has no such file.")
    return FileResponse(_FILES[name], media_type=_MEDIA_TYPES[_FILES[name].suffix], headers=_ALWAYS_ASK)


@router.get("/v1/map", dependencies=[FLEET_READER])
async def get_map_settings(store: TheStore) -> MapSettings:
    """Where the map gets its background. It needs a token because a tile server's address may hold a key."""
    return MapSettings(tiles=store.settings.map_tiles, attribution=store.settings.map_attribution)
