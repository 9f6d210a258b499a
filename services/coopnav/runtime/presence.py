"""Which service processes are alive. Each renews a key that expires, and leaves its metrics there."""

import asyncio
import json
import os
import socket
import uuid
from dataclasses import asdict, dataclass, field

from coopnav.runtime import metrics
from coopnav.runtime.keys import fleet_key
from coopnav.runtime.store import Store

_INDEX = fleet_key("instances")


@dataclass(slots=True)
class Instance:
    service: str
    ready: bool = False
    host: str = field(default_factory=socket.gethostname)
    pid: int = field(default_factory=os.getpid)
    id: str = field(default_factory=lambda: uuid.uuid4().hex[:12])


async def announce(store: Store, instance: Instance) -> None:
    life_ms = round(store.settings.lease_s * 1000)
    await asyncio.gather(
        store.call("SET", fleet_key(f"instance:{instance.id}"), json.dumps(asdict(instance)), "PX", life_ms),
        store.call("SET", fleet_key(f"metrics:{instance.id}"), metrics.own_text(), "PX", life_ms),
        store.call("SADD", _INDEX, instance.id),
    )


async def withdraw(store: Store, instance: Instance) -> None:
    await store.call("SREM", _INDEX, instance.id)


async def instances(store: Store) -> list[Instance]:
    """In order of their ids."""
    ids = sorted(name.decode() for name in await store.call("SMEMBERS", _INDEX))
    found = await asyncio.gather(*(store.call("GET", fleet_key(f"instance:{name}")) for name in ids))
    if gone := [name for name, text in zip(ids, found, strict=True) if text is None]:
        await store.call("SREM", _INDEX, *gone)
    described = (json.loads(text) for text in found if text)
    return [Instance(**{name: fields[name] for name in Instance.__dataclass_fields__}) for fields in described]


async def metrics_of(store: Store, instance: Instance) -> str:
    return str((await store.call("GET", fleet_key(f"metrics:{instance.id}")) or b"").decode())
