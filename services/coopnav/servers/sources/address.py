"""What a SOURCE on the command line stands for."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from coopnav.errors import CoopnavError

DEFAULT_BAUD = 115_200
PASSWORD_VARIABLE = "COOPNAV_NTRIP_PASSWORD"

_NTRIP_PORTS = {"ntrip": 2101, "ntrips": 443}
_SERIAL = re.compile(r"(?P<device>.+?)(?:(?::|\?baud=|\?baudrate=)(?P<baud>\d{3,7}))?")
_SERIAL_NAMES = re.compile(r"/dev/(tty|cu\.|serial|rfcomm|gnss|gps|pts/).*|COM\d+")
_FORMS = "a file, /dev/ttyACM0[:BAUD], tcp://HOST:PORT or ntrip://[USER:PASSWORD@]HOST[:PORT]/MOUNTPOINT"


@dataclass(frozen=True, slots=True)
class SerialAddress:
    device: str
    baud: int = DEFAULT_BAUD

    def __str__(self) -> str:
        return self.device


@dataclass(frozen=True, slots=True)
class TcpAddress:
    host: str
    port: int

    def __str__(self) -> str:
        return f"tcp://{self.host}:{self.port}"


@dataclass(frozen=True, slots=True)
class NtripAddress:
    host: str
    port: int
    mountpoint: str
    user: str = ""
    password: str = field(default="", repr=False)
    tls: bool = False

    def __str__(self) -> str:
        return f"ntrip{'s' * self.tls}://{self.host}:{self.port}/{self.mountpoint}"


Address = SerialAddress | TcpAddress | NtripAddress


def parse_source(text: str) -> Address | Path:
    scheme, separator, rest = text.partition("://")
    if separator and scheme != "serial":
        return _network_address(text)
    port = _SERIAL.fullmatch(rest if separator else text)
    if port and (separator or _SERIAL_NAMES.fullmatch(port["device"]) or _is_terminal(Path(port["device"]))):
        bare_name = separator and port["device"].startswith("tty") and "/" not in port["device"]
        return SerialAddress("/dev/" * bool(bare_name) + port["device"], int(port["baud"] or DEFAULT_BAUD))
    return Path(text)


def _is_terminal(path: Path) -> bool:
    return os.path.exists(path) and path.is_char_device() and path.name != "null"


def _network_address(text: str) -> Address:
    shown = re.sub("://.*@", "://", text)
    if re.search("://.*[/?#].*@", text):  # the user would be taken for the host
        raise CoopnavError(f"{shown}: in a login, write / ? # as %2F %3F %23, or set {PASSWORD_VARIABLE}.")
    fault = CoopnavError(f"{shown}: give {_FORMS}.")
    try:
        parts = urlsplit(text)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")  # as the resolver will
    except ValueError:
        raise fault from None
    if host and port and parts.scheme in ("tcp", "tcpcli"):
        return TcpAddress(host, port)
    if host and parts.scheme in _NTRIP_PORTS and (mountpoint := unquote(parts.path.strip("/"))):
        password = unquote(parts.password or "") or os.environ.get(PASSWORD_VARIABLE, "")
        user, tls = unquote(parts.username or ""), parts.scheme == "ntrips"
        return NtripAddress(host, port or _NTRIP_PORTS[parts.scheme], mountpoint, user, password, tls)
    raise fault
