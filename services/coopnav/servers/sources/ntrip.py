"""The client's side of NTRIP 1 and 2. Version 1 answers "ICY 200 OK", which no HTTP library accepts."""

import base64
import socket
import ssl
from collections.abc import Iterator
from functools import partial
from io import BufferedReader
from urllib.parse import quote

from coopnav.errors import CoopnavError
from coopnav.servers.sources.address import PASSWORD_VARIABLE, NtripAddress

_MAX_LINE_BYTES = 2048
_MAX_HEADERS = 100
_MAX_TABLE_LINES = 5000
_MOUNTPOINTS_SHOWN = 8
_READ_BYTES = 4096


def ntrip_blocks(address: NtripAddress, timeout_s: float) -> Iterator[bytes]:
    """A mountpoint's stream. Raises CoopnavError if the caster refuses, and OSError if the link fails."""
    with _connect(address, timeout_s) as connection, connection.makefile("rb") as reply:
        connection.sendall(_request(address))
        status = reply.readline(_MAX_LINE_BYTES).decode("ascii", errors="replace").split()
        if not status:
            raise ConnectionError("the caster hung up")
        headers = b"" if status[0] == "ICY" else _headers(reply)
        code = status[1] if len(status) > 1 else ""
        if code in ("401", "403"):
            raise CoopnavError(
                f"{address}: the caster refuses the login. Give USER:PASSWORD@ before the host, or USER@ and "
                f"{PASSWORD_VARIABLE}."
            )
        if status[0] == "SOURCETABLE" or code == "404" or b"gnss/sourcetable" in headers:
            raise CoopnavError(f"{address}: the caster has no such mountpoint.{_offer(reply)}")
        if code.startswith(("5", "429")):
            raise ConnectionError(f"the caster answers {code[:3]}")
        if code != "200" or b"text/html" in headers:
            raise CoopnavError(f"{address}: this is no NTRIP caster. Check the host and the port.")
        yield from _chunks(reply) if b"chunked" in headers else iter(partial(reply.read1, _READ_BYTES), b"")


def _connect(address: NtripAddress, timeout_s: float) -> socket.socket:
    connection = socket.create_connection((address.host, address.port), timeout_s)
    if not address.tls:
        return connection
    try:
        return ssl.create_default_context().wrap_socket(connection, server_hostname=address.host)
    except ssl.SSLCertVerificationError as error:
        raise CoopnavError(f"{address}: its certificate is not trusted ({error.verify_message}).") from None


def _request(address: NtripAddress) -> bytes:
    login = base64.b64encode(f"{address.user}:{address.password}".encode()).decode()
    lines = [
        f"GET /{quote(address.mountpoint)} HTTP/1.1",
        f"Host: {quote(address.host, safe=':')}:{address.port}",
        "Ntrip-Version: Ntrip/2.0",
        "User-Agent: NTRIP coopnav",
        *[f"Authorization: Basic {login}"] * bool(address.user),
        "Connection: close",
    ]
    return "\r\n".join([*lines, "", ""]).encode()


def _headers(reply: BufferedReader) -> bytes:
    lines: list[bytes] = []
    while len(lines) < _MAX_HEADERS and (line := reply.readline(_MAX_LINE_BYTES)).strip():
        lines.append(line.lower())
    return b"".join(lines)


def _offer(reply: BufferedReader) -> str:
    names = []
    try:
        for _ in range(_MAX_TABLE_LINES):
            line = reply.readline(_MAX_LINE_BYTES)
            if not line or line.startswith(b"ENDSOURCETABLE"):
                break
            names += [quote(line.split(b";")[1])] if line.startswith(b"STR;") else []
    except OSError:
        pass
    more = f" and {len(names) - _MOUNTPOINTS_SHOWN} more" * (len(names) > _MOUNTPOINTS_SHOWN)
    return f" It offers {', '.join(names[:_MOUNTPOINTS_SHOWN])}{more}." if names else " Check its name."


def _chunks(reply: BufferedReader) -> Iterator[bytes]:
    while line := reply.readline(_MAX_LINE_BYTES):
        try:
            left = int(line.split(b";")[0], 16)
        except ValueError:
            raise ConnectionError("the caster's chunks are garbled") from None
        if left <= 0:
            return
        while left and (block := reply.read1(min(left, _READ_BYTES))):
            left -= len(block)
            yield block
        reply.readline(_MAX_LINE_BYTES)
