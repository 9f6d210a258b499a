"""Outside agents' way into the exchange, and the mailboxes from which they collect their neighbours' CEMs.

REST, gRPC and UDP all go through Redis, so any replica can serve any agent while one decodes its stream.
"""

import asyncio
import time
from collections import OrderedDict

from coopnav.errors import CoopnavError
from coopnav.exchange.codec import BadFrame, station_of
from coopnav.gnss.peers import station_id
from coopnav.gnss.positions import Place
from coopnav.runtime.access import Grant
from coopnav.runtime.keys import check_vehicle_id, fleet_key
from coopnav.runtime.store import Store
from coopnav.runtime.v1.stored_pb2 import Share, ShareBatch
from coopnav.runtime.wire import to_wire

MAX_FRAMES_PER_S = 100
"""For one sender: ten times what the protocol sends, which leaves room for a log replayed faster."""
PRESENT_S = 10
"""An agent counts as present for between one and two of these after it was last heard."""
MAILBOX_FRAMES = 256
MAIL_FIELD = b"p"
"""Of a mailbox's entry: the CEM in its GeoNetworking headers."""

_MARKS = {False: "@", True: "?"}  # no vehicle's id holds either


def member_name(sender: str, untrusted: bool) -> str:
    """Tells an outside agent from a vehicle of the fleet, and one with a token from one without."""
    return _MARKS[untrusted] + sender


def sender_name(member: str) -> str:
    return member.lstrip("".join(_MARKS.values()))


def is_untrusted(member: str) -> bool:
    return member.startswith(_MARKS[True])


def mailbox(member: str) -> str:
    return fleet_key(f"mail:{member}")


def authorised_sender(grant: Grant, named: str | None, frame: bytes) -> str:
    """Who sends: the one named, or the token's vehicle, or the frame's station. Raises unless the grant allows it."""
    grant.require_sender(named or grant.vehicle or "of the frame")
    if not (named or grant.vehicle or frame):
        raise CoopnavError("nothing says who is listening; give `sender`.")
    return check_vehicle_id(named or grant.vehicle or str(station_of(frame)))


class Post:
    """One process's entrance for outside agents, which holds each to its rate and all to their number."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._paid_until_s: OrderedDict[str, float] = OrderedDict()

    def admit(self, sender: str, frame: bytes, near: Place | None, untrusted: bool = False) -> Share:
        """Raises BadFrame. An empty frame only tells where the sender is."""
        if frame and (station := station_of(frame)) != station_id(sender):
            cause = f"the frame is of station {station}, and {sender} must send as station {station_id(sender)}"
            raise BadFrame("wrong station", cause)
        self._charge(member_name(sender, untrusted))
        where = to_wire(near) if near else None
        return Share(
            cem=frame, sender=sender, near=where, untrusted=untrusted, received_unix_ms=time.time_ns() // 10**6
        )

    async def send(self, shares: list[Share]) -> None:
        store, oldest_ms = self._store, round((time.time() - PRESENT_S) * 1000)
        batches: dict[str, ShareBatch] = {}
        for share in shares:
            batches.setdefault(store.partition(share.sender).shares, ShareBatch()).shares.append(share)
        await asyncio.gather(
            *(
                store.call("XADD", stream, "MINID", "~", oldest_ms, "*", "d", batch.SerializeToString())
                for stream, batch in batches.items()
            )
        )

    def _charge(self, member: str) -> None:
        now_s, paid, limit = time.monotonic(), self._paid_until_s, self._store.settings.max_outside_senders
        while paid and next(iter(paid.values())) < now_s - PRESENT_S:
            paid.popitem(last=False)
        if member not in paid and len(paid) >= limit:
            raise BadFrame("too many senders", f"{limit} outside agents are sending (COOPNAV_MAX_OUTSIDE_SENDERS)")
        until_s = max(paid.get(member, 0.0), now_s) + 1 / MAX_FRAMES_PER_S
        if until_s > now_s + 1:
            raise BadFrame("rate limit", f"{sender_name(member)} sends more than {MAX_FRAMES_PER_S} frames a second")
        paid[member] = until_s
        paid.move_to_end(member)
