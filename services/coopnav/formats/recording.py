"""Opening a recording of samples: by its options, or by the SigMF or ION metadata that it is or has."""

import codecs
from pathlib import Path

from coopnav.errors import CoopnavError
from coopnav.formats import ion_metadata, sigmf_metadata
from coopnav.formats.sample_layout import FORMAT_HELP, named_layout
from coopnav.formats.sampling import STANDARD_INPUT, Metadata, Recording, Sampling

_TAR_MAGIC = slice(257, 262)
_SNIFFED_BYTES = 512


def open_recording(
    path: Path,
    sample_format: str | None = None,
    rate_hz: float | None = None,
    if_hz: float | None = None,
    invert_q: bool = False,
) -> Recording:
    """`path` holds samples or their description, or is `-`. An option that is given overrides the metadata."""
    layout = named_layout(sample_format) if sample_format else None
    metadata = _description(path) if path != STANDARD_INPUT and path.is_file() else None
    if path != STANDARD_INPUT and (path.is_dir() or not path.exists()):
        raise CoopnavError(f"{path}: {'this is a folder' if path.is_dir() else 'no such file'}. Name a recording.")
    if metadata is None and path != STANDARD_INPUT and (layout is None or rate_hz is None):
        metadata = _description_beside(path)
    metadata = metadata or Metadata(path)
    layout, rate_hz = layout or metadata.layout, metadata.rate_hz if rate_hz is None else rate_hz
    if layout is None or rate_hz is None:
        missing = [f"--format NAME, {FORMAT_HELP}"] * (layout is None) + ["--rate HZ"] * (rate_hz is None)
        raise CoopnavError(f"{path}: no metadata describes these samples. Give {', and '.join(missing)}.")
    if if_hz is None and layout.is_complex and abs(metadata.if_hz) > rate_hz / 2:
        raise CoopnavError(f"{path}: it is tuned {metadata.if_hz / 1e6:g} MHz from L1. Give a recording of L1.")
    sampling = Sampling(layout, rate_hz, metadata.if_hz if if_hz is None else if_hz, invert_q)
    byte_count = metadata.byte_count
    if metadata.data != STANDARD_INPUT and not metadata.data.exists():
        raise CoopnavError(f"{path}: its samples, {metadata.data.name}, are missing. Put them in the same folder.")
    if byte_count is None and metadata.data != STANDARD_INPUT and metadata.data.is_file():
        byte_count = max(metadata.data.stat().st_size - metadata.first_byte, 0)
    return Recording(metadata.data, sampling, metadata.first_byte, byte_count, metadata.time_ns, metadata.place)


def _description(path: Path) -> Metadata | None:
    """What a file says, if it is metadata."""
    with path.open("rb") as file:
        head = file.read(_SNIFFED_BYTES)
    if head[_TAR_MAGIC] == b"ustar":
        return sigmf_metadata.read_sigmf_archive(path)
    start = _decode(head).lstrip()[:64]
    if start[:1] not in ("{", "<") and path.suffix != sigmf_metadata.META_SUFFIX:
        return None
    text = _read_text(path)
    if path.suffix == sigmf_metadata.META_SUFFIX or (start[0] == "{" and '"core:' in text):
        return sigmf_metadata.read_sigmf(path, text)
    return ion_metadata.read_ion(path, text) if start[0] == "<" and "metadata" in text else None


def _description_beside(data: Path) -> Metadata | None:
    if (path := data.with_suffix(sigmf_metadata.META_SUFFIX)).is_file():
        metadata = sigmf_metadata.read_sigmf(path, _read_text(path))
        if metadata.data.name == data.name:
            return metadata
    for path in sorted(data.parent.iterdir()):
        if path.suffix.lower() in ion_metadata.SUFFIXES and path.is_file() and data.name in (text := _read_text(path)):
            return ion_metadata.read_ion(path, text, data)
    return None


def _read_text(path: Path) -> str:
    with path.open("rb") as file:
        return _decode(file.read(sigmf_metadata.MAX_DESCRIPTION_BYTES))


def _decode(data: bytes) -> str:
    """Only names and numbers are read, so a comment in a legacy code page may come out garbled."""
    wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
