"""Text as people save it, made plain: any Unicode encoding or Windows' Western code page, and any line ending."""

import codecs
from collections.abc import Iterable, Iterator
from itertools import chain

MAX_LINE_BYTES = 1 << 16

_SNIFFED_BYTES = 8
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)
_NO_BREAK_SPACE = "\xa0".encode()
_DOS_END_OF_FILE = b"\x1a"


def line_blocks(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks of whole lines that end in LF, with one byte for an ASCII character. Only the last line may lack its end.

    A line longer than `MAX_LINE_BYTES` may be shortened to that.
    """
    rest, after_return = b"", False
    for block in _narrowed(iter(blocks)):
        if after_return and block.startswith(b"\n"):
            block = block[1:]
        after_return = block.endswith(b"\r")
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if end := block.rfind(b"\n") + 1:
            whole, rest = rest + block[:end], block[end:]
            yield whole if whole.isascii() else whole.replace(codecs.BOM_UTF8, b"").replace(_NO_BREAK_SPACE, b" ")
        else:
            rest = (rest + block)[:MAX_LINE_BYTES]
    if rest := rest.removeprefix(codecs.BOM_UTF8).rstrip(_DOS_END_OF_FILE + b"\0"):
        yield rest


def numbered_lines(blocks: Iterable[bytes]) -> Iterator[tuple[int, str]]:
    """Each line with its number from 1. It keeps its LF, so that a last line that was cut can be told."""
    lines = chain.from_iterable(block.splitlines(keepends=True) for block in line_blocks(blocks))
    return enumerate(map(decode_line, lines), 1)


def decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")


def _narrowed(blocks: Iterator[bytes]) -> Iterator[bytes]:
    head = b""
    while len(head) < _SNIFFED_BYTES and (block := next(blocks, None)) is not None:
        head += block
    whole = chain([head], blocks)
    if not (encoding := _wide_encoding(head[:_SNIFFED_BYTES])):
        return whole
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    return (decoder.decode(block).encode() for block in whole)


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[::2], head[1::2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    return "utf-16-be" if odd and all(odd) and not any(even) else None
