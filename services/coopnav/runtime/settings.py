"""The services' settings, each read from the environment variable COOPNAV_NAME."""

import ipaddress
import os
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, FilePath, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from coopnav.errors import CoopnavError

PREFIX = "COOPNAV_"
MIN_ADMIN_TOKEN_LENGTH = 20

Port = Annotated[int, Field(ge=0, le=65535)]
Count = Annotated[int, Field(ge=1, le=2**31 - 1)]
Seconds = Annotated[float, Field(ge=1, le=1e9)]


def default_data_dir() -> Path:
    return Path(os.environ.get("XDG_DATA_HOME") or Path.home() / ".local" / "share") / "coopnav"


class Settings(BaseSettings):
    """docs/operations.md describes each."""

    model_config = SettingsConfigDict(env_prefix=PREFIX, env_ignore_empty=True, frozen=True)

    # Storage
    redis_url: str | None = Field(None, pattern=r"^(rediss?|unix)://", repr=False)
    data_dir: Path = Field(default_factory=default_data_dir)
    fsync: Literal["always", "no"] = "always"  # "everysec" may hold acknowledged writes back in memory
    partitions: Annotated[int, Field(ge=1, le=4096)] = 16
    track_retention_s: Seconds = 86_400
    track_max_fixes: Count = 100_000
    forget_after_s: Annotated[float, Field(ge=60, le=1e9)] = 7 * 86_400

    # Listening
    host: str = "127.0.0.1"
    port: Port = 8000
    grpc_port: Port = 50051
    exchange_port: Port = 50052
    receiver_port: Port = 50053
    tls_cert: FilePath | None = None
    tls_key: FilePath | None = None
    admin_token: Annotated[SecretStr, Field(min_length=MIN_ADMIN_TOKEN_LENGTH)] | None = None

    # Limits
    max_vehicles: Count = 10_000
    max_records_per_s: Count = 2_000
    max_message_bytes: Annotated[int, Field(ge=65_536, le=2**30)] = 2**20
    max_backlog_entries: Count = 50_000
    max_listeners: Count = 1_000

    # Cooperation
    neighbour_range_m: Annotated[float, Field(ge=1, le=1e5)] = 300
    neighbours: Annotated[int, Field(ge=1, le=16)] = 8
    station_range_m: Annotated[float, Field(ge=1, le=1e5)] = 10_000
    cem_signals: Annotated[int, Field(ge=1, le=200)] = 40
    cem_version_1: bool = False
    udp_port: Port | None = None
    udp_allow: str = "127.0.0.0/8,::1/128"
    max_outside_senders: Count = 1_000

    # The receiver
    max_sample_streams: Annotated[int, Field(ge=1, le=1000)] = 4
    receiver_source: Path | None = None
    receiver_vehicle: str = "receiver"
    receiver_format: str | None = None
    receiver_rate_hz: float | None = None
    receiver_if_hz: float | None = None
    receiver_invert_q: bool = False
    receiver_nav: Path | None = None
    receiver_time: str | None = None
    receiver_near: str | None = None
    receiver_mode: str | None = None
    receiver_troposphere: bool = True
    receiver_speed: Annotated[float, Field(ge=0, le=1e6)] = 1

    # Jobs
    max_upload_bytes: Annotated[int, Field(ge=1024)] = 4 << 30
    max_decompressed_bytes: Annotated[int, Field(ge=1024)] = 16 << 30
    max_jobs: Annotated[int, Field(ge=1, le=100_000)] = 1_000
    job_retention_s: Seconds = 86_400
    job_concurrency: Annotated[int, Field(ge=1, le=256)] = 2

    # The map
    map_tiles: str | None = Field(None, pattern=r"^https?://[A-Za-z0-9.:-]+/\S*\{[zxy]\}\S*$", repr=False)
    map_attribution: str = ""

    # Running
    lease_s: Seconds = 5
    fusion_listens: bool = True
    ready_needs_fusion: bool = False
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    log_format: Literal["json", "text"] = "json"

    @property
    def on_loopback(self) -> bool:
        return is_loopback(self.host)

    def environment(self) -> dict[str, str]:
        """The variables that give a child process these settings."""
        values = {name: getattr(self, name) for name in self.model_fields_set}
        return {
            PREFIX + name.upper(): value.get_secret_value() if isinstance(value, SecretStr) else str(value)
            for name, value in values.items()
            if value is not None
        }


def load_settings(**flags: Any) -> Settings:
    """The environment's settings, overridden by the flags that are not None."""
    given = {name: value for name, value in flags.items() if value is not None}
    try:
        settings = Settings(**given)
    except ValidationError as error:
        fault = error.errors()[0]
        name = str(fault["loc"][0])
        source = f"--{name.replace('_', '-')}" if name in given else PREFIX + name.upper()
        raise CoopnavError(f"{source} is not valid: {fault['msg']}.") from None
    if (settings.tls_cert is None) != (settings.tls_key is None):
        raise CoopnavError("TLS needs both COOPNAV_TLS_CERT and COOPNAV_TLS_KEY; set both or neither.")
    return settings


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
