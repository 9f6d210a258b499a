"""A CEM as JSON: the schema's fields in wire units, with the frame and the optional groups laid flat."""

import json
import re
from typing import Any

from coopnav.errors import CoopnavError
from coopnav.exchange import codec
from coopnav.exchange.codec import BadFrame, Container

_GROUPS = ("Tracking", "Uncertainties", "TrackingDeltas")
_EXACT_FLOATS = 2**53  # beyond this, a number with a point has lost digits

Description = dict[str, Any]


def describe(frame: bytes) -> Description:
    """What `build` turns into these same bytes. Raises BadFrame."""
    message = codec.decode(frame)
    if codec.encode(message) != frame:
        raise BadFrame("malformed", "the frame has padding that is not zero, or a length that is not the shortest")
    kind, body = message.pop("frame")
    return {**_flat(message), "frame": _json_name(kind), **_flat(body)}


def build(description: object) -> bytes:
    """The bytes of a description. A fault raises CoopnavError, which names the field."""
    fields = _given_fields(description, "the message")
    *header, choice = codec.schema()["Cem"]["members"]
    kinds = {_json_name(member["name"]): member for member in choice["members"] if member}
    kind = fields.pop("frame", None)
    if not isinstance(kind, str) or kind not in kinds:
        raise CoopnavError(f"frame is {_shown(kind)}; it must be one of {', '.join(kinds)}.")
    message = _take_members(header, fields, "")
    if (message["protocol-version"], message["message-id"]) != (codec.PROTOCOL_VERSION, codec.MESSAGE_ID):
        raise CoopnavError("a CEM has protocol_version 1 and message_id 200.")
    return codec.encode({**message, "frame": (kinds[kind]["name"], _checked(kinds[kind], fields, ""))})


def _flat(container: Container) -> Description:
    fields: Description = {}
    for name, value in container.items():
        if isinstance(value, list):
            fields[_json_name(name)] = [_flat(item) for item in value]
        elif isinstance(value, dict):
            fields |= {name: _flat(value)} if name == "state" else _flat(value)
        else:
            fields[_json_name(name)] = value
    return fields


def _checked(member: dict[str, Any], value: object, path: str) -> Any:
    """A field's value as asn1tools takes it."""
    kind = codec.schema().get(member["type"], member)
    if kind["type"] == "SEQUENCE":
        fields, prefix = _given_fields(value, path), f"{path}." if path else ""
        container = _take_members(kind["members"], fields, prefix)
        if fields:
            raise CoopnavError(f"there is no field {_shown(prefix + next(iter(fields)))} in such a frame; remove it.")
        return container
    if kind["type"] == "BOOLEAN":
        if isinstance(value, bool):
            return value
        raise CoopnavError(f"{path} is {_shown(value)}; it must be true or false.")
    low, high = kind["restricted-to" if kind["type"] == "INTEGER" else "size"][0]
    if kind["type"] == "SEQUENCE OF":
        if isinstance(value, list) and low <= len(value) <= high:
            return [_checked(kind["element"], item, f"{path}[{at}]") for at, item in enumerate(value)]
        raise CoopnavError(f"{path} must be a list of {low} to {high} items.")
    if kind["type"] == "INTEGER":
        if (number := _whole_number(value)) is not None and low <= number <= high:
            return number
        raise CoopnavError(f"{path} is {_shown(value)}; it must be a whole number from {low} to {high}.")
    if isinstance(value, str) and value.isascii() and value.isprintable() and low <= len(value) <= high:
        return value
    raise CoopnavError(f"{path} is {_shown(value)}; it must be {low} to {high} printable ASCII characters.")


def _take_members(members: list[dict[str, Any]], fields: Description, prefix: str) -> Container:
    """Move the members out of `fields`. A group is there as soon as one of its fields is."""
    container: Container = {}
    for member in members:
        name = _json_name(member["name"])
        if member["type"] in _GROUPS:
            group = codec.schema()[member["type"]]["members"]
            if any(_json_name(part["name"]) in fields for part in group):
                container[member["name"]] = _take_members(group, fields, prefix)
        elif name in fields:
            container[member["name"]] = _checked(member, fields.pop(name), prefix + name)
        elif not member.get("optional"):
            raise CoopnavError(f"{prefix}{name} is missing; add it.")
    return container


def _whole_number(value: object) -> int | None:
    """Also as text, which is how JavaScript must write a timestamp, and as data frames write it: 5.0."""
    if isinstance(value, str):
        return int(value) if re.fullmatch(r"-?[0-9]{1,20}", value) else None
    if isinstance(value, float):
        return int(value) if value.is_integer() and abs(value) < _EXACT_FLOATS else None
    return value if type(value) is int else None


def _given_fields(value: object, path: str) -> Description:
    """A field that is null counts as absent."""
    if not isinstance(value, dict):
        raise CoopnavError(f"{path} is {_shown(value)}; it must be a JSON object.")
    return {name: field for name, field in value.items() if field is not None}


def _json_name(name: str) -> str:
    return name.replace("-", "_")


def _shown(value: object) -> str:
    return "a list" if isinstance(value, list) else "an object" if isinstance(value, dict) else json.dumps(value)[:60]
