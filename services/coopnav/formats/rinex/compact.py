"""Hatanaka's compact RINEX, streamed through his own decompressor, which the `hatanaka` package ships."""

import os
import re
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import resources
from typing import IO, cast

from coopnav.errors import CoopnavError
from coopnav.formats.inputs import BLOCK_BYTES
from coopnav.formats.rinex import observations
from coopnav.formats.source import Source
from coopnav.formats.text import line_blocks
from coopnav.gnss.epoch import Epoch

_SKIP_DAMAGE = "-s"  # go on at the next epoch that starts its differences afresh


def read(source: Source) -> Iterator[Epoch]:
    return observations.read(replace(source, name=f"{source.name} (decompressed)", blocks=_expand(source)))


def _expand(source: Source) -> Iterator[bytes]:
    program = resources.files("hatanaka.bin") / ("crx2rnx.exe" if os.name == "nt" else "crx2rnx")
    failures: list[Exception] = []
    with tempfile.TemporaryFile() as log:
        command = [str(program), "-", _SKIP_DAMAGE]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=log)
        feeder = threading.Thread(target=_feed, args=(source, process.stdin, failures), daemon=True)
        feeder.start()
        with cast(IO[bytes], process.stdout) as expanded:
            try:
                yield from iter(partial(expanded.read, BLOCK_BYTES), b"")
                process.wait()
            finally:
                process.kill()
                process.wait()
        feeder.join()
        if failures:
            raise failures[0]
        log.seek(0)
        if process.returncode:
            _report(source, log.read(BLOCK_BYTES).decode("ascii", errors="replace"))


def _feed(source: Source, pipe: IO[bytes], failures: list[Exception]) -> None:
    try:
        with suppress(BrokenPipeError), pipe:
            for block in line_blocks(source.blocks):
                pipe.write(block)
    except (CoopnavError, OSError) as error:
        failures.append(error)


def _report(source: Source, complaint: str) -> None:
    place = re.search(r"line\s*(\d+)", complaint)
    line = int(place[1]) if place else 1
    if "truncated" in complaint:
        source.warn_of_cut(line, "an epoch")
    else:
        cause = "the compact RINEX is damaged, and each epoch builds on the last, so what follows may be lost"
        source.skip("damaged record", line, cause)
