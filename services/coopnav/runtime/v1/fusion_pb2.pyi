from coopnav.runtime.v1 import records_pb2 as _records_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Iterable as _Iterable, Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Upload(_message.Message):
    __slots__ = ("hello", "records")
    HELLO_FIELD_NUMBER: _ClassVar[int]
    RECORDS_FIELD_NUMBER: _ClassVar[int]
    hello: Hello
    records: _containers.RepeatedCompositeFieldContainer[_records_pb2.Record]
    def __init__(self, hello: _Optional[_Union[Hello, _Mapping]] = ..., records: _Optional[_Iterable[_Union[_records_pb2.Record, _Mapping]]] = ...) -> None: ...

class Hello(_message.Message):
    __slots__ = ("vehicle", "profile", "receipt_delay_ms")
    VEHICLE_FIELD_NUMBER: _ClassVar[int]
    PROFILE_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_DELAY_MS_FIELD_NUMBER: _ClassVar[int]
    vehicle: str
    profile: Profile
    receipt_delay_ms: int
    def __init__(self, vehicle: _Optional[str] = ..., profile: _Optional[_Union[Profile, _Mapping]] = ..., receipt_delay_ms: _Optional[int] = ...) -> None: ...

class Profile(_message.Message):
    __slots__ = ("options", "alone", "own_fixes")
    class OptionsEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: str
        def __init__(self, key: _Optional[str] = ..., value: _Optional[str] = ...) -> None: ...
    OPTIONS_FIELD_NUMBER: _ClassVar[int]
    ALONE_FIELD_NUMBER: _ClassVar[int]
    OWN_FIXES_FIELD_NUMBER: _ClassVar[int]
    options: _containers.ScalarMap[str, str]
    alone: bool
    own_fixes: bool
    def __init__(self, options: _Optional[_Mapping[str, str]] = ..., alone: _Optional[bool] = ..., own_fixes: _Optional[bool] = ...) -> None: ...

class IngestReply(_message.Message):
    __slots__ = ("welcome", "receipt", "summary")
    WELCOME_FIELD_NUMBER: _ClassVar[int]
    RECEIPT_FIELD_NUMBER: _ClassVar[int]
    SUMMARY_FIELD_NUMBER: _ClassVar[int]
    welcome: Welcome
    receipt: Receipt
    summary: Summary
    def __init__(self, welcome: _Optional[_Union[Welcome, _Mapping]] = ..., receipt: _Optional[_Union[Receipt, _Mapping]] = ..., summary: _Optional[_Union[Summary, _Mapping]] = ...) -> None: ...

class Welcome(_message.Message):
    __slots__ = ("history", "max_records_per_upload", "max_upload_bytes", "max_records_per_s")
    HISTORY_FIELD_NUMBER: _ClassVar[int]
    MAX_RECORDS_PER_UPLOAD_FIELD_NUMBER: _ClassVar[int]
    MAX_UPLOAD_BYTES_FIELD_NUMBER: _ClassVar[int]
    MAX_RECORDS_PER_S_FIELD_NUMBER: _ClassVar[int]
    history: History
    max_records_per_upload: int
    max_upload_bytes: int
    max_records_per_s: int
    def __init__(self, history: _Optional[_Union[History, _Mapping]] = ..., max_records_per_upload: _Optional[int] = ..., max_upload_bytes: _Optional[int] = ..., max_records_per_s: _Optional[int] = ...) -> None: ...

class History(_message.Message):
    __slots__ = ("epoch_ns", "position_ns", "fix_ns", "other_ns", "spans")
    EPOCH_NS_FIELD_NUMBER: _ClassVar[int]
    POSITION_NS_FIELD_NUMBER: _ClassVar[int]
    FIX_NS_FIELD_NUMBER: _ClassVar[int]
    OTHER_NS_FIELD_NUMBER: _ClassVar[int]
    SPANS_FIELD_NUMBER: _ClassVar[int]
    epoch_ns: int
    position_ns: int
    fix_ns: int
    other_ns: int
    spans: _containers.RepeatedCompositeFieldContainer[Span]
    def __init__(self, epoch_ns: _Optional[int] = ..., position_ns: _Optional[int] = ..., fix_ns: _Optional[int] = ..., other_ns: _Optional[int] = ..., spans: _Optional[_Iterable[_Union[Span, _Mapping]]] = ...) -> None: ...

class Span(_message.Message):
    __slots__ = ("from_ns", "to_ns")
    FROM_NS_FIELD_NUMBER: _ClassVar[int]
    TO_NS_FIELD_NUMBER: _ClassVar[int]
    from_ns: int
    to_ns: int
    def __init__(self, from_ns: _Optional[int] = ..., to_ns: _Optional[int] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ("accepted", "repeated", "outdated", "refused", "uploads")
    ACCEPTED_FIELD_NUMBER: _ClassVar[int]
    REPEATED_FIELD_NUMBER: _ClassVar[int]
    OUTDATED_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    UPLOADS_FIELD_NUMBER: _ClassVar[int]
    accepted: int
    repeated: int
    outdated: int
    refused: _containers.RepeatedScalarFieldContainer[str]
    uploads: int
    def __init__(self, accepted: _Optional[int] = ..., repeated: _Optional[int] = ..., outdated: _Optional[int] = ..., refused: _Optional[_Iterable[str]] = ..., uploads: _Optional[int] = ...) -> None: ...

class Summary(_message.Message):
    __slots__ = ("waiting", "fixes", "warnings")
    WAITING_FIELD_NUMBER: _ClassVar[int]
    FIXES_FIELD_NUMBER: _ClassVar[int]
    WARNINGS_FIELD_NUMBER: _ClassVar[int]
    waiting: int
    fixes: int
    warnings: _containers.RepeatedScalarFieldContainer[str]
    def __init__(self, waiting: _Optional[int] = ..., fixes: _Optional[int] = ..., warnings: _Optional[_Iterable[str]] = ...) -> None: ...

class WatchRequest(_message.Message):
    __slots__ = ("vehicle",)
    VEHICLE_FIELD_NUMBER: _ClassVar[int]
    vehicle: str
    def __init__(self, vehicle: _Optional[str] = ...) -> None: ...
