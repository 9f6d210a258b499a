"""A fusion replica's loop: hold a fair share of the partitions, and work through their inboxes."""

import asyncio
import logging
import math
import random
import threading
import time
from collections.abc import Awaitable

import uvloop

from coopnav.runtime import metrics, presence
from coopnav.runtime.partition import Lease, LeaseLost
from coopnav.runtime.service import RETRY_S
from coopnav.runtime.settings import Settings
from coopnav.runtime.store import UNAVAILABLE, Store
from coopnav.servers.fusion.shard import Shard

_ENTRIES_PER_READ = 64
_WAIT_S = 0.1
_SHORTEST_ROUND_S = 0.008  # lets entries gather, since a round trip costs more than an epoch
_RENEWALS_PER_LEASE = 5
_TIDY_EVERY_S = 15.0
log = logging.getLogger(__name__)


def run_replica(settings: Settings, stopping: threading.Event) -> None:
    """It has a thread and an event loop of its own, so that a slow filter does not hold up acknowledgements."""

    async def run() -> None:
        async with Store(settings) as store:
            await Replica(store).run(stopping)

    uvloop.run(run())


class Replica:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._shards: dict[str, Shard] = {}  # by the key of the inbox
        self._balanced_s = self._tidied_s = -math.inf
        self._commits: Awaitable[object] = asyncio.gather()

    async def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            try:
                await self._round()
            except UNAVAILABLE:
                await asyncio.sleep(RETRY_S)
        await self._commits
        await asyncio.gather(*map(self._hand_back, list(self._shards.values())))

    async def _round(self) -> None:
        """Redis stores one round's results while the next is read and applied."""
        started_s = time.monotonic()
        if started_s - self._balanced_s > self._store.settings.lease_s / _RENEWALS_PER_LEASE:
            await self._commits
            await self._balance()
            self._balanced_s = started_s
        if started_s - self._tidied_s > _TIDY_EVERY_S:
            await self._commits
            await asyncio.gather(*(self._guarded(shard, shard.tidy()) for shard in self._shards.values()))
            self._tidied_s = started_s
        cursors = {key: shard.cursor for key, shard in self._shards.items()}
        found = await self._store.read(cursors, _ENTRIES_PER_READ, _WAIT_S)
        busy = [(shard, found.get(key, ())) for key, shard in self._shards.items() if key in found or shard.has_overdue]
        await asyncio.gather(*(self._guarded(shard, shard.apply(entries)) for shard, entries in busy))
        await self._commits
        held = (shard for shard, _ in busy if self._shards.get(shard.lease.keys.inbox) is shard)
        self._commits = asyncio.gather(*(self._guarded(shard, shard.commit()) for shard in held))
        await asyncio.sleep(started_s + _SHORTEST_ROUND_S - time.monotonic())

    async def _balance(self) -> None:
        store = self._store
        await asyncio.gather(*(self._guarded(shard, shard.lease.renew()) for shard in self._shards.values()))
        replicas = sum(found.service == "fusion" and found.ready for found in await presence.instances(store))
        share = math.ceil(len(store.partitions) / max(replicas, 1))
        await asyncio.gather(*map(self._hand_back, list(self._shards.values())[share:]))
        if len(self._shards) < share:
            others = [keys for keys in store.partitions if keys.inbox not in self._shards]
            taken = await asyncio.gather(*(store.call("EXISTS", keys.lease) for keys in others))
            free = [keys for keys, held in zip(others, taken, strict=True) if not held]
            for keys in random.sample(free, min(len(free), share - len(self._shards))):
                if lease := await Lease.acquire(store, keys):
                    self._shards[keys.inbox] = Shard(store, lease)
                    log.info("lease taken", extra={"partition": keys.number})
        metrics.LEASES.set(len(self._shards))

    async def _guarded(self, shard: Shard, step: Awaitable[None]) -> None:
        """After any failure the engines may be ahead of what is stored, so the partition is given up and read anew."""
        try:
            await step
        except Exception as error:
            details = {"partition": shard.lease.keys.number, "cause": repr(error)}
            if isinstance(error, (LeaseLost, *UNAVAILABLE)):
                log.info("lease lost", extra=details)
                self._balanced_s = -math.inf
            else:
                log.exception("partition failed", extra=details)
            await self._drop(shard)

    async def _hand_back(self, shard: Shard) -> None:
        await self._guarded(shard, shard.save_all())
        await self._drop(shard)

    async def _drop(self, shard: Shard) -> None:
        if self._shards.pop(shard.lease.keys.inbox, None):
            await shard.lease.release()
