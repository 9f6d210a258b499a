"""A multipart form, written to disk as it arrives. Starlette's own parser has no limit on files and copies each."""

import shutil
from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath
from typing import BinaryIO

from anyio import to_thread
from fastapi import HTTPException, Request
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect

from coopnav.errors import CoopnavError
from coopnav.runtime import metrics

MAX_PARTS = 500
MAX_FIELD_BYTES = 256
MAX_NAME_BYTES = 200
RESERVED_DISK_BYTES = 256 << 20
"""Left free, since Redis's append-only file may be on the same disk."""


@dataclass(slots=True)
class Form:
    fields: dict[str, str] = field(default_factory=dict)
    files: list[tuple[str, str]] = field(default_factory=list)  # the field, and the path within the folder


def boundary_of(request: Request, max_bytes: int) -> bytes:
    """Refuses what can be refused before any of the body is read."""
    _check_size(int(request.headers.get("content-length", 0)), max_bytes)
    kind, parameters = parse_options_header(request.headers.get("content-type"))
    if kind.lower() != b"multipart/form-data" or not parameters.get(b"boundary"):
        raise HTTPException(415, "send multipart/form-data, as `curl -F files=@drive.obs -F files=@drive.nav` does.")
    return parameters[b"boundary"]


async def receive_form(request: Request, boundary: bytes, folder: Path, max_bytes: int) -> Form:
    _check_disk(folder, int(request.headers.get("content-length", 0)))
    parts, size = _Parts(folder), 0
    try:
        parser = parts.parser(boundary)
        async for chunk in request.stream():
            size += len(chunk)
            _check_size(size, max_bytes)
            _check_disk(folder, len(chunk))
            await to_thread.run_sync(parser.write, chunk)
    except FormParserError as error:
        raise HTTPException(400, f"the body is not a multipart form: {error}.") from None
    except ClientDisconnect:
        pass
    finally:
        parts.close()
    if not parts.complete:
        raise HTTPException(400, "the form ends before its closing boundary; send it again.")
    return parts.form


def _check_size(size: int, max_bytes: int) -> None:
    if size > max_bytes:
        metrics.drop("upload too large")
        raise HTTPException(
            413, f"the upload is longer than {max_bytes} bytes (COOPNAV_MAX_UPLOAD_BYTES); compress or split it."
        )


def _check_disk(folder: Path, size: int) -> None:
    if shutil.disk_usage(folder).free < size + RESERVED_DISK_BYTES:
        metrics.drop("disk full")
        raise HTTPException(507, "the service's disk has no room for this upload; delete finished jobs.")


class _Parts:
    def __init__(self, folder: Path) -> None:
        self.form, self.complete = Form(), False
        self._folder, self._count = folder, 0
        self._header_name = self._header_value = self._disposition = self._text = b""
        self._field = ""
        self._file: BinaryIO | None = None

    def parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": self._add_to_header_name,
                "on_header_value": self._add_to_header_value,
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin,
                "on_part_data": self._add,
                "on_part_end": self._end,
                "on_end": self._finish,
            },
        )

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._file = None

    def _add_to_header_name(self, data: bytes, start: int, end: int) -> None:
        self._header_name += data[start:end]

    def _add_to_header_value(self, data: bytes, start: int, end: int) -> None:
        self._header_value += data[start:end]

    def _end_header(self) -> None:
        if self._header_name.lower() == b"content-disposition":
            self._disposition = self._header_value
        self._header_name = self._header_value = b""

    def _begin(self) -> None:
        self._count += 1
        if self._count > MAX_PARTS:
            raise HTTPException(413, f"the form has more than {MAX_PARTS} parts; send the files as one zip archive.")
        _, parameters = parse_options_header(self._disposition)
        self._field = parameters.get(b"name", b"")[:MAX_NAME_BYTES].decode(errors="replace").replace("-", "_")
        self._disposition = self._text = b""
        if sent_name := parameters.get(b"filename"):
            path = self._free_path(_plain_name(sent_name))
            self._file = open(self._folder / path, "xb")  # noqa: SIM115 - until the part ends
            self.form.files.append((self._field, path))

    def _free_path(self, name: str) -> str:
        """Two receivers' logs often have the same name. The later one gets a folder of its own."""
        if not (self._folder / name).exists():
            return name
        own = f"part-{self._count}"
        while (self._folder / own).exists():
            own += "_"
        (self._folder / own).mkdir()
        return f"{own}/{name}"

    def _add(self, data: bytes, start: int, end: int) -> None:
        if self._file:
            self._file.write(data[start:end])
            return
        self._text += data[start:end]
        if len(self._text) > MAX_FIELD_BYTES:
            raise CoopnavError(
                f"the field {self._field} is longer than {MAX_FIELD_BYTES} bytes. "
                f"A file needs a file name, as in `curl -F {self._field}=@PATH`."
            )

    def _end(self) -> None:
        if self._file:
            self.close()
        elif self._text:  # a browser's form sends the fields that were left blank too
            if self._field in self.form.fields:
                raise CoopnavError(f"the field {self._field} is given twice; give it once.")
            self.form.fields[self._field] = self._text.decode(errors="replace")

    def _finish(self) -> None:
        self.complete = True


def _plain_name(sent: bytes) -> str:
    """Without its folders. It is kept otherwise, because metadata finds its samples by name."""
    name = PureWindowsPath(sent.decode(errors="replace")).name
    if len(name.encode()) > MAX_NAME_BYTES:
        raise CoopnavError(f"{name[:40]}...: the file's name is longer than {MAX_NAME_BYTES} bytes; rename it.")
    name = "".join(character if character.isprintable() else "_" for character in name)
    return "upload" if name in ("", "..", "-") else name
