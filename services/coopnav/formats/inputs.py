"""From the paths that users give to decompressed bytes: folders, archives, gzip, bzip2, .Z and standard input."""

import bz2
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.source import Source

MAX_BYTES = 64 << 30
"""Of all inputs together, decompressed: a month of 1 Hz RINEX from a geodetic receiver."""
MAX_FILES = 10_000
BLOCK_BYTES = 1 << 18  # stays in the processor's cache while it is parsed
STANDARD_INPUT = "-"
OFFICE_DOCUMENT = b"\xd0\xcf\x11\xe0"
"""How an old office document begins. It also stands for the content of a new one, which is a zip archive."""

_MAX_WRAPPINGS = 4  # an archive can hold itself
_GZIP, _BZIP2, _COMPRESS, _ZIP = b"\x1f\x8b\x08", b"BZh", b"\x1f\x9d", b"PK\x03\x04"
_BZIP2_FIRST_BLOCK = b"1AY&SY"


class Allowance:
    """The limit on decompressed bytes that the inputs of one run share. Reading a file again costs nothing."""

    def __init__(self, max_bytes: int) -> None:
        self._max_bytes = max_bytes
        self._sizes: dict[str, int] = {}
        self._total = 0

    def claim(self, name: str, size: int) -> None:
        growth = max(0, size - self._sizes.get(name, 0))
        self._sizes[name] = self._sizes.get(name, 0) + growth
        self._total += growth
        if self._total > self._max_bytes:
            raise CoopnavError(
                f"{name}: the input is larger than the limit of {self._max_bytes / 2**20:g} MiB once decompressed. "
                "Split it into shorter runs."
            )

    def meter(self, name: str, blocks: Iterable[bytes]) -> Iterator[bytes]:
        size = 0
        for block in blocks:
            size += len(block)
            self.claim(name, size)
            yield block


@dataclass(frozen=True, slots=True)
class Input:
    """One file's content, which can be read any number of times."""

    name: str
    read: Callable[[Diagnostics], Iterator[bytes]]
    allowance: Allowance
    named: bool = True  # by the user; false for what was found in a folder or an archive
    wrappings: tuple[str, ...] = ()  # outermost first

    def open(self, diagnostics: Diagnostics, **settings: Any) -> Source:
        """`settings` are the other fields of `Source`."""
        return Source(self.name, self.allowance.meter(self.name, self.read(diagnostics)), diagnostics, **settings)

    def head(self, size: int) -> bytes:
        head = b""
        for block in self.read(Diagnostics()):
            head += block
            if len(head) >= size:
                break
        return head[:size]


def find_inputs(paths: Sequence[Path], diagnostics: Diagnostics, max_bytes: int = MAX_BYTES) -> list[Input]:
    """Every file that the paths stand for, unwrapped."""
    allowance = Allowance(max_bytes)
    inputs: list[Input] = []
    for path in dict.fromkeys(map(Path, paths)):
        for file in _files_at(path, allowance):
            for found in _unwrap(file, diagnostics):
                inputs.append(found)
                if len(inputs) > MAX_FILES:
                    raise CoopnavError(f"{path}: more than the limit of {MAX_FILES} files. Give fewer at a time.")
    return inputs


def open_file(path: Path, diagnostics: Diagnostics, max_bytes: int = MAX_BYTES) -> Source:
    """The decompressed content of a path that must stand for one file."""
    inputs = find_inputs([path], diagnostics, max_bytes)
    if len(inputs) != 1:
        raise CoopnavError(f"{path}: holds {len(inputs)} files where one is needed. Name the file itself.")
    return inputs[0].open(diagnostics)


def _files_at(path: Path, allowance: Allowance) -> Iterator[Input]:
    if str(path) == STANDARD_INPUT:
        yield _spooled("standard input", _blocks_of(sys.stdin.buffer), allowance)
    elif path.is_dir():
        for file in sorted(path.rglob("*")):
            if file.is_file() and not _is_hidden(file.relative_to(path)):
                yield Input(str(file), partial(_read_file, file), allowance, named=False)
    elif path.is_file():
        yield Input(str(path), partial(_read_file, path), allowance)
    elif path.is_char_device() and path.name != "null":
        raise CoopnavError(f"{path}: this is a device, not a file. `coopnav agent` reads a serial port.")
    elif path.exists():
        yield _spooled(str(path), _read_file(path, Diagnostics()), allowance)
    else:
        raise CoopnavError(f"{path}: no such file or folder. Check the path.")


def _is_hidden(path: Path) -> bool:
    return any(part.startswith((".", "__MACOSX")) and part != ".." for part in path.parts)


def _read_file(path: Path, _: Diagnostics) -> Iterator[bytes]:
    try:
        with path.open("rb") as file:
            yield from _blocks_of(file)
    except OSError as error:
        raise CoopnavError(f"{path}: cannot be read: {error.strerror}.") from error


def _blocks_of(file: IO[bytes]) -> Iterator[bytes]:
    return iter(partial(file.read, BLOCK_BYTES), b"")


class _Spool:
    """A nameless temporary file, for what can be read only once or must be read out of order."""

    def __init__(self, name: str, allowance: Allowance, blocks: Iterable[bytes] = ()) -> None:
        self.file = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the inputs that read it
        self._name, self._allowance = name, allowance
        for block in blocks:
            self.write(block)

    def __del__(self) -> None:
        self.file.close()

    def write(self, block: bytes) -> int:
        self._allowance.claim(self._name, self.file.tell() + len(block))
        return self.file.write(block)

    def read(self, _: Diagnostics) -> Iterator[bytes]:
        offset = 0
        while self.file.seek(offset) == offset and (block := self.file.read(BLOCK_BYTES)):
            offset += len(block)
            yield block


def _spooled(name: str, blocks: Iterable[bytes], allowance: Allowance) -> Input:
    return Input(name, _Spool(name, allowance, blocks).read, allowance)


def _unwrap(file: Input, diagnostics: Diagnostics) -> Iterator[Input]:
    if len(file.wrappings) > _MAX_WRAPPINGS:
        raise CoopnavError(f"{file.name}: compressed more than {_MAX_WRAPPINGS} times over. Unpack it first.")
    magic = file.head(10)
    if magic.startswith(_GZIP):
        inner = [_inflated(file, "gzip", partial(zlib.decompressobj, zlib.MAX_WBITS | 16))]
    elif magic.startswith(_BZIP2) and magic.endswith(_BZIP2_FIRST_BLOCK):
        inner = [_inflated(file, "bzip2", bz2.BZ2Decompressor)]
    elif magic.startswith(_COMPRESS):
        inner = [_uncompressed(file, diagnostics)]
    elif magic.startswith(_ZIP):
        inner = _members(file, diagnostics)
    else:
        yield file
        return
    for member in inner:
        yield from _unwrap(member, diagnostics)


def _inflated(file: Input, wrapping: str, new_decompressor: Callable[[], Any]) -> Input:
    def read(diagnostics: Diagnostics) -> Iterator[bytes]:
        try:
            yield from _inflate(file.open(diagnostics).blocks, new_decompressor)
        except EOFError:
            diagnostics.warn(f"{file.name}: the {wrapping} data is truncated. What comes before the cut is used.")
        except (zlib.error, OSError) as error:
            raise _corrupt(file.name, wrapping, error) from error

    return replace(file, read=read, wrappings=(*file.wrappings, wrapping))


def _inflate(blocks: Iterator[bytes], new_decompressor: Callable[[], Any]) -> Iterator[bytes]:
    """Unlike the standard file objects, this gives up every byte before a cut. Members may follow each other."""
    decompressor = new_decompressor()
    for packed in blocks:
        while True:
            if decompressor.eof:
                if packed[:1] not in (_GZIP[:1], _BZIP2[:1]):  # padding
                    break
                decompressor = new_decompressor()
            if block := decompressor.decompress(packed, BLOCK_BYTES):
                yield block
            packed = decompressor.unused_data if decompressor.eof else getattr(decompressor, "unconsumed_tail", b"")
            if not block and not packed:
                break
    if not decompressor.eof:
        raise EOFError


def _uncompressed(file: Input, diagnostics: Diagnostics) -> Input:
    import ncompress

    packed, spool = _Spool(file.name, file.allowance, file.read(diagnostics)), _Spool(file.name, file.allowance)
    packed.file.seek(0)
    try:
        ncompress.decompress(packed.file, spool)
    except ValueError as error:
        raise _corrupt(file.name, ".Z", error) from error
    return replace(file, read=spool.read, wrappings=(*file.wrappings, "compress"))


_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def _members(file: Input, diagnostics: Diagnostics) -> list[Input]:
    spool = _Spool(file.name, file.allowance, file.read(diagnostics))

    def read(member: zipfile.ZipInfo, held: _Spool, _: Diagnostics) -> Iterator[bytes]:
        """`held` keeps the archive's file open."""
        try:
            with archive.open(member) as content:
                yield from _blocks_of(content)
        except _ZIP_FAULTS as error:
            raise _corrupt(file.name, "zip", error) from error

    try:
        archive = zipfile.ZipFile(spool.file)
    except _ZIP_FAULTS as error:
        raise _corrupt(file.name, "zip", error) from error
    if "[Content_Types].xml" in archive.namelist() or "mimetype" in archive.namelist():
        return [replace(file, read=lambda _: iter([OFFICE_DOCUMENT]))]
    members = [item for item in archive.infolist() if item.file_size and not _is_hidden(Path(item.filename))]
    named, wrappings = file.named and len(members) == 1, (*file.wrappings, "zip")
    return [
        Input(f"{file.name}/{member.filename}", partial(read, member, spool), file.allowance, named, wrappings)
        for member in members
    ]


def _corrupt(name: str, wrapping: str, error: Exception) -> CoopnavError:
    return CoopnavError(f"{name}: the {wrapping} data cannot be unpacked ({error}). Fetch or copy the file again.")
