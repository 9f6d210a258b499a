from coopnav.runtime.v1 import records_pb2 as _records_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class SampleUpload(_message.Message):
    __slots__ = ("hello", "samples")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    SAMPLES_FIELD_NUMBER: _ClassVar[int]
    hello: SampleHello
    samples: bytes
    def __init__(self, hello: _Optional[_Union[SampleHello, _Mapping]] = ..., samples: _Optional[bytes] = ...) -> None: ...

class SampleHello(_message.Message):
    __slots__ = ("vehicle", "format", "rate_hz", "if_hz", "invert_q", "mode", "no_troposphere", "navigation", "time_ns", "near", "alone")
    VEHICLE_FIELD_NUMBER: _ClassVar[int]
    FORMAT_FIELD_NUMBER: _ClassVar[int]
    RATE_HZ_FIELD_NUMBER: _ClassVar[int]
    IF_HZ_FIELD_NUMBER: _ClassVar[int]
    INVERT_Q_FIELD_NUMBER: _ClassVar[int]
    MODE_FIELD_NUMBER: _ClassVar[int]
    NO_TROPOSPHERE_FIELD_NUMBER: _ClassVar[int]
    NAVIGATION_FIELD_NUMBER: _ClassVar[int]
    TIME_NS_FIELD_NUMBER: _ClassVar[int]
    NEAR_FIELD_NUMBER: _ClassVar[int]
    ALONE_FIELD_NUMBER: _ClassVar[int]
    vehicle: str
    format: str
    rate_hz: float
    if_hz: float
    invert_q: bool
    mode: str
    no_troposphere: bool
    navigation: _containers.RepeatedCompositeFieldContainer[_records_pb2.Record]
    time_ns: int
    near: _records_pb2.Place
    alone: bool
    def __init__(self, vehicle: _Optional[str] = ..., format: _Optional[str] = ..., rate_hz: _Optional[float] = ..., if_hz: _Optional[float] = ..., invert_q: _Optional[bool] = ..., mode: _Optional[str] = ..., no_troposphere: _Optional[bool] = ..., navigation: _Optional[_Iterable[_Union[_records_pb2.Record, _Mapping]]] = ..., time_ns: _Optional[int] = ..., near: _Optional[_Union[_records_pb2.Place, _Mapping]] = ..., alone: _Optional[bool] = ...) -> None: ...

class ReceiverReply(_message.Message):
    __slots__ = ("fix", "warning", "status")
    FIX_FIELD_NUMBER: _ClassVar[int]
    WARNING_FIELD_NUMBER: _ClassVar[int]
    STATUS_FIELD_NUMBER: _ClassVar[int]
    fix: _records_pb2.Fix
    warning: str
    status: ReceiverStatus
    def __init__(self, fix: _Optional[_Union[_records_pb2.Fix, _Mapping]] = ..., warning: _Optional[str] = ..., status: _Optional[_Union[ReceiverStatus, _Mapping]] = ...) -> None: ...

class ReceiverStatus(_message.Message):
    __slots__ = ("elapsed_s", "satellites")
    ELAPSED_S_FIELD_NUMBER: _ClassVar[int]
    SATELLITES_FIELD_NUMBER: _ClassVar[int]
    elapsed_s: float
    satellites: _containers.RepeatedCompositeFieldContainer[SatelliteState]
    def __init__(self, elapsed_s: _Optional[float] = ..., satellites: _Optional[_Iterable[_Union[SatelliteState, _Mapping]]] = ...) -> None: ...

class SatelliteState(_message.Message):
    __slots__ = ("satellite", "stage", "cn0_dbhz", "doppler_hz", "azimuth_deg", "elevation_deg")
    SATELLITE_FIELD_NUMBER: _ClassVar[int]
    STAGE_FIELD_NUMBER: _ClassVar[int]
    CN0_DBHZ_FIELD_NUMBER: _ClassVar[int]
    DOPPLER_HZ_FIELD_NUMBER: _ClassVar[int]
    AZIMUTH_DEG_FIELD_NUMBER: _ClassVar[int]
    ELEVATION_DEG_FIELD_NUMBER: _ClassVar[int]
    satellite: int
    stage: str
    cn0_dbhz: float
    doppler_hz: float
    azimuth_deg: float
    elevation_deg: float
    def __init__(self, satellite: _Optional[int] = ..., stage: _Optional[str] = ..., cn0_dbhz: _Optional[float] = ..., doppler_hz: _Optional[float] = ..., azimuth_deg: _Optional[float] = ..., elevation_deg: _Optional[float] = ...) -> None: ...
