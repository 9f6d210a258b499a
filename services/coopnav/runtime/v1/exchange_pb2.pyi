from coopnav.runtime.v1 import records_pb2 as _records_pb2
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from collections.abc import Mapping as _Mapping
from typing import ClassVar as _ClassVar, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Outgoing(_message.Message):
    __slots__ = ("sender", "cem", "near")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    CEM_FIELD_NUMBER: _ClassVar[int]
    NEAR_FIELD_NUMBER: _ClassVar[int]
    sender: str
    cem: bytes
    near: _records_pb2.Place
    def __init__(self, sender: _Optional[str] = ..., cem: _Optional[bytes] = ..., near: _Optional[_Union[_records_pb2.Place, _Mapping]] = ...) -> None: ...

class Incoming(_message.Message):
    __slots__ = ("cem", "refused")
    CEM_FIELD_NUMBER: _ClassVar[int]
    REFUSED_FIELD_NUMBER: _ClassVar[int]
    cem: bytes
    refused: str
    def __init__(self, cem: _Optional[bytes] = ..., refused: _Optional[str] = ...) -> None: ...
