"""The navigation-message decoders: on real bits, and on bits encoded here and decoded by RTKLIB's convbin too."""

import dataclasses
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyrtcm import calc_crc24q

from coopnav.errors import Diagnostics
from coopnav.formats.devices.broadcast import leading_bits
from coopnav.formats.devices.framing import split_frames
from coopnav.formats.devices.sbf import block_number
from coopnav.formats.devices.ubx import RAWX, SFRBX
from coopnav.formats.sources import read_navigation
from coopnav.gnss.ephemeris import KeplerEphemeris, Klobuchar, Message
from coopnav.gnss.messages import beidou, galileo, glonass, lnav
from coopnav.gnss.messages.accuracy import galileo_accuracy_m, range_accuracy_m
from coopnav.gnss.messages.bits import Field, Sign, bits_at, joined, pack
from coopnav.gnss.messages.crc import crc24q
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.orbits import CLOCK_S
from coopnav.gnss.signals import number_of, satellite_name
from coopnav.gnss.time import SECOND_NS, from_calendar, to_week
from tests.support.logs import RINEX4_NAVIGATION, SBF, UBX, content, convbin, saved, ubx_message
from tests.support.outside import recording
from tests.support.records import epochs_of, largest_differences, unmatched_ephemerides

HEARD_NS = from_calendar(2022, 6, 8, 10, 10)
WEEK, TOW_S = to_week(HEARD_NS)


def rawx(gnss=0, svid=1, later_s=0):
    signal = struct.pack("<ddfBBBBHBBBBBx", 3.6e7, 1.9e8, -5, gnss, svid, 0, 7, 5000, 40, 1, 1, 1, 7)
    return ubx_message(RAWX, struct.pack("<dHbBBB2x", TOW_S + later_s, WEEK, 18, 1, 1, 1) + signal)


def sfrbx(gnss, orbit, words, signal=0):
    head = struct.pack(
        "8B", gnss, number_of(orbit.satellite), signal, getattr(orbit, "channel", 0) + 7, len(words), 0, 2, 0
    )
    return ubx_message(SFRBX, head + struct.pack(f"<{len(words)}I", *words))


def cut(message, length, width):
    return [bits_at(message, length, first, width) for first in range(0, length, width)]


def fields_of(orbit, behind_s=0):
    times = {f"{name}_s": to_week(getattr(orbit, f"{name}_ns"))[1] - behind_s for name in ("toe", "toc")}
    return dataclasses.asdict(orbit) | times | {"accuracy_index": 107 if satellite_name(orbit.satellite) < "F" else 0}


def qzss_messages(orbit):
    values = fields_of(orbit) | {"preamble": lnav.PREAMBLE, "week": WEEK}
    for at, layout in enumerate((lnav.CLOCK, lnav.ORBIT_1, lnav.ORBIT_2), 1):
        subframe = pack({**lnav.HEADER, **layout}, values | {"subframe": at, "next_tow_s": TOW_S + 6 * at}, 240)
        yield sfrbx(5, orbit, [word << 6 for word in cut(subframe, 240, 24)])


def galileo_messages(orbit):
    values = fields_of(orbit) | {"number": number_of(orbit.satellite), "week": WEEK - 1024, "tow_s": TOW_S}
    for kind, layout in {6: {}, **galileo.INAV_WORDS}.items():  # convbin waits for word 6 too
        word = kind << 122 | pack(layout, values, 128)
        odd = joined([(0b10, 2), (word, 16), (0, 64)])
        check = calc_crc24q((word >> 16 << 82 | odd).to_bytes(25))
        words = cut(word >> 16 << 14, 128, 32) + cut((odd << 24 | check) << 22, 128, 32)
        yield sfrbx(2, orbit, [*words, 0], signal=1)  # this convbin wants the ninth word of older firmware


def beidou_messages(orbit):
    plan = beidou.D2 if beidou.is_geostationary(orbit.satellite) else beidou.D1
    values = fields_of(orbit, behind_s=14) | {"week": WEEK - 1356, "accuracy_index": 0}
    whole, taken = pack(plan.layout, values, plan.length), 0
    for part in range(1, max(plan.pieces) + 1):
        first, width = plan.pieces.get(part, (0, 0))
        header = {"preamble": beidou.PREAMBLE, "sow_s": TOW_S + (part - 1) * plan.step_s}
        header |= {"subframe": part} if plan is beidou.D1 else {"subframe": 1, "page": part}
        data = pack(beidou.HEADER, header, 224) | bits_at(whole, plan.length, taken, width) << 224 - first - width
        taken += width
        yield sfrbx(3, orbit, [bits_at(data, 224, 0, 26) << 4] + [word << 8 for word in cut(data % 2**198, 198, 22)])


def glonass_messages(orbit):
    values = {"tau_s": -orbit.clock_bias_s, "clock_drift": orbit.clock_drift, "slot": number_of(orbit.satellite)}
    values["toe_s"] = (orbit.toe_ns // SECOND_NS - 18 + 3 * 3600) % 86_400
    for axis, *state in zip("xyz", orbit.position_m, orbit.velocity_mps, orbit.acceleration_mps2, strict=True):
        values |= dict(zip((f"{axis}_m", f"{axis}_mps", f"{axis}_mps2"), state, strict=True))
    for number, layout in glonass.STRINGS.items():
        string = glonass.with_check_bits(number << 80 | pack(layout, values, 85))
        yield sfrbx(6, orbit, [*cut(string << 11, 96, 32), 1])


@pytest.fixture(scope="module")
def orbits():
    records = read_navigation([recording(RINEX4_NAVIGATION)], Diagnostics())
    legacy = [
        one
        for one in records
        if not isinstance(one, Klobuchar) and not getattr(one, "message", 0) and not one.health & ~1
    ]
    return sorted(legacy, key=lambda orbit: abs(orbit.toe_ns - HEARD_NS))


def first_of(orbits, prefix):
    return next(orbit for orbit in orbits if satellite_name(orbit.satellite).startswith(prefix))


@pytest.mark.parametrize(
    ("prefix", "encode"),
    [
        ("J", qzss_messages),
        ("E", galileo_messages),
        ("C2", beidou_messages),
        ("C05", beidou_messages),
        ("R", glonass_messages),
    ],
)
def test_an_encoded_ephemeris_comes_back_from_us_and_from_convbin(prefix, encode, orbits, tmp_path):
    orbit = first_of(orbits, prefix)
    log = saved(tmp_path / "log.ubx", rawx() + b"".join(encode(orbit)) + rawx())
    ignored = ["accuracy_m"] + ["group_delay_s"] * (prefix == "R")
    for path in (log, convbin(log, "ubx", tmp_path)[1]):
        assert not unmatched_ephemerides(read_navigation([path], Diagnostics()), [orbit], ignored)


def test_bits_that_come_before_the_receiver_knows_the_time_are_kept(orbits, tmp_path):
    orbit = first_of(orbits, "R")
    log = saved(tmp_path / "log.ubx", b"".join(glonass_messages(orbit)) + rawx())
    assert read_navigation([log], Diagnostics())[0].toe_ns == orbit.toe_ns


@pytest.mark.parametrize(("prefix", "encode"), [("E", galileo_messages), ("R", glonass_messages)])
def test_a_wrong_bit_gives_no_ephemeris(prefix, encode, orbits, tmp_path):
    *others, last = encode(first_of(orbits, prefix))
    wrong = ubx_message(SFRBX, last[6:20] + bytes([last[20] ^ 4]) + last[21:-2])
    good = b"".join(qzss_messages(first_of(orbits, "J")))
    diagnostics = Diagnostics()
    [only] = read_navigation([saved(tmp_path / "log.ubx", rawx() + b"".join(others) + wrong + good)], diagnostics)
    assert satellite_name(only.satellite)[0] == "J" and "fails its check" in diagnostics.warnings[0]


@pytest.mark.parametrize(
    ("prefix", "encode"), [("E", galileo_messages), ("C05", beidou_messages), ("R", glonass_messages)]
)
def test_firmware_that_does_not_tell_two_bands_apart_still_gives_the_ephemeris(prefix, encode, orbits, tmp_path):
    orbit = first_of(orbits, prefix)
    log = saved(tmp_path / "log.ubx", rawx() + b"".join(2 * message for message in encode(orbit)))
    assert [record.toe_ns for record in read_navigation([log], Diagnostics())] == [orbit.toe_ns]


def test_glonass_strings_of_two_frames_are_not_put_together(orbits, tmp_path):
    strings, qzss = list(glonass_messages(first_of(orbits, "R"))), qzss_messages(first_of(orbits, "J"))
    log = saved(tmp_path / "log.ubx", b"".join([rawx(), *strings[:2], rawx(later_s=30), *strings[2:], *qzss]))
    assert [satellite_name(record.satellite)[0] for record in read_navigation([log], Diagnostics())] == ["J"]


def test_parts_of_two_issues_are_not_put_together(orbits, tmp_path):
    orbit = first_of(orbits, "J")
    newer = dataclasses.replace(orbit, issue=orbit.issue ^ 1, clock_issue=orbit.clock_issue ^ 1, crs_m=1.0)
    parts = [*list(qzss_messages(orbit))[:2], *list(qzss_messages(newer))[::-1]]
    [only] = read_navigation([saved(tmp_path / "log.ubx", rawx() + b"".join(parts))], Diagnostics())
    assert (only.issue, only.crs_m) == (newer.issue, 1.0)


def test_the_phase_of_a_geostationary_beidou_satellite_is_aligned_as_convbin_does(tmp_path):
    log = saved(tmp_path / "log.ubx", rawx(3, 2))
    assert largest_differences(epochs_of(log)[0], epochs_of(convbin(log, "ubx", tmp_path)[0])[0])["phase_cycles"] == 0


def test_real_modern_messages_place_each_satellite_where_its_legacy_message_does():
    records = read_navigation([recording(UBX)], Diagnostics())
    orbits = [one for one in records if isinstance(one, KeplerEphemeris) and not one.health]
    legacy, time_ns = (
        NavigationStore(one for one in orbits if one.message is Message.LEGACY),
        from_calendar(2025, 8, 28, 17, 31),
    )
    compared = set()
    for orbit in (one for one in orbits if one.message is not Message.LEGACY):
        if (expected := legacy.state(orbit.satellite, time_ns)) is not None:
            error = NavigationStore([orbit]).state(orbit.satellite, time_ns) - expected
            assert np.linalg.norm(error[:3]) < 1.0 and abs(error[CLOCK_S]) < 2e-9
            compared.add(satellite_name(orbit.satellite))
    assert {name[0] for name in compared} == set("GEC") and len(compared) >= 16


def test_real_glonass_strings_have_the_check_bits_that_we_compute():
    blocks = [
        frame.data
        for frame in split_frames([content(SBF)])
        if frame.data[:2] == b"$@" and block_number(frame.data) == 4026
    ]
    strings = [leading_bits(struct.unpack_from("<3I", block, 20), 85) for block in blocks if block[15]]
    assert len(strings) > 90 and all(glonass.with_check_bits(string >> 8 << 8) == string for string in strings)


@given(st.binary(max_size=40))
def test_crc24q_equals_pyrtcm(data):
    assert crc24q(int.from_bytes(data), 8 * len(data)) == calc_crc24q(data)


@given(st.integers(-511, 511), st.sampled_from([Sign.TWOS_COMPLEMENT, Sign.MAGNITUDE]))
def test_a_split_field_is_read_as_it_was_placed(count, sign):
    field = Field(((3, 4), (20, 6)), 0.5, sign)
    assert field.read(field.placed(count / 2, 30), 30) == count / 2


def test_accuracy_indices_follow_the_specifications():
    assert [range_accuracy_m(index) for index in (0, 1, 3, 5, 6, 7, 14)] == [2, 2.8, 5.7, 11.3, 16, 32, 4096]
    assert [galileo_accuracy_m(index) for index in (49, 50, 99, 107, 125, 255)] == [0.49, 0.5, 1.96, 3.12, 6, -1]
