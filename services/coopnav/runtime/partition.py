"""One partition as its lease's holder sees it: what may be read, and what may be committed."""

import uuid
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgpack
from redis.exceptions import LockError

from coopnav.runtime.keys import PartitionKeys
from coopnav.runtime.store import UNAVAILABLE, Script, Store

_COMMIT = Script("commit")

Write = Sequence[str | bytes]
"""A Redis command on a key of the partition. Numbers are text: Lua might give a large one an exponent."""


class LeaseLost(Exception):
    """The partition may have another holder by now. What is in memory for it must be thrown away."""


class Lease:
    """`position` is the last entry of the inbox whose fixes are committed."""

    def __init__(self, store: Store, keys: PartitionKeys, lock: Any, position: bytes) -> None:
        self.keys = keys
        self.position = position
        self._store = store
        self._lock = lock

    @classmethod
    async def acquire(cls, store: Store, keys: PartitionKeys) -> "Lease | None":
        lock = (await store.client()).lock(keys.lease, timeout=store.settings.lease_s, thread_local=False)
        if not await lock.acquire(blocking=False, token=uuid.uuid4().hex):
            return None
        return cls(store, keys, lock, await store.call("GET", keys.position) or b"0-0")

    async def renew(self) -> None:
        try:
            await self._lock.reacquire()
        except LockError:
            raise LeaseLost from None

    async def release(self) -> None:
        with suppress(LockError, *UNAVAILABLE):
            await self._lock.release()

    async def commit(self, position: bytes, writes: list[Write]) -> None:
        """Move the position and make the writes, together or not at all."""
        # As one argument: the client takes ten times as long to send the words singly. Redis's Lua knows no `bin`.
        arguments = self._lock.local.token, self.position, position, msgpack.packb(writes, use_bin_type=False)
        if not await self._store.run(_COMMIT, (self.keys.lease, self.keys.position), arguments):
            raise LeaseLost
        self.position = position
