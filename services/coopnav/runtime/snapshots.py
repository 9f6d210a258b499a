"""Snapshots as protobuf, bit for bit."""

import json
from functools import lru_cache
from typing import Any

import numpy as np

from coopnav.runtime.v1 import stored_pb2 as pb
from coopnav.snapshot import Snapshot


def snapshot_to_wire(snapshot: Snapshot) -> pb.Snapshot:
    return pb.Snapshot(
        arrays=[
            pb.Array(name=name, dtype=_dtype_text(array.dtype), shape=array.shape, data=array.tobytes())
            for name, array in snapshot.items()
        ]
    )


def snapshot_from_wire(message: pb.Snapshot) -> Snapshot:
    return {
        array.name: np.frombuffer(bytearray(array.data), _parse_dtype(array.dtype)).reshape(tuple(array.shape))
        for array in message.arrays
    }


def _dtype_text(dtype: np.dtype[Any]) -> str:
    return _aligned_dtype_text(dtype, dtype.isalignedstruct)


@lru_cache(maxsize=256)
def _aligned_dtype_text(dtype: np.dtype[Any], _aligned: bool) -> str:
    """Alignment is part of the cache's key: numpy's equality ignores it, but numba compiles anew without it."""
    return json.dumps(_describe(dtype), separators=(",", ":"))


def _describe(dtype: np.dtype[Any]) -> Any:
    if dtype.hasobject:
        raise TypeError("a snapshot cannot hold Python objects")
    if dtype.subdtype:
        return [_describe(dtype.base), dtype.shape]
    if dtype.names is None:
        return dtype.str
    assert dtype.fields is not None
    return {
        "names": dtype.names,
        "formats": [_describe(dtype[name]) for name in dtype.names],
        "offsets": [dtype.fields[name][1] for name in dtype.names],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


@lru_cache(maxsize=256)
def _parse_dtype(text: str) -> np.dtype[Any]:
    return _build(json.loads(text))


def _build(description: Any) -> np.dtype[Any]:
    if isinstance(description, list):
        return np.dtype((_build(description[0]), tuple(description[1])))
    if isinstance(description, dict):
        description = {**description, "formats": [_build(part) for part in description["formats"]]}
    return np.dtype(description)
