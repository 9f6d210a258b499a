"""NMEA that an editor or a shell has saved as UTF-16."""

from collections.abc import Iterator
from dataclasses import replace

from coopnav.formats.devices import stream
from coopnav.formats.source import Source
from coopnav.formats.text import line_blocks
from coopnav.gnss.records import Record


def read(source: Source) -> Iterator[Record]:
    return stream.read(replace(source, blocks=line_blocks(source.blocks)))
