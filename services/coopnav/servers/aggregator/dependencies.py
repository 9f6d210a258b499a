"""What routes ask for: the store, and the caller's rights.

@router.put("/things/{id}", dependencies=[ADMIN])
async def put_thing(id: str, store: TheStore) -> Thing: ...
"""

from typing import Annotated

from fastapi import Depends, Path, Request
from fastapi.security import HTTPBearer

from coopnav.runtime.access import Access, Grant
from coopnav.runtime.keys import VEHICLE_ID
from coopnav.runtime.store import Store

_BEARER = HTTPBearer(auto_error=False, description="From `coopnav token create`. Not needed until one is issued.")


async def _store(request: Request) -> Store:
    return request.app.state.store


TheStore = Annotated[Store, Depends(_store)]
VehicleId = Annotated[str, Path(pattern=VEHICLE_ID, description="The vehicle's id", examples=["car-1"])]


async def _caller(request: Request, store: TheStore, _: Annotated[object, Depends(_BEARER)]) -> Grant:
    return await Access(store).identify(request.headers.get("authorization"))


Caller = Annotated[Grant, Depends(_caller)]
"""Any valid token. The route itself calls one of the grant's `require_` methods."""


async def _admin(caller: Caller) -> None:
    caller.require_admin()


async def _fleet_reader(caller: Caller) -> None:
    caller.require_reader()


async def _vehicle_reader(caller: Caller, request: Request) -> None:
    caller.require_reader(request.path_params["id"])


ANY_TOKEN, ADMIN, FLEET_READER = Depends(_caller), Depends(_admin), Depends(_fleet_reader)
VEHICLE_READER = Depends(_vehicle_reader)
"""For a path with {id}: a reader of the fleet, or that vehicle."""
