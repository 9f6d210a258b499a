"""The bytes of a serial port, a TCP server or an NTRIP mountpoint, over as many connections as it takes."""

import errno
import socket
import threading
from collections.abc import Callable, Iterator
from functools import partial

import serial

from coopnav.errors import CoopnavError
from coopnav.servers.sources.address import Address, NtripAddress, SerialAddress, TcpAddress
from coopnav.servers.sources.ntrip import ntrip_blocks

SILENCE_S = 45.0
"""A link that says nothing for this long is opened anew. Some stations send every 30 s."""

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8.0
_LONGEST_CASTER_PAUSE_S = 60.0  # casters ban clients that keep knocking
_READ_BYTES = 4096


def lasting_blocks(
    address: Address,
    stop: threading.Event,
    say: Callable[[str], None],
    greeting: bytes = b"",
    silence_s: float = SILENCE_S,
) -> Iterator[bytes]:
    """Until `stop` is set. `greeting` is sent to a receiver on each connection.

    A refusal is an error at the first contact. Later it is waited out, as a station may be off the air for a while.
    """
    longest_pause_s = _LONGEST_CASTER_PAUSE_S if isinstance(address, NtripAddress) else _LONGEST_PAUSE_S
    pause_s, heard, down = _FIRST_PAUSE_S, False, False
    while not stop.is_set():
        try:
            for block in _one_connection(address, greeting, silence_s):
                if stop.is_set():
                    return
                if down:
                    say(f"{address}: receiving")
                pause_s, heard, down = _FIRST_PAUSE_S, True, False
                yield block
            cause = "the other end closed"
        except CoopnavError as error:
            if not heard:
                raise
            cause = str(error).removeprefix(f"{address}: ")
        except OSError as error:
            cause = f"silent for {silence_s:g} s" if isinstance(error, TimeoutError) else error.strerror or str(error)
        if not down and not stop.is_set():
            say(f"{address}: no link ({cause}); trying again")
        down = True
        stop.wait(pause_s)
        pause_s = min(2 * pause_s, longest_pause_s)


def _one_connection(address: Address, greeting: bytes, silence_s: float) -> Iterator[bytes]:
    if isinstance(address, SerialAddress):
        return _serial_blocks(address, greeting, silence_s)
    if isinstance(address, TcpAddress):
        return _tcp_blocks(address, greeting, silence_s)
    return ntrip_blocks(address, silence_s)


def _tcp_blocks(address: TcpAddress, greeting: bytes, silence_s: float) -> Iterator[bytes]:
    with socket.create_connection((address.host, address.port), silence_s) as connection:
        connection.sendall(greeting)
        yield from iter(partial(connection.recv, _READ_BYTES), b"")


def _serial_blocks(address: SerialAddress, greeting: bytes, silence_s: float) -> Iterator[bytes]:
    try:
        port = serial.Serial(address.device, address.baud, timeout=silence_s, write_timeout=silence_s, exclusive=True)
    except ValueError as error:
        raise CoopnavError(f"{address}: {error}. Give another baud rate.") from None
    except serial.SerialException as error:
        if error.errno == errno.EACCES:
            raise CoopnavError(f"{address}: permission denied. Join the group that owns it, often dialout.") from None
        if error.errno is None:
            raise CoopnavError(f"{address}: this is no serial port. Check its name.") from None
        raise
    with port:
        port.write(greeting)
        while first := port.read(1):
            yield first + port.read(port.in_waiting)
    raise TimeoutError
