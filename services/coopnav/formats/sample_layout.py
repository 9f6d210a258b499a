"""How the bytes of a recording stand for samples, and the names of the usual arrangements."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from coopnav.errors import CoopnavError

Values = NDArray[np.float32]

FORMAT_HELP = (
    "a SigMF name (ci8, cu8, ci16_le, cf32_le, ri8, ri16_le, ...) or a packed form: "
    "c or r, then 1, 2 or 4 bits, then optionally _sm or _ob, and _lsb (c1, r2_lsb, c2_sm)"
)
_PLAIN = re.compile(r"([cr])(?:([iu]8)(?:_[lb]e)?|([iu]16|[iuf]32|f64)(?:_([lb])e)?)")
_PACKED = re.compile(r"([cr])([124])(_sm|_ob)?(_lsb)?")
_PACKED_ENCODINGS = {None: "TCA", "_sm": "SMA", "_ob": "OBA"}


@dataclass(frozen=True, slots=True)
class SampleLayout:
    """A frame is the shortest run of bytes that decodes by itself. `decode` gives I and Q in turn if complex."""

    name: str
    is_complex: bool
    frame_bytes: int
    frame_samples: int
    decode: Callable[[NDArray[np.uint8]], Values]

    @property
    def bytes_per_sample(self) -> float:
        return self.frame_bytes / self.frame_samples


def named_layout(name: str) -> SampleLayout:
    """The layout of a `--format` name."""
    if dtype := plain_dtype(name):
        middle = np.iinfo(dtype).max / 2 if dtype.kind == "u" else 0.0

        def decode(data: NDArray[np.uint8]) -> Values:
            with np.errstate(all="ignore"):  # damaged floats are found and counted further on
                values = data.view(dtype)
                return (values - np.float32(middle) if middle else values).astype(np.float32)

        return SampleLayout(name, name[0] == "c", dtype.itemsize * (2 if name[0] == "c" else 1), 1, decode)
    if packing := packed_levels(name):
        levels, shifts = packing
        return byte_table_layout(name, name[0] == "c", levels[(np.arange(256)[:, None] >> shifts) % len(levels)])
    raise CoopnavError(f"--format {name}: no such sample format. Give {FORMAT_HELP}.")


def plain_dtype(name: str) -> np.dtype[Any] | None:
    """The type of one value of a SigMF format; None for any other name."""
    if not (match := _PLAIN.fullmatch(name)):
        return None
    kind = match[2] or match[3]
    return np.dtype(f"{'>' if match[4] == 'b' else '<'}{kind[0]}{int(kind[1:]) // 8}")


def packed_levels(name: str) -> tuple[Values, NDArray[np.int64]] | None:
    """The value of each code of a packed format, and where a byte's codes lie; None for any other name."""
    if not (match := _PACKED.fullmatch(name)):
        return None
    bits = int(match[2])
    encoding = "OBA" if bits == 1 and not match[3] else _PACKED_ENCODINGS[match[3]]
    shifts = np.arange(0, 8, bits)
    return code_levels(encoding, bits), shifts if match[4] else shifts[::-1]


def byte_table_layout(name: str, is_complex: bool, table: Values) -> SampleLayout:
    """A layout in which each byte stands for its row of `table`."""
    table = np.ascontiguousarray(table, np.float32)
    return SampleLayout(name, is_complex, 1, table.shape[1] >> is_complex, lambda data: table.take(data, 0).ravel())


def code_levels(encoding: str, bits: int) -> Values:
    """The value of every code, for an encoding of the ION metadata standard. Raises KeyError for others.

    A final A means "adjusted": the levels are the odd numbers, so they lie evenly about zero.
    """
    codes, half = np.arange(1 << bits), 1 << bits - 1
    if encoding == "SIGN":
        return np.where(codes >= half, -1, 1).astype(np.float32)
    scale, offset = (2, 1) if encoding.endswith("A") else (1, 0)
    from_gray = np.bitwise_xor.reduce([codes >> shift for shift in range(bits)])
    levels = {
        "TC": scale * ((codes + half) % (2 * half) - half) + offset,
        "OB": scale * (codes - half) + offset,
        "OG": scale * (from_gray - half) + offset,
        "SM": np.where(codes >= half, -1, 1) * (scale * (codes % half) + offset),
        "MS": np.where(codes % 2, -1, 1) * (scale * (codes // 2) + offset),
    }
    return levels[encoding.removesuffix("A")].astype(np.float32)
