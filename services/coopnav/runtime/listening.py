"""Checks made before a server listens, so that a fault gets a plain message."""

import socket
import ssl
from pathlib import Path

from coopnav.errors import CoopnavError


def listening_socket(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        cause = (error.strerror or str(error)).partition(" (while")[0]
        raise CoopnavError(f"cannot listen on {host} port {port}: {cause}. Choose another port or host.") from None


def check_port(host: str, port: int) -> int:
    """The port, if it is free. Port 0 stands for any free one."""
    with listening_socket(host, port) as probe:
        return int(probe.getsockname()[1])


def check_tls(cert: Path, key: Path) -> None:
    try:
        ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(cert, key, password="")
    except ssl.SSLError:
        raise CoopnavError(
            f"{cert} and {key} are not a certificate and its unencrypted key, both in PEM; "
            "check COOPNAV_TLS_CERT and COOPNAV_TLS_KEY."
        ) from None
