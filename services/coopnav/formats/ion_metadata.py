"""The ION GNSS SDR metadata standard: XML that says which bits of a file hold which band."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PureWindowsPath
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np
from numpy.typing import NDArray

from coopnav.errors import CoopnavError
from coopnav.formats.sample_layout import SampleLayout, Values, byte_table_layout, code_levels
from coopnav.formats.sampling import Metadata
from coopnav.gnss.constants import L1_HZ
from coopnav.gnss.positions import Place
from coopnav.gnss.time import parse_utc

SUFFIXES = (".sdrx", ".smfx", ".xml")
_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}
_FORMATS = {  # for I and then Q: its place in the sample, and its sign
    "IF": ((0, 1),),
    "IFn": ((0, -1),),
    **{f"I{i}Q{q}": ((0, -1 if i else 1), (1, -1 if q else 1)) for i in ("", "n") for q in ("", "n")},
    **{f"Q{q}I{i}": ((1, -1 if i else 1), (0, -1 if q else 1)) for i in ("", "n") for q in ("", "n")},
}
_MAX_CHUNK_BYTES, _MAX_BLOCK_BYTES = 4096, 1 << 24
_MAX_TABLE_BITS = 16


def read_ion(path: Path, text: str, data: Path | None = None) -> Metadata:
    """The L1 stream in the file `data`, or else the first one that the description names."""
    try:
        if "<!DOCTYPE" in text:
            raise ValueError("it has a document type declaration")
        root = ElementTree.fromstring(text.strip())
        for element in root.iter():
            element.tag = element.tag.rpartition("}")[2]
        for file in root.iter("file"):
            named = path.with_name(PureWindowsPath(_text(file, "url")).name)
            if (data is None or named.name == data.name) and (metadata := _l1_stream(root, file, named)):
                return metadata
    except (ElementTree.ParseError, ValueError, OverflowError) as error:
        raise CoopnavError(
            f"{path}: not a usable ION description: {error}. Mend it, or name the samples with --format and --rate."
        ) from None
    raise CoopnavError(f"{path}: no stream{f' of {data.name}' if data else ''} covers L1. Give a recording of L1.")


def _l1_stream(root: Element, file: Element, data: Path) -> Metadata | None:
    lane = _definition(root, file, "lane")
    base_hz = _hertz(_definition(root, lane, "system"), "freqbase")
    for stream in lane.iter("stream"):
        band, rate_hz = _definition(root, stream, "band"), base_hz * _count(stream, "ratefactor")
        offset_hz, translated_hz = L1_HZ - _hertz(band, "centerfreq"), _hertz(band, "translatedfreq")
        if abs(offset_hz) < rate_hz / 2:
            # Some writers give the tuner's frequency as the centre, and L1's own place as the translated one.
            if_hz = translated_hz if abs(offset_hz - translated_hz) < 1 else translated_hz + offset_hz
            layout, header_bytes = _block_layout(_only(lane, "block"), stream)
            first_byte = _count(file, "offset", 0) + header_bytes
            return Metadata(data, layout, rate_hz, if_hz, first_byte, None, *_time_and_place(root, file))
    return None


def _time_and_place(root: Element, file: Element) -> tuple[int | None, Place | None]:
    """These are only hints, and often written loosely, so one that cannot be read is left out."""
    time_ns = place = None
    with suppress(ValueError):
        time_ns = parse_utc(file.findtext("timestamp") or root.findtext(".//session/toa") or "")
    with suppress(ValueError):
        if (position := root.find(".//session/position")) is not None:
            place = Place(*(float(position.get(name, "")) for name in ("lat", "lon", "height")))
    return time_ns, place


def _block_layout(block: Element, stream: Element) -> tuple[SampleLayout, int]:
    """The layout, and the bytes to skip once before it."""
    layout = _chunk_layout(_only(block, "chunk"), stream)
    cycles, header, footer = (_count(block, name, 0) for name in ("cycles", "sizeheader", "sizefooter"))
    if not cycles or not header + footer:
        return layout, header
    size = header + cycles * layout.frame_bytes + footer
    if size > _MAX_BLOCK_BYTES:
        raise ValueError(f"a block has {size} bytes, and the limit is {_MAX_BLOCK_BYTES}")

    def decode(data: NDArray[np.uint8]) -> Values:
        return layout.decode(data.reshape(-1, size)[:, header : size - footer].ravel())

    return SampleLayout(layout.name, layout.is_complex, size, cycles * layout.frame_samples, decode), 0


def _chunk_layout(chunk: Element, stream: Element) -> SampleLayout:
    word_bytes, words, bits = _count(chunk, "sizeword"), _count(chunk, "countwords"), _count(stream, "quantization")
    if word_bytes not in (1, 2, 4, 8) or not 0 < word_bytes * words <= _MAX_CHUNK_BYTES or not 0 < bits <= 32:
        raise ValueError(f"a chunk of {words} words of {word_bytes} bytes cannot hold values of {bits} bits")
    word_type = np.dtype(f"{'>' if _text(chunk, 'endian', '') == 'Big' else '<'}u{word_bytes}")
    encoding, fields = _text(stream, "encoding"), []
    for first_bit, sign in _value_bits(chunk, stream, 8 * word_bytes * words):
        word, within = divmod(first_bit, 8 * word_bytes)
        if within + bits > 8 * word_bytes:
            raise ValueError("a value straddles two words")
        word = words - 1 - word if _text(chunk, "wordshift", "") == "Right" else word
        fields.append((word, 8 * word_bytes - within - bits, np.float32(sign)))
    levels, wide_type = None, {"TC": np.int32, "FP": np.float32}.get(encoding) if bits == 32 else None
    with suppress(KeyError):
        levels = code_levels("TC" if encoding == "INT8" else encoding, bits) if bits <= _MAX_TABLE_BITS else None
    if levels is None and wide_type is None:
        raise ValueError(f"the encoding {encoding} of {bits} bits is not supported")

    def decode(data: NDArray[np.uint8]) -> Values:
        rows = data.view(word_type).reshape(-1, words)
        values = np.empty((len(rows), len(fields)), np.float32)
        for column, (word, shift, sign) in enumerate(fields):
            codes = (rows[:, word] >> shift & (1 << bits) - 1).astype(np.uint32)
            values[:, column] = sign * (codes.view(wide_type) if levels is None else levels[codes])
        return values.ravel()

    name, is_complex = f"ION {bits}-bit {_text(stream, 'format')}", "Q" in _text(stream, "format")
    if word_bytes * words == 1:
        return byte_table_layout(name, is_complex, decode(np.arange(256, dtype=np.uint8)).reshape(256, -1))
    return SampleLayout(name, is_complex, word_bytes * words, len(fields) >> is_complex, decode)


def _value_bits(chunk: Element, stream: Element, chunk_bits: int) -> Iterator[tuple[int, int]]:
    """Where each value starts, counted from the chunk's highest bit, and its sign; in order of time."""
    lump, bits, samples = _only(chunk, "lump"), _count(stream, "quantization"), _count(stream, "ratefactor")
    parts = _FORMATS.get(_text(stream, "format"))
    if parts is None:
        raise ValueError(f"the format {_text(stream, 'format')} is unknown")
    streams = lump.findall("stream")
    widths = [_count(each, "packedbits") for each in streams]
    spare = widths[streams.index(stream)] - samples * len(parts) * bits
    if spare < 0 or sum(widths) > chunk_bits:
        raise ValueError("the streams do not fit their packedbits, or the lump its chunk")
    lumps, padding = divmod(chunk_bits, sum(widths))
    start = sum(widths[: streams.index(stream)])
    start += padding * (_text(chunk, "padding", "") == "Head") + spare * (_text(stream, "alignment", "") == "Right")
    for at in _in_time_order(lump, lumps):
        for sample in _in_time_order(stream, samples):
            for place, sign in parts:
                yield start + at * sum(widths) + (sample * len(parts) + place) * bits, sign


def _in_time_order(element: Element, count: int) -> range:
    return range(count)[:: -1 if _text(element, "shift", "") == "Right" else 1]


def _definition(root: Element, user: Element, tag: str) -> Element:
    """The element with content that `user` refers to by id."""
    reference = user.find(tag)
    for element in root.iter(tag):
        if len(element) and (reference is None or element.get("id") == reference.get("id")):
            return element
    raise ValueError(f"the <{tag}> of a <{user.tag}> is defined nowhere")


def _only(parent: Element, tag: str) -> Element:
    if len(found := parent.findall(tag)) != 1:
        raise ValueError(f"a <{parent.tag}> has {len(found)} of <{tag}>, and exactly one is supported")
    return found[0]


def _text(parent: Element, tag: str, default: str | None = None) -> str:
    text = (parent.findtext(tag) or "").strip() or default
    if text is None:
        raise ValueError(f"a <{parent.tag}> has no <{tag}>")
    return text


def _count(parent: Element, tag: str, default: int | None = None) -> int:
    text = _text(parent, tag, None if default is None else str(default))
    if not text.isdecimal():
        raise ValueError(f"<{tag}> is {text!r}, not a count")
    return int(text)


def _hertz(parent: Element, tag: str) -> float:
    unit = _only(parent, tag).get("format", "Hz")
    if unit.lower() not in _UNITS_HZ:
        raise ValueError(f"<{tag}> has the unit {unit!r}")
    return float(_text(parent, tag)) * _UNITS_HZ[unit.lower()]
