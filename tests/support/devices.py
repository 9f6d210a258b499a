"""Stand-ins for a receiver's serial port, a TCP source and an NTRIP caster, all on this machine."""

import os
import socket
import termios
import threading
import tty
from contextlib import contextmanager, suppress

from tests.support.stack import eventually


class Terminal:
    """A pseudo-terminal behind a symbolic link, as a USB receiver is behind /dev/serial/by-id."""

    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.master, self._slave = os.openpty()
        tty.setraw(self._slave)
        self.link.symlink_to(os.ttyname(self._slave))

    def unplug(self):
        self.link.unlink()
        os.close(self.master)
        os.close(self._slave)

    @property
    def speed(self):
        return termios.tcgetattr(self._slave)[4]

    def take(self, count):
        """What the host has written to the receiver."""
        data = b""
        while len(data) < count:
            data += os.read(self.master, count - len(data))
        return data

    def send(self, data):
        """From a thread, because a terminal holds only a few kilobytes."""

        def write():
            with suppress(OSError):
                for at in range(0, len(data), 1000):
                    os.write(self.master, data[at : at + 1000])

        threading.Thread(target=write, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.unplug()


@contextmanager
def scripted_server(*replies, requests=None):
    """Yields a loopback port that gives each connection the next reply and hangs up; the last one stays open.

    With a list for `requests`, it first takes an HTTP request into that.
    """
    connections = []

    def serve():
        with suppress(OSError):
            for at, reply in enumerate(replies, 1):
                connections.append(connection := listener.accept()[0])
                if requests is not None:
                    requests.append(connection.recv(4096))
                connection.sendall(reply)
                if at < len(replies) and reply:
                    connection.close()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield listener.getsockname()[1]
        for connection in connections:
            connection.close()


def connected(port):
    def attempt():
        with suppress(ConnectionRefusedError):
            return socket.create_connection(("127.0.0.1", port), 30)

    return eventually(attempt, what=f"port {port}")
