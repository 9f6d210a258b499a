"""A vehicle's fixes as NMEA over TCP, for gpsd and navigation software."""

import socket
from contextlib import suppress

from coopnav.errors import CoopnavError
from coopnav.formats.nmea_sentences import sentences_of
from coopnav.gnss.fix import Fix

MAX_CLIENTS = 32
_BACKLOG_BYTES = 1 << 17  # some minutes of fixes
_DISCARDED_BYTES = 1 << 16


class NmeaServer:
    """Never waits: a client that has stopped reading is dropped once its buffers are full. Use it from one thread."""

    def __init__(self, address: str) -> None:
        """`address` is PORT, on loopback, or HOST:PORT."""
        host, _, port = address.rpartition(":")
        host = host.strip("[]") or "127.0.0.1"
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, int(port)), family=family, backlog=MAX_CLIENTS)
        except (ValueError, OverflowError):
            raise CoopnavError(f"--nmea {address}: give PORT or HOST:PORT, such as 10110.") from None
        except OSError as error:
            raise CoopnavError(f"--nmea {address}: cannot listen there ({error.strerror}). Choose another.") from None
        self._listener.setblocking(False)
        self._clients: list[socket.socket] = []
        self.port: int = self._listener.getsockname()[1]

    def __enter__(self) -> "NmeaServer":
        return self

    def __exit__(self, *_: object) -> None:
        for connection in (self._listener, *self._clients):
            connection.close()

    def send(self, fix: Fix) -> None:
        self._admit()
        text = sentences_of(fix).encode()
        self._clients = [client for client in self._clients if _deliver(client, text)]

    def _admit(self) -> None:
        with suppress(OSError):
            for _ in range(2 * MAX_CLIENTS):
                client, _address = self._listener.accept()
                if len(self._clients) < MAX_CLIENTS:
                    client.setblocking(False)
                    client.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BACKLOG_BYTES)
                    client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                    self._clients.append(client)
                else:
                    client.close()


def _deliver(client: socket.socket, text: bytes) -> bool:
    with suppress(OSError):
        with suppress(BlockingIOError):
            client.recv(_DISCARDED_BYTES)  # gpsd probes for the kind of receiver
        if client.send(text) == len(text):
            return True
    client.close()
    return False
