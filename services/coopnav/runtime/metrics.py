"""Prometheus metrics. Each service counts in its own process; the aggregator's /metrics shows them all."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, generate_latest
from prometheus_client import disable_created_metrics as _disable_created_metrics
from prometheus_client.metrics_core import Metric
from prometheus_client.parser import text_string_to_metric_families

_disable_created_metrics()
REGISTRY = CollectorRegistry()
ProcessCollector(registry=REGISTRY)

_LATENCY_BUCKETS_S = (0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1, 2.5, 10, 60)

RECORDS = Counter("coopnav_records", "Records accepted from vehicles", registry=REGISTRY)
FIXES = Counter("coopnav_fixes", "Fixes committed", registry=REGISTRY)
DROPS = Counter("coopnav_drops", "Records, frames and requests dropped or refused", ["reason"], registry=REGISTRY)
LATENCY = Histogram(
    "coopnav_fix_latency_seconds",
    "From storing a record to committing its fix",
    buckets=_LATENCY_BUCKETS_S,
    registry=REGISTRY,
)
REQUESTS = Counter("coopnav_http_requests", "REST requests answered", ["status"], registry=REGISTRY)
JOBS = Counter("coopnav_jobs", "Jobs that a worker has run to their end", ["status"], registry=REGISTRY)
FRAMES = Counter("coopnav_cems", "CEMs that the exchange has routed to a neighbour", registry=REGISTRY)
FRAME_BYTES = Counter("coopnav_cem_bytes", "The size of those CEMs", registry=REGISTRY)
CHANNEL_LOAD = Gauge("coopnav_exchange_load", "From 0 to 1; from 0.3 on, fewer D frames are sent", registry=REGISTRY)
LEASES = Gauge("coopnav_partitions_held", "Partitions whose lease this replica holds", registry=REGISTRY)
LINKS = Gauge("coopnav_links", "Vehicles connected by gRPC", registry=REGISTRY)


def drop(reason: str, count: int = 1) -> None:
    """`reason` is a fixed phrase, never a user's text."""
    if count:
        DROPS.labels(reason).inc(count)


def own_text() -> str:
    return generate_latest(REGISTRY).decode()


def merged_text(texts: Iterable[tuple[dict[str, str], str]], more: Iterable[Metric]) -> bytes:
    """One exposition from those of several processes, each told apart by its labels."""
    families: dict[str, Metric] = {}
    for labels, text in texts:
        for family in text_string_to_metric_families(text):
            merged = families.setdefault(family.name, Metric(family.name, family.documentation, family.type))
            for sample in family.samples:
                merged.add_sample(sample.name, {**sample.labels, **labels}, sample.value)
    return generate_latest(_Collected([*families.values(), *more]))


class _Collected:
    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterator[Metric]:
        return iter(self._families)
