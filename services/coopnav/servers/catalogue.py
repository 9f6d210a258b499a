"""The services that `coopnav serve` and `coopnav up` know. Importing this costs nothing."""

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Listing:
    module: str  # it defines `async def run(service: Service) -> None`
    grpc_port: str | None = None  # the setting that holds its gRPC port
    in_up: bool = True


SERVICES = {
    "fusion": Listing("coopnav.servers.fusion.main", "grpc_port"),
    "ingest": Listing("coopnav.servers.fusion.ingest", "grpc_port", in_up=False),
    "aggregator": Listing("coopnav.servers.aggregator.main"),
}
