"""The services that `coopnav serve` and `coopnav up` know. Importing this costs nothing."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Listing:
    module: str  # it defines `async def run(service: Service) -> None`
    grpc_port: str | None = None  # the setting that holds its gRPC port


SERVICES = {
    "fusion": Listing("coopnav.servers.fusion.main"),
    "ingest": Listing("coopnav.servers.fusion.ingest", "grpc_port"),
    "exchange": Listing("coopnav.servers.exchange.main", "exchange_port"),
    "receiver": Listing("coopnav.servers.receiver.main", "receiver_port"),
    "aggregator": Listing("coopnav.servers.aggregator.main"),
    "worker": Listing("coopnav.servers.worker.main"),
}
