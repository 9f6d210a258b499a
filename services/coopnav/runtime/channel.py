"""The client side of gRPC: where a service is, and how to be let in."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import grpc

from coopnav.errors import CoopnavError

KEEPALIVE_MS = 10_000  # a mobile link can die without a word

OPTIONS = (
    ("grpc.keepalive_time_ms", KEEPALIVE_MS),
    ("grpc.keepalive_timeout_ms", KEEPALIVE_MS),
    ("grpc.http2.ping_timeout_ms", KEEPALIVE_MS),
    ("grpc.http2.max_pings_without_data", 0),
    ("grpc.http2.bdp_probe", 0),  # it would widen the window for what comes back, which is little
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 2_000),
    ("grpc.enable_http_proxy", 0),
)


@dataclass(frozen=True, slots=True)
class Endpoint:
    """With `tls`, the server is checked against `ca`, or else against the usual public authorities."""

    address: str
    token: str | None = field(default=None, repr=False)
    tls: bool = False
    ca: Path | None = None

    def __post_init__(self) -> None:
        match = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:.]+\]):(\d{1,5})", self.address)
        if not match or not 0 < int(match[2]) < 65536:
            raise CoopnavError(f"{self.address!r} is no server address; give HOST:PORT, such as 127.0.0.1:50051.")
        if self.token and not re.fullmatch(r"[ -~]+", self.token.strip()):
            raise CoopnavError("the token has characters that no token has; copy it again.")
        if self.ca and b"BEGIN CERTIFICATE" not in self.ca.read_bytes():
            raise CoopnavError(f"{self.ca} holds no certificate in PEM.")

    @property
    def metadata(self) -> tuple[tuple[str, str], ...]:
        return (("authorization", f"Bearer {self.token.strip()}"),) if self.token else ()

    def channel(self, api: Any = grpc) -> Any:
        """A blocking channel; with `grpc.aio` as `api`, an asynchronous one."""
        if self.tls or self.ca:
            credentials = grpc.ssl_channel_credentials(self.ca.read_bytes() if self.ca else None)
            return api.secure_channel(self.address, credentials, OPTIONS)
        return api.insecure_channel(self.address, OPTIONS)


def will_pass(error: Any) -> bool:
    """Whether a failed call is worth making again."""
    lasting = (
        *(grpc.StatusCode.INVALID_ARGUMENT, grpc.StatusCode.UNAUTHENTICATED, grpc.StatusCode.PERMISSION_DENIED),
        *(grpc.StatusCode.RESOURCE_EXHAUSTED, grpc.StatusCode.UNIMPLEMENTED),
    )
    return error.code() not in lasting or any(key == "retry" for key, _ in error.trailing_metadata() or ())
