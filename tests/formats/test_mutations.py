"""Seeded damage to every reader's input gives records or one clean error, in bounded memory.

COOPNAV_MUTATIONS sets the number of cases for each input, for a longer search.
"""

import binascii
import gzip
import io
import os
import random
import struct
import tracemalloc
import zipfile

import ncompress
import pytest

from coopnav.errors import CoopnavError, Diagnostics
from coopnav.formats.devices import framing
from coopnav.formats.fixes_csv import csv_text
from coopnav.formats.logs import find_logs
from coopnav.formats.rtklib_pos import pos_text
from coopnav.formats.source import Content
from coopnav.gnss.epoch import MAX_SIGNALS, Epoch
from coopnav.gnss.fix import Fix
from coopnav.gnss.positions import PositionSample
from coopnav.gnss.signals import SATELLITE_IDS
from coopnav.gnss.time import LATEST_NS
from tests.support import logs
from tests.support.logs import content, nmea_sentence, rtcm_message, saved, ubx_message

CASES = int(os.environ.get("COOPNAV_MUTATIONS", "25"))
FIXES = [Fix(time_ns=13 * 10**17 + at * 10**9, lat_deg=22.3, lon_deg=114.2, height_m=3.0) for at in range(9)]
SPLICES = (b"\n", b"\0", b",", b"nan", b"1e999", b"-", b"9" * 30, b'"', b"\xff", b">", b" ", b"*")


def zipped(data):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("log"), data, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def one_of_each(relative, kind_of, count=6):
    """A few messages of every kind in a log."""
    kinds = {}
    for frame in framing.split_frames([content(relative)[:400_000]]):
        kinds.setdefault(kind_of(frame.data), []).append(frame)
    return b"".join(
        frame.data for frame in sorted((f for frames in kinds.values() for f in frames[:count]), key=lambda f: f.offset)
    )


INPUTS = {
    "RINEX 2": lambda: content(logs.RINEX2)[:8000],
    "RINEX 3": lambda: content(logs.M8T)[:6000],
    "Hatanaka": lambda: content(logs.COMPACT1)[:7000],
    "RINEX 2 navigation": lambda: content("drives/berlin-potsdamer-2016/brdc1580.16g.gz")[:3000],
    "RINEX 3 navigation": lambda: content("pairs/kamakura-2021/SEPT2650.21P.gz")[:4000],
    "RINEX 4 navigation": lambda: content(logs.RINEX4_NAVIGATION)[:4000],
    "Android": lambda: content(logs.OLD_ANDROID)[:9000],
    "CSV": lambda: "".join(csv_text(FIXES)).encode(),
    "CSV with dates": lambda: "".join(line.split(",", 2)[2] for line in csv_text(FIXES)).encode(),
    "pos": lambda: "".join(pos_text(FIXES)).encode(),
    "gzip": lambda: gzip.compress(content(logs.M8T)[:6000], mtime=0),
    "compress": lambda: ncompress.compress(content(logs.M8T)[:6000]),
    "zip": lambda: zipped(content(logs.M8T)[:6000]),
    "UBX": lambda: one_of_each(logs.UBX, lambda data: data[2:4] + data[6:9:2] * (data[2:4] == b"\2\x13")),
    "NMEA": lambda: one_of_each(logs.UBX, lambda data: data[:6] if data[:1] == b"$" else None),
    "MSM4": lambda: one_of_each(logs.MSM4, lambda data: data[3:5], 2),
    "MSM7": lambda: one_of_each(logs.MSM7, lambda data: data[3:5], 2),
    "SBF": lambda: one_of_each(logs.SBF, lambda data: data[4:6], 1),
}


def mutated(data, generator):
    data = bytearray(data)
    for _ in range(generator.choice([1, 2, 8])):
        at, length = generator.randrange(len(data) + 1), generator.choice([0, 1, 1, 1, 3, 80])
        start = generator.randrange(len(data) + 1)
        choices = (
            b"",
            generator.randbytes(length),
            generator.choice(SPLICES),
            data[start : start + 200],
            b"9" * length,
        )
        data[at : at + length] = generator.choice(choices)
    return bytes(data[: generator.randrange(len(data) + 1)] if generator.random() < 0.2 else data)


def resealed(frame, generator):
    """Damage behind a valid checksum, which reaches the decoders."""
    data = frame.data
    if frame.protocol == framing.JUNK or generator.random() < 0.6:
        return data
    if frame.protocol == framing.UBX:
        return ubx_message(data[2:4], mutated(data[6:-2], generator))
    if frame.protocol == framing.RTCM:
        return rtcm_message(data[3:5] + mutated(data[5:-3], generator)[:1000])
    if frame.protocol == framing.NMEA:
        return nmea_sentence(mutated(data[1:-3], generator).decode("ascii", "ignore")).encode()
    body = mutated(data[8:], generator)
    body = data[4:6] + struct.pack("<H", 8 + len(body) // 4 * 4) + body[: len(body) // 4 * 4]
    return b"$@" + struct.pack("<H", binascii.crc_hqx(body, 0)) + body


def read_all(path):
    """How many records there were. Each must be one that the engine can take."""
    count = 0
    try:
        for log in find_logs([path], Diagnostics(), None, 1 << 26):
            for wanted in (Content.NAVIGATION, Content.OBSERVATIONS, Content.POSITIONS):
                for record in log.read(wanted, Diagnostics()):
                    count += 1
                    assert 0 <= getattr(record, "time_ns", 0) <= LATEST_NS
                    if isinstance(record, Epoch):
                        assert len(record.signals) <= MAX_SIGNALS and record.signals["satellite"].max() < SATELLITE_IDS
                    if isinstance(record, PositionSample):
                        place = record.place
                        assert abs(place.lat_deg) <= 90 and abs(place.lon_deg) <= 360 and abs(place.height_m) < 1e7
    except CoopnavError as error:
        assert path.name in str(error)
    return count


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", INPUTS)
def test_damage_gives_records_or_a_clean_error(name, tmp_path):
    data = INPUTS[name]()
    assert read_all(saved(tmp_path / "input", data)) > 0
    frames = list(framing.split_frames([data])) if name in ("UBX", "NMEA", "MSM4", "MSM7", "SBF") else []
    for seed in range(CASES):
        generator = random.Random(seed)
        changed = (
            b"".join(resealed(frame, generator) for frame in frames)
            if frames and seed % 4
            else mutated(data, generator)
        )
        read_all(saved(tmp_path / "input", changed))


@pytest.mark.parametrize("name", ["RINEX 2", "RINEX 3", "RINEX 3 navigation", "Android", "CSV", "UBX"])
@pytest.mark.parametrize("filler", [b"7", b"7" * 999 + b"\n"])
def test_memory_does_not_grow_with_endless_rubbish(name, filler, tmp_path):
    read_all(saved(tmp_path / "input", INPUTS[name]()))
    path = saved(tmp_path / "input", INPUTS[name]() + filler * (12_000_000 // len(filler)))
    tracemalloc.start()
    try:
        assert read_all(path) > 0
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()
