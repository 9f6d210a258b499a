"""State as named arrays, so that it can be stored and resumed bit for bit without pickle."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

Snapshot = Mapping[str, NDArray[Any]]
"""Arrays of numbers, booleans or fixed-width text, plain or structured, never of objects."""


def nest(**parts: Snapshot) -> dict[str, NDArray[Any]]:
    """Join the snapshots of an object's parts, each under its own name."""
    return {f"{name}.{key}": value for name, part in parts.items() for key, value in part.items()}


def part(snapshot: Snapshot, name: str) -> dict[str, NDArray[Any]]:
    """The part that `nest` stored under `name`; empty if there is none."""
    prefix = f"{name}."
    return {key.removeprefix(prefix): value for key, value in snapshot.items() if key.startswith(prefix)}
