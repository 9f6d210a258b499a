"""/healthz, /readyz and /metrics."""

import asyncio
import time
from collections import Counter

from fastapi import APIRouter, HTTPException
from fastapi.responses import PlainTextResponse
from prometheus_client.core import GaugeMetricFamily
from pydantic import BaseModel, Field

from coopnav.runtime import metrics, presence
from coopnav.runtime.keys import PartitionKeys
from coopnav.runtime.store import Store, entry_order
from coopnav.servers.aggregator.dependencies import FLEET_READER, TheStore

router = APIRouter(tags=["operations"])


class Health(BaseModel):
    status: str = "ok"


class Readiness(Health):
    services: dict[str, int] = Field(description="How many processes of each service are ready")


@router.get("/healthz")
async def get_health() -> Health:
    """The process is alive, whatever the state of Redis."""
    return Health()


@router.get("/readyz")
async def get_readiness(store: TheStore) -> Readiness:
    """Redis answers. Under `coopnav up`, fusion must be ready too."""
    services = Counter(found.service for found in await presence.instances(store) if found.ready)
    if store.settings.ready_needs_fusion and not services["fusion"]:
        raise HTTPException(503, "fusion is not ready; a first start compiles for a minute or two.")
    return Readiness(services=services)


@router.get("/metrics", response_class=PlainTextResponse, dependencies=[FLEET_READER])
async def get_metrics(store: TheStore) -> PlainTextResponse:
    """Those of every running service, in Prometheus's text format."""
    instances = await presence.instances(store)
    texts = await asyncio.gather(*(presence.metrics_of(store, found) for found in instances))
    labels = [{"service": found.service, "process": found.id} for found in instances]
    gauges = [
        GaugeMetricFamily(name, description, labels=["partition"])
        for name, description in (
            ("coopnav_lag_seconds", "How long the oldest record that is not yet fused has waited"),
            ("coopnav_inbox_entries", "Entries kept in the inbox, fused or not"),
            ("coopnav_vehicles", "Vehicles known"),
        )
    ]
    for number, values in enumerate(await asyncio.gather(*(_state_of(store, keys) for keys in store.partitions))):
        for gauge, value in zip(gauges, values, strict=True):
            gauge.add_metric([str(number)], value)
    text = metrics.merged_text(zip(labels, texts, strict=True), gauges)
    return PlainTextResponse(text, media_type="text/plain; version=0.0.4")


async def _state_of(store: Store, keys: PartitionKeys) -> tuple[float, int, int]:
    position, entries, vehicles = await asyncio.gather(
        store.call("GET", keys.position), store.call("XLEN", keys.inbox), store.call("ZCARD", keys.names)
    )
    oldest = await store.call("XRANGE", keys.inbox, b"(" + (position or b"0-0"), "+", "COUNT", 1)
    return max(0.0, time.time() - entry_order(oldest[0][0])[0] / 1000) if oldest else 0.0, entries, vehicles
