from coopnav.runtime.v1 import fusion_pb2 as _fusion_pb2
from coopnav.runtime.v1 import records_pb2 as _records_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Entry(_message.Message):
    __slots__ = ("profile", "records", "deliveries")
    PROFILE_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    DELIVERIES_FIELD_NUMBER: _ClassVar[int]
    profile: _fusion_pb2.Profile
    records: _containers.RepeatedCompositeFieldContainer[_records_pb2.Record]
    deliveries: _containers.RepeatedCompositeFieldContainer[Delivery]
    def __init__(self, profile: _Optional[_Union[_fusion_pb2.Profile, _Mapping]] = ..., records: _Optional[_Iterable[_Union[_records_pb2.Record, _Mapping]]] = ..., deliveries: _Optional[_Iterable[_Union[Delivery, _Mapping]]] = ...) -> None: ...

class Delivery(_message.Message):
    __slots__ = ("vehicles", "record")
    VEHICLES_FIELD_NUMBER: _ClassVar[int]
    RECORD_FIELD_NUMBER: _ClassVar[int]
    vehicles: _containers.RepeatedScalarFieldContainer[str]
    record: _records_pb2.Record
    def __init__(self, vehicles: _Optional[_Iterable[str]] = ..., record: _Optional[_Union[_records_pb2.Record, _Mapping]] = ...) -> None: ...

class Checkpoint(_message.Message):
    __slots__ = ("version", "entry_id", "profile", "engine")
    VERSION_FIELD_NUMBER: _ClassVar[int]
    ENTRY_ID_FIELD_NUMBER: _ClassVar[int]
    PROFILE_FIELD_NUMBER: _ClassVar[int]
    ENGINE_FIELD_NUMBER: _ClassVar[int]
    version: int
    entry_id: str
    profile: _fusion_pb2.Profile
    engine: Snapshot
    def __init__(self, version: _Optional[int] = ..., entry_id: _Optional[str] = ..., profile: _Optional[_Union[_fusion_pb2.Profile, _Mapping]] = ..., engine: _Optional[_Union[Snapshot, _Mapping]] = ...) -> None: ...

class Snapshot(_message.Message):
    __slots__ = ("arrays",)
    ARRAYS_FIELD_NUMBER: _ClassVar[int]
    arrays: _containers.RepeatedCompositeFieldContainer[Array]
    def __init__(self, arrays: _Optional[_Iterable[_Union[Array, _Mapping]]] = ...) -> None: ...

class Array(_message.Message):
    __slots__ = ("name", "dtype", "shape", "data")
    NAME_FIELD_NUMBER: _ClassVar[int]
    DTYPE_FIELD_NUMBER: _ClassVar[int]
    SHAPE_FIELD_NUMBER: _ClassVar[int]
    DATA_FIELD_NUMBER: _ClassVar[int]
    name: str
    dtype: str
    shape: _containers.RepeatedScalarFieldContainer[int]
    data: bytes
    def __init__(self, name: _Optional[str] = ..., dtype: _Optional[str] = ..., shape: _Optional[_Iterable[int]] = ..., data: _Optional[bytes] = ...) -> None: ...

class VehicleFix(_message.Message):
    __slots__ = ("vehicle", "fix", "received_unix_ms")
    VEHICLE_FIELD_NUMBER: _ClassVar[int]
    FIX_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_UNIX_MS_FIELD_NUMBER: _ClassVar[int]
    vehicle: str
    fix: _records_pb2.Fix
    received_unix_ms: int
    def __init__(self, vehicle: _Optional[str] = ..., fix: _Optional[_Union[_records_pb2.Fix, _Mapping]] = ..., received_unix_ms: _Optional[int] = ...) -> None: ...

class FixBatch(_message.Message):
    __slots__ = ("fixes",)
    FIXES_FIELD_NUMBER: _ClassVar[int]
    fixes: _containers.RepeatedCompositeFieldContainer[VehicleFix]
    def __init__(self, fixes: _Optional[_Iterable[_Union[VehicleFix, _Mapping]]] = ...) -> None: ...

class Share(_message.Message):
    __slots__ = ("offer", "received_unix_ms", "cem", "sender", "near", "untrusted")
    OFFER_FIELD_NUMBER: _ClassVar[int]
    RECEIVED_UNIX_MS_FIELD_NUMBER: _ClassVar[int]
    CEM_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    NEAR_FIELD_NUMBER: _ClassVar[int]
    UNTRUSTED_FIELD_NUMBER: _ClassVar[int]
    offer: _records_pb2.PeerEpoch
    received_unix_ms: int
    cem: bytes
    sender: str
    near: _records_pb2.Place
    untrusted: bool
    def __init__(self, offer: _Optional[_Union[_records_pb2.PeerEpoch, _Mapping]] = ..., received_unix_ms: _Optional[int] = ..., cem: _Optional[bytes] = ..., sender: _Optional[str] = ..., near: _Optional[_Union[_records_pb2.Place, _Mapping]] = ..., untrusted: _Optional[bool] = ...) -> None: ...

class ShareBatch(_message.Message):
    __slots__ = ("shares",)
    SHARES_FIELD_NUMBER: _ClassVar[int]
    shares: _containers.RepeatedCompositeFieldContainer[Share]
    def __init__(self, shares: _Optional[_Iterable[_Union[Share, _Mapping]]] = ...) -> None: ...
