"""CEMs to UPER bytes and back, by asn1tools and the module in schemas/cem.asn."""

from functools import cache
from importlib import resources
from typing import Any

import asn1tools
from asn1tools.codecs import uper

from coopnav.errors import CoopnavError
from coopnav.gnss.time import SECOND_NS

PROTOCOL_VERSION, MESSAGE_ID = 1, 200
HEADER_BYTES = 6
MAX_SIGNALS = 200
MAX_FRAME_BYTES = 5000
"""Just above the largest frame that the schema allows."""
TIMESTAMP_ZERO_NS = 756_950_413 * SECOND_NS
"""2004-01-01T00:00:00 UTC, in GPS time."""

Container = dict[str, Any]
"""A SEQUENCE as asn1tools gives it, in wire units and under the schema's names."""


class BadFrame(CoopnavError):
    """A packet that is dropped. `reason` is a fixed phrase to count it by."""

    def __init__(self, reason: str, cause: str) -> None:
        super().__init__(cause)
        self.reason = reason


@cache
def schema() -> dict[str, Any]:
    """The module's types, as parsed."""
    return dict(next(iter(_parsed().values()))["types"])


def encode(message: Container) -> bytes:
    """The bytes of a message whose values are all within their ranges."""
    return bytes(_compiled().encode(message))


def decode(frame: bytes, *, in_range: bool = True) -> Container:
    """Raises BadFrame for anything but one whole CEM of a kind that this version knows.

    A field's bits can hold values beyond its range. Checking for those takes as long as decoding, so a caller
    that bounds the values it uses may leave out `in_range`.
    """
    station_of(frame)
    reader = uper.Decoder(frame)  # the library's own `decode` would not tell of bytes left over
    try:
        message: Container = _compiled().type.decode(reader)
        if message["frame"][0] is None:
            raise BadFrame("foreign", "the frame is of a later extension of CEM")
        if in_range:
            _compiled().check_constraints(message)
    except asn1tools.codecs.OutOfDataError:
        raise BadFrame("truncated", f"the frame breaks off after {len(frame)} bytes") from None
    except (asn1tools.Error, ValueError, LookupError, NotImplementedError) as error:
        raise BadFrame("malformed", f"the frame is not valid: {error}") from None
    if not 0 <= reader.number_of_bits < 8:
        raise BadFrame("malformed", f"the frame's content does not end with its {len(frame)} bytes")
    return message


def station_of(frame: bytes) -> int:
    """The sender, from the header alone. Raises BadFrame."""
    if len(frame) > MAX_FRAME_BYTES:
        raise BadFrame("oversized", f"the frame has {len(frame)} bytes; no CEM has more than {MAX_FRAME_BYTES}")
    if not bytes([PROTOCOL_VERSION, MESSAGE_ID]).startswith(frame[:2]):
        raise BadFrame("foreign", f"the frame starts with {frame[:2].hex()}, and a CEM with 01c8 (version 1, id 200)")
    if len(frame) <= HEADER_BYTES:
        raise BadFrame("truncated", f"the frame breaks off after {len(frame)} bytes")
    return int.from_bytes(frame[2:HEADER_BYTES])


@cache
def _parsed() -> dict[str, Any]:
    return dict(asn1tools.parse_string(resources.files(__package__).joinpath("cem.asn").read_text("ascii")))


@cache
def _compiled() -> Any:
    return asn1tools.compile_dict(_parsed(), "uper").types["Cem"]
