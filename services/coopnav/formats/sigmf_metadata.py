"""SigMF: a JSON description beside the samples, or both in a tar archive."""

import json
import tarfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from coopnav.errors import CoopnavError
from coopnav.formats.sample_layout import named_layout, plain_dtype
from coopnav.formats.sampling import Metadata, Sampling
from coopnav.gnss.constants import L1_HZ
from coopnav.gnss.positions import Place
from coopnav.gnss.time import format_utc, parse_utc

META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
MAX_DESCRIPTION_BYTES = 16 << 20


def read_sigmf(path: Path, text: str | bytes) -> Metadata:
    """The description `text`, which was read from `path`."""
    try:
        return _interpret(path, json.loads(text))
    except json.JSONDecodeError as error:
        raise CoopnavError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}). Mend the SigMF file.") from None
    except (KeyError, IndexError, TypeError, ValueError, AttributeError, RecursionError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else str(error)
        raise CoopnavError(
            f"{path}: not a usable SigMF description: {cause}. Mend it, or name the samples with --format and --rate."
        ) from None


def read_sigmf_archive(path: Path) -> Metadata:
    """The first recording of an archive. Its samples are read in place."""
    try:
        with tarfile.open(path, "r:") as archive:
            members = {member.name: member for member in archive if member.isfile()}
            name = next(name for name in members if name.endswith(META_SUFFIX))
            data, file = members[name.removesuffix(META_SUFFIX) + DATA_SUFFIX], archive.extractfile(name)
            assert file is not None
            metadata = read_sigmf(path, file.read(MAX_DESCRIPTION_BYTES))
    except (tarfile.TarError, StopIteration, KeyError):
        raise CoopnavError(f"{path}: this archive holds no whole SigMF recording. Unpack it and check.") from None
    first_byte = data.offset_data + metadata.first_byte
    return replace(metadata, data=path, first_byte=first_byte, byte_count=data.size - metadata.first_byte)


def describe_as_sigmf(sampling: Sampling, time_ns: int, description: str) -> str:
    """The text of a `.sigmf-meta` file."""
    header = {"core:datatype": sampling.layout.name, "core:sample_rate": sampling.rate_hz, "core:version": "1.2.0"}
    capture = {"core:sample_start": 0, "core:frequency": L1_HZ - sampling.if_hz, "core:datetime": format_utc(time_ns)}
    document = {"global": {**header, "core:description": description}, "captures": [capture], "annotations": []}
    return json.dumps(document, indent=2) + "\n"


def _interpret(path: Path, document: dict[str, Any]) -> Metadata:
    header, captures = document["global"], document.get("captures") or [{}]
    datatype, capture = header["core:datatype"].strip(), captures[0]
    if not plain_dtype(datatype):
        raise ValueError(f"core:datatype is {datatype!r}")
    if int(header.get("core:num_channels", 1)) != 1:
        raise ValueError("it interleaves several channels")
    centre_hz = float(capture.get("core:frequency") or L1_HZ)
    if any(float(later.get("core:frequency") or centre_hz) != centre_hz for later in captures):
        raise ValueError("its captures are tuned to different frequencies")
    if any(later.get("core:header_bytes") for later in captures[1:]):
        raise ValueError("it has headers between its captures")
    rate_hz = float(header["core:sample_rate"]) if "core:sample_rate" in header else None
    dataset = header.get("core:dataset")
    first_byte = int(capture.get("core:header_bytes", 0))
    if first_byte < 0:
        raise ValueError("core:header_bytes is negative")
    return Metadata(
        data=path.with_name(Path(dataset).name) if dataset else path.with_suffix(DATA_SUFFIX),
        layout=named_layout(datatype),
        rate_hz=rate_hz,
        if_hz=L1_HZ - centre_hz,
        first_byte=first_byte,
        time_ns=parse_utc(capture["core:datetime"]) if "core:datetime" in capture else None,
        place=_place(capture.get("core:geolocation") or header.get("core:geolocation")),
    )


def _place(point: dict[str, Any] | None) -> Place | None:
    if not point:
        return None
    lon_deg, lat_deg, height_m = (float(value) for value in [*point["coordinates"], 0.0][:3])
    return Place(lat_deg, lon_deg, height_m)
