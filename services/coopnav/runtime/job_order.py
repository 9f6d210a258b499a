"""What a job is asked to do: a command, its files, and its options under the names of the command line's flags."""

from collections.abc import Mapping, Sequence
from pathlib import PurePosixPath
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from coopnav.errors import CoopnavError
from coopnav.formats.arguments import parse_place, parse_time
from coopnav.fusion.options import CALIBRATIONS, FILTERS
from coopnav.receiver.settings import MODES

Command = Literal["solve", "receive"]

_DRIVABLE = "GeoJSON of where the vehicle may be"
FILE_FIELDS: dict[Command, dict[str, str]] = {
    "solve": {
        "uwb": "UWB ranges",
        "anchors": "The UWB anchors' positions",
        "peer": "Other vehicles' logs",
        "base": "A base station's log",
        "drivable": _DRIVABLE,
    },
    "receive": {"nav": "Ephemerides that assist the receiver", "drivable": _DRIVABLE},
}
"""A file in any other field is one of the command's own inputs, `files`."""
METADATA_SUFFIXES = (".sigmf", ".sigmf-meta", ".sdrx", ".smfx", ".xml")


class _Options(BaseModel):
    """One that is not given has the command's default."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    seed: int | None = Field(None, ge=0, lt=2**63)


class SolveOptions(_Options):
    filter: Literal[FILTERS] | None = None  # type: ignore[valid-type]
    smooth: bool | None = None
    date: str | None = Field(None, description="The UTC day of a log that carries none")
    base_position: str | None = Field(None, description="LAT,LON,H")
    uwb_calibration: Literal[CALIBRATIONS] | None = None  # type: ignore[valid-type]
    lever_arm: str | None = Field(None, description="FORWARD,LEFT,UP in metres")
    uwb_shift: float | None = None
    uwb_start: str | None = Field(None, description="UTC")
    uwb_rate: float | None = None
    uwb_tag: int | None = None


class ReceiveOptions(_Options):
    format: str | None = Field(None, description="Of the samples, such as ci8")
    rate: float | None = Field(None, description="Samples a second")
    if_hz: float | None = Field(None, alias="if")
    invert_q: bool | None = None
    time: str | None = Field(None, description="UTC of the first sample")
    near: str | None = Field(None, description="LAT,LON,H")
    no_troposphere: bool | None = None
    mode: Literal[MODES] | None = None  # type: ignore[valid-type]
    particles: int | None = None
    paths: int | None = None
    elevation_mask: float | None = None
    max_offset_ppm: float | None = None


OPTIONS: dict[Command, type[_Options]] = {"solve": SolveOptions, "receive": ReceiveOptions}
_PARSERS = {
    **dict.fromkeys(("date", "time", "uwb_start"), parse_time),
    **dict.fromkeys(("base_position", "near"), parse_place),
}


class Order(BaseModel):
    command: Command
    files: dict[str, list[str]]  # by field: paths within the job's inputs
    options: dict[str, Any]


def make_order(fields: Mapping[str, str], uploads: Sequence[tuple[str, str]]) -> Order:
    """From a form's text fields, and the field and the path of each of its files."""
    given = dict(fields)
    command = _command_of(given.pop("command", None), given, uploads)
    if as_text := next((name for name in given if name in ("file", "files", *FILE_FIELDS[command])), None):
        raise CoopnavError(f"the field {as_text} holds text, not a file. With curl, write -F {as_text}=@PATH.")
    files: dict[str, list[str]] = {}
    for field, path in uploads:
        if field not in ("nav", *FILE_FIELDS[command]) and any(field in taken for taken in FILE_FIELDS.values()):
            raise CoopnavError(f"{path}: a {command} job takes no {field}; leave it out.")
        files.setdefault(field if field in FILE_FIELDS[command] else "files", []).append(path)
    if "files" not in files:
        raise CoopnavError("the form has no log and no recording. Add one, as in `curl -F files=@drive.obs`.")
    for field in ("base", "drivable"):
        if len(files.get(field, ())) > 1:
            raise CoopnavError(f"the form has several files as {field}; send one.")
    return Order(command=command, files=files, options=_checked(command, given))


def option_names(command: Command) -> list[str]:
    return [field.alias or name for name, field in OPTIONS[command].model_fields.items()]


def form_schema() -> dict[str, Any]:
    """For OpenAPI."""
    files = {"files": "Logs and ephemerides; or a recording, with its metadata"}
    properties: dict[str, Any] = {
        name: {"type": "array", "items": {"type": "string", "format": "binary"}, "description": description}
        for name, description in (files | FILE_FIELDS["solve"] | FILE_FIELDS["receive"]).items()
    }
    properties["command"] = {
        "type": "string",
        "enum": list(OPTIONS),
        "description": "Default: as the other fields imply",
    }
    for model in OPTIONS.values():
        for name, schema in model.model_json_schema()["properties"].items():
            # Without an example of its own, Swagger UI would fill every field in and send it.
            properties[name] = {**schema["anyOf"][0], "description": schema.get("description", ""), "example": ""}
    return {"type": "object", "required": ["files"], "properties": properties}


def _command_of(named: str | None, fields: Mapping[str, str], uploads: Sequence[tuple[str, str]]) -> Command:
    if named not in (None, *OPTIONS):
        raise CoopnavError(f"there is no command {named!r} for a job; choose {' or '.join(OPTIONS)}.")
    of_samples = fields.keys() & set(option_names("receive")) - set(option_names("solve")) or any(
        field == "recording" or PurePosixPath(path).suffix.lower() in METADATA_SUFFIXES for field, path in uploads
    )
    return "receive" if named == "receive" or (named is None and of_samples) else "solve"


def _checked(command: Command, fields: Mapping[str, str]) -> dict[str, Any]:
    """What only the command can judge makes the job fail, with the command's own message."""
    known = option_names(command)
    if unknown := [name for name in fields if name not in known]:
        raise CoopnavError(f"a {command} job has no option {unknown[0]!r}; it has {', '.join(known)}.")
    try:
        options = OPTIONS[command].model_validate(fields).model_dump(by_alias=True, exclude_none=True)
    except ValidationError as error:
        fault = error.errors()[0]
        raise CoopnavError(f"{fault['loc'][0]}={fault['input']}: {fault['msg']}.") from None
    for name in options.keys() & _PARSERS.keys():
        _PARSERS[name](options[name], name)
    return options
