"""Records and fixes to protobuf and back, without loss. A field has the same name on both sides.

Reading checks what the kernels rely on, and raises ValueError for a record that no device could have made.
"""

import dataclasses
from collections.abc import Callable
from functools import cache
from operator import attrgetter
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

from coopnav.gnss.ephemeris import GlonassEphemeris, KeplerEphemeris, Klobuchar
from coopnav.gnss.epoch import MAX_SIGNALS, OBSERVATION, Epoch
from coopnav.gnss.fix import SIGNAL_USE, Fix
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.positions import Place, PositionSample, SurveyedPosition
from coopnav.gnss.records import Record
from coopnav.gnss.signals import BAND_STEP, NUMBERS_PER_SYSTEM, SATELLITE_IDS
from coopnav.gnss.time import LATEST_NS
from coopnav.gnss.uwb import MAX_ANCHOR_ID_BYTES, UWB_RANGE, Anchor, UwbRanges
from coopnav.runtime.v1 import records_pb2 as pb

KINDS: dict[str, type] = {
    "epoch": Epoch,
    "kepler": KeplerEphemeris,
    "glonass": GlonassEphemeris,
    "klobuchar": Klobuchar,
    "position": PositionSample,
    "surveyed": SurveyedPosition,
    "uwb": UwbRanges,
    "anchor": Anchor,
    "peer": PeerEpoch,
    "fix": Fix,
}
"""The class behind each field of `Record.kind`."""

MAX_RANGES = 512
_MAX_TEXT = 64
_MAX_HEIGHT_M = 1e8
_KIND_OF = {kind: name for name, kind in KINDS.items()}
_SATELLITES = frozenset(number for number in range(SATELLITE_IDS) if number % NUMBERS_PER_SYSTEM)
_SIGNALS = frozenset(band * BAND_STEP + letter for band in range(1, 10) for letter in range(ord("A"), ord("Z") + 1))
_FIX_SCALARS = tuple(field.name for field in dataclasses.fields(Fix) if field.name not in ("signals", "baselines"))
_fix_scalars = attrgetter(*_FIX_SCALARS)


def record_to_wire(record: Record | Fix) -> pb.Record:
    return pb.Record(**{_KIND_OF[type(record)]: to_wire(record)})


def record_from_wire(message: pb.Record) -> Record | Fix:
    kind = message.WhichOneof("kind")
    if kind is None:
        raise ValueError("it is empty, or of a kind that this version does not know")
    return _reader(KINDS[kind])(getattr(message, kind))


def fix_to_wire(fix: Fix, *, details: bool = True) -> pb.Fix:
    """The details are the signals and the baselines."""
    return pb.Fix(**_fix_fields(fix, details))


def signals_to_wire(signals: NDArray[np.void]) -> pb.SignalUse:
    return pb.SignalUse(**_columns(signals))


def fix_from_wire(message: pb.Fix) -> Fix:
    return _reader(Fix)(message)


def epoch_from_wire(message: pb.Epoch) -> Epoch:
    _check_time(message.time_ns)
    return Epoch(message.time_ns, _signal_table(message, OBSERVATION))


def to_wire(value: Any) -> Any:
    """A value's fields as a dictionary, which a protobuf constructor takes in place of a nested message."""
    kind: type = type(value)
    return _writer(kind)(value)


@cache
def _writer(kind: Any) -> Any:
    """What turns a value of the annotated type `kind` into one that protobuf takes; None if it is one already."""
    special: dict[Any, Callable[[Any], Any]] = {
        Epoch: lambda epoch: {"time_ns": epoch.time_ns, **_columns(epoch.signals)},
        UwbRanges: lambda batch: _columns(batch.ranges),
        Fix: _fix_fields,
    }
    if kind in special:
        return special[kind]
    if dataclasses.is_dataclass(kind):
        return _dataclass_writer(kind)
    write_part = _writer(parts[0]) if (parts := get_args(kind)) else None
    if write_part and get_origin(kind) is tuple:
        return lambda items: list(map(write_part, items))
    return write_part  # of the first part of `X | None`


def _dataclass_writer(kind: Any) -> Callable[[Any], dict[str, Any]]:
    hints, names = get_type_hints(kind), [field.name for field in dataclasses.fields(kind)]
    nested = [(name, _writer(hints[name])) for name in names if _writer(hints[name])]

    def write(value: Any) -> dict[str, Any]:
        fields = {name: getattr(value, name) for name in names}
        for name, write_field in nested:
            if fields[name] is not None:
                fields[name] = write_field(fields[name])
        return fields

    return write


def _fix_fields(fix: Fix, details: bool = True) -> dict[str, Any]:
    known = {name: value for name, value in zip(_FIX_SCALARS, _fix_scalars(fix), strict=True) if value == value}
    if details:
        known["baselines"] = list(map(to_wire, fix.baselines))
        known["signals"] = None if fix.signals is None else _columns(fix.signals)
    return known


def _columns(table: NDArray[np.void]) -> dict[str, Any]:
    return {name: table[name].tolist() for name in table.dtype.names or ()}


def _table(message: Any, dtype: np.dtype[np.void], count: int) -> NDArray[np.void]:
    table = np.zeros(count, dtype)
    for name in dtype.names or ():
        column = getattr(message, name)
        if len(column) != count:
            raise ValueError(f"{name} has {len(column)} values, not {count}")
        table[name] = column[:]  # numpy takes a list three times as fast as the container
    return table


def _signal_table(message: Any, dtype: np.dtype[np.void]) -> NDArray[np.void]:
    if len(message.satellite) > MAX_SIGNALS:
        raise ValueError(f"it has {len(message.satellite)} signals; the limit is {MAX_SIGNALS}")
    if not (_SATELLITES.issuperset(message.satellite[:]) and _SIGNALS.issuperset(message.signal[:])):
        raise ValueError("it names a satellite or a signal that does not exist")
    try:
        return _table(message, dtype, len(message.satellite))
    except OverflowError as error:
        raise ValueError(str(error)) from None


def _uwb_from_wire(message: pb.UwbRanges) -> UwbRanges:
    if not 0 < len(message.time_ns) <= MAX_RANGES:
        raise ValueError(f"it has {len(message.time_ns)} ranges; there must be 1 to {MAX_RANGES}")
    if any(len(anchor) > MAX_ANCHOR_ID_BYTES for anchor in message.anchor):
        raise ValueError(f"an anchor's id is longer than {MAX_ANCHOR_ID_BYTES} bytes")
    _check_time(min(message.time_ns))
    _check_time(max(message.time_ns))
    return UwbRanges(_table(message, UWB_RANGE, len(message.time_ns)))


def _check_time(time_ns: int) -> int:
    if not 0 <= time_ns <= LATEST_NS:
        raise ValueError(f"time_ns is {time_ns}, which is not between 1980 and 2095")
    return time_ns


def _check_text(text: str) -> str:
    if len(text) > _MAX_TEXT:
        raise ValueError(f"a name is longer than {_MAX_TEXT} characters")
    return text


def check_place(value: Any) -> None:
    if not (abs(value.lat_deg) <= 90 and abs(value.lon_deg) <= 360 and abs(value.height_m) <= _MAX_HEIGHT_M):
        raise ValueError(f"{value.lat_deg}, {value.lon_deg}, {value.height_m} is no latitude, longitude and height")


@cache
def _reader(kind: Any) -> Callable[[Any], Any]:
    """What turns a field's value into the annotated type `kind`."""
    special: dict[Any, Callable[[Any], Any]] = {
        Epoch: epoch_from_wire,
        UwbRanges: _uwb_from_wire,
        str: _check_text,
    }
    if kind in special:
        return special[kind]
    if dataclasses.is_dataclass(kind):
        return _dataclass_reader(kind)
    parts = get_args(kind)
    if get_origin(kind) is tuple:
        return _tuple_reader(_reader(parts[0]), None if parts[-1] is ... else len(parts))
    return _reader(parts[0]) if parts else kind  # the first part of `X | None`


def _tuple_reader(read_item: Callable[[Any], Any], length: int | None) -> Callable[[Any], tuple[Any, ...]]:
    def read(items: Any) -> tuple[Any, ...]:
        if len(items) > MAX_SIGNALS or length not in (None, len(items)):
            raise ValueError(f"a list has {len(items)} values, not {length or f'at most {MAX_SIGNALS}'}")
        return tuple(map(read_item, items))

    return read


def _dataclass_reader(kind: Any) -> Callable[[Any], Any]:
    """An optional field that is absent keeps the class's default."""
    hints, on_wire = get_type_hints(kind), getattr(pb, kind.__name__).DESCRIPTOR.fields_by_name
    fields = []
    for field in dataclasses.fields(kind):
        if (kind, field.name) == (Fix, "signals"):
            read_field: Callable[[Any], Any] = lambda message: _signal_table(message, SIGNAL_USE)  # noqa: E731
        else:
            read_field = _check_time if field.name == "time_ns" else _reader(hints[field.name])
        fields.append((field.name, read_field, on_wire[field.name].has_presence, field.default is dataclasses.MISSING))

    def read(message: Any) -> Any:
        values = {}
        for name, read_field, may_be_absent, needed in fields:
            if not may_be_absent or message.HasField(name):
                values[name] = read_field(getattr(message, name))
            elif needed:
                raise ValueError(f"{name} is missing")
        if kind in (Place, Fix):
            check_place(message)
        return kind(**values)

    return read
