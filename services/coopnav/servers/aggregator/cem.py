"""/v1/cem: CEMs to JSON and back, and an outside agent's way to send and receive them."""

import json
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from pydantic import BaseModel, Field

from coopnav.errors import CoopnavError
from coopnav.exchange import codec, description, geonet
from coopnav.exchange.codec import BadFrame
from coopnav.formats.arguments import parse_place
from coopnav.runtime import metrics
from coopnav.runtime.inbox import LimitReached
from coopnav.runtime.keys import VEHICLE_ID
from coopnav.runtime.outsiders import MAIL_FIELD, MAILBOX_FRAMES, Post, authorised_sender, mailbox, member_name
from coopnav.servers.aggregator.dependencies import ANY_TOKEN, Caller, TheStore

router = APIRouter(prefix="/v1/cem", tags=["cem"])

_BYTES = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
_TAKES_BYTES = {"requestBody": {"required": True, "content": _BYTES}}
_EXAMPLE = {
    "protocol_version": 1,
    "message_id": 200,
    "station_id": 7,
    "frame": "intra",
    "intra_id": 0,
    "timestamp": 543000000000000000,
    "signals": [{"signal": 1, "prn": 5, "pseudorange": 2287938120}],
}
_JSON = {"application/json": {"schema": {"type": "object"}, "example": _EXAMPLE}}
_LIMITS = ("rate limit", "too many senders")

Sender = Annotated[str | None, Query(pattern=VEHICLE_ID, description="Default: the token's vehicle")]


class Accepted(BaseModel):
    sender: str = Field(description="The name under which it is known to its neighbours, and collects their frames")


class Mail(BaseModel):
    items: list[str] = Field(description="UPER frames in hexadecimal, the oldest first")
    next: str = Field(description="The cursor from which to go on")


@router.post("", status_code=202, openapi_extra=_TAKES_BYTES)
async def send_cem(
    request: Request,
    caller: Caller,
    store: TheStore,
    sender: Sender = None,
    near: Annotated[str | None, Query(description="LAT,LON,H of the sender, if its frames do not say")] = None,
) -> Accepted:
    """Hand one frame, bare or in GeoNetworking, to the nearest vehicles. With no body, only tell where one listens."""
    state, packet = request.app.state, await request.body()
    post = state.post = getattr(state, "post", None) or Post(store)
    try:
        caller.require_sender(sender or caller.vehicle or "of the frame")
        frame, place = geonet.unwrap(packet)
        if frame or near is None:
            codec.decode(frame)
        name = authorised_sender(caller, sender, frame)
        await post.send([post.admit(name, frame, place if near is None else parse_place(near, "near"))])
    except BadFrame as bad:
        metrics.drop(f"CEM: {bad.reason}")
        raise (LimitReached if bad.reason in _LIMITS else CoopnavError)(f"{bad}.") from None
    return Accepted(sender=name)


@router.get("")
async def receive_cems(
    caller: Caller,
    store: TheStore,
    sender: Sender = None,
    cursor: Annotated[
        str, Query(pattern=r"^[0-9]{1,15}-[0-9]{1,15}$", description="`next` of the last answer")
    ] = "0-0",
) -> Mail:
    """The frames of a sender's neighbours. They are collected for it while it keeps posting."""
    name = sender or caller.vehicle
    caller.require_reader(name)
    if name is None:
        raise CoopnavError("say whose frames to collect: add ?sender= with the name that POST /v1/cem gave.")
    entries = await store.call("XRANGE", mailbox(member_name(name, False)), f"({cursor}", "+", "COUNT", MAILBOX_FRAMES)
    frames = [fields[MAIL_FIELD][geonet.HEADER_BYTES :].hex() for _, fields in entries]
    return Mail(items=frames, next=entries[-1][0].decode() if entries else cursor)


@router.post("/decode", dependencies=[ANY_TOKEN], openapi_extra=_TAKES_BYTES)
async def decode_cem(request: Request) -> dict[str, Any]:
    """One frame as the JSON that /v1/cem/encode turns into the same bytes."""
    try:
        return description.describe(geonet.unwrap(await request.body())[0])
    except BadFrame as bad:
        raise CoopnavError(f"{bad}. Send one frame's UPER bytes as application/octet-stream.") from None


@router.post(
    "/encode",
    dependencies=[ANY_TOKEN],
    response_class=Response,
    responses={200: {"content": _BYTES, "description": "The UPER bytes"}},
    openapi_extra={"requestBody": {"required": True, "content": _JSON}},
)
async def encode_cem(request: Request) -> Response:
    """The frame of a description in wire units, under the field names of schemas/cem.asn."""
    try:
        given = json.loads(await request.body())
    except (ValueError, RecursionError) as error:
        raise CoopnavError(f"the body is not JSON ({error}). Send what /v1/cem/decode gives.") from None
    return Response(description.build(given), media_type="application/octet-stream")
