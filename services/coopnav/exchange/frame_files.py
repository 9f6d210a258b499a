"""Files of CEMs: hexadecimal lines, a single frame's bytes, or a pcap capture of ITS-G5 packets."""

import re
import struct
import sys
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from itertools import chain, count, islice
from pathlib import Path
from typing import NamedTuple

from coopnav.errors import CoopnavError
from coopnav.exchange import codec, geonet
from coopnav.exchange.codec import MAX_FRAME_BYTES, TIMESTAMP_ZERO_NS
from coopnav.formats.source import Source
from coopnav.formats.text import line_blocks, numbered_lines
from coopnav.gnss.peers import PeerState
from coopnav.gnss.time import SECOND_NS, to_unix_ns

_PCAP_HEADER, _PCAP_RECORD = "IHHiIII", "IIII"
_PCAP_MAGIC, _PCAP_NANO_MAGIC, _PCAP_NG = 0xA1B2C3D4, 0xA1B23C4D, b"\n\r\r\n"
_ETHERNET, _ETHERNET_BYTES, _GEONETWORKING = 1, 14, b"\x89\x47"
_LONGEST_PACKET = 262_144
_BINARY = (".uper", ".bin")
_AROUND_HEX = " \t\n\"',;\xa0"


class Sent(NamedTuple):
    frame: bytes
    state: PeerState | None = None  # for the GeoNetworking header


def holds_frames(head: bytes) -> bool:
    """Whether a file that starts so is one that `read_packets` reads."""
    hexadecimal = re.search(rb"(?im)^\W{0,9}(01 ?c8|11 ?00)( ?[0-9a-f]{2}){12}", b"".join(line_blocks([head[:4096]])))
    return bool(hexadecimal or _pcap_order(head)) or head.startswith((b"\x01\xc8", b"\x11\x00", _PCAP_NG))


def read_packets(source: Source) -> Iterator[tuple[str, bytes]]:
    """Each packet, bare or wrapped, with its place for messages."""
    head = next(source.blocks, b"")
    blocks = chain([head], source.blocks)
    if head.startswith(_PCAP_NG):
        raise CoopnavError(f"{source.name}: this is pcapng. Convert it: editcap -F pcap IN OUT.pcap")
    if order := _pcap_order(head):
        yield from _captured(source, chain.from_iterable(blocks), order)
    elif head.startswith((b"\x01", b"\x11")):
        yield source.name, bytes(islice(chain.from_iterable(blocks), MAX_FRAME_BYTES + geonet.HEADER_BYTES + 1))
    else:
        for number, line in numbered_lines(blocks):
            if (text := line.strip(_AROUND_HEX)) and not text.startswith("#"):
                try:
                    yield f"{source.name}, line {number}", bytes.fromhex(text)
                except ValueError:
                    source.skip("not hexadecimal", number, f"{text[:20]!r} is not a frame's bytes")


def write_frames(frames: Iterable[Sent], path: Path | None) -> tuple[int, int]:
    """By the path's extension; None is hexadecimal lines on standard output. Returns the frames and their bytes."""
    extension, remaining = path.suffix.lower() if path else "", iter(frames)
    first = list(islice(remaining, 2))
    if extension in _BINARY and len(first) > 1:
        raise CoopnavError(f"{path}: such a file holds one frame, and there are more. Write .hex or .pcap.")
    if not first:
        return 0, 0
    number = size = 0
    with open(path, "wb") if path else nullcontext(sys.stdout.buffer) as file:
        if extension == ".pcap":
            file.write(struct.pack(f"<{_PCAP_HEADER}", _PCAP_MAGIC, 2, 4, 0, 0, _LONGEST_PACKET, _ETHERNET))
        for sent in chain(first, remaining):
            if extension == ".pcap":
                file.write(_pcap_record(sent))
            else:
                file.write(sent.frame if extension in _BINARY else f"{sent.frame.hex()}\n".encode())
            number, size = number + 1, size + len(sent.frame)
    return number, size


def _pcap_record(sent: Sent) -> bytes:
    message = codec.decode(sent.frame)
    packet = b"\xff" * 6 + geonet.link_address(message["station-id"]) + _GEONETWORKING + geonet.wrap(*sent)
    seconds, rest_ns = divmod(to_unix_ns(message["frame"][1]["timestamp"] + TIMESTAMP_ZERO_NS), SECOND_NS)
    return struct.pack(f"<{_PCAP_RECORD}", min(seconds, 2**32 - 1), rest_ns // 1000, len(packet), len(packet)) + packet


def _pcap_order(head: bytes) -> str | None:
    magics = (_PCAP_MAGIC, _PCAP_NANO_MAGIC)
    return next((order for order in "<>" for magic in magics if head.startswith(struct.pack(f"{order}I", magic))), None)


def _captured(source: Source, stream: Iterator[int], order: str) -> Iterator[tuple[str, bytes]]:
    header, record = struct.Struct(order + _PCAP_HEADER), struct.Struct(order + _PCAP_RECORD)
    if header.unpack(bytes(islice(stream, header.size)).ljust(header.size, b"\0"))[-1] != _ETHERNET:
        raise CoopnavError(f"{source.name}: the capture is not of Ethernet frames. Capture on such an interface.")
    for number in count(1):
        if not (start := bytes(islice(stream, record.size))):
            return
        place, length = f"{source.name}, packet {number}", record.unpack(start.ljust(record.size, b"\xff"))[2]
        packet = bytes(islice(stream, min(length, _LONGEST_PACKET)))
        if len(packet) != length:
            source.diagnostics.skip("truncated", f"{place}: the capture breaks off")
            return
        if packet[_ETHERNET_BYTES - 2 : _ETHERNET_BYTES] == _GEONETWORKING:
            yield place, packet[_ETHERNET_BYTES:]
        else:
            source.diagnostics.skip("foreign", f"{place}: not GeoNetworking")
