import time
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from coopnav.gnss.ephemeris import KeplerEphemeris
from coopnav.gnss.navigation import NavigationStore
from coopnav.gnss.signals import parse_satellite
from coopnav.gnss.time import SECOND_NS, WEEK_NS, from_calendar, from_unix_ns
from coopnav.receiver.broadcasts import Broadcasts
from coopnav.receiver.codes import L1_CA
from coopnav.receiver.frames import FrameReader, WeekTimeReader, decode_subframe, encode_subframe, encode_word
from coopnav.simulator.message import Message, subframe
from coopnav.simulator.samples import SampleScenario

START_NS = from_calendar(2024, 3, 5, 10, 20)
FIRST_SYMBOL = START_NS // L1_CA.symbol_ns


def store_at(time_ns):
    return NavigationStore(SampleScenario(seconds=0, start_ns=time_ns).broadcast())


def signs(satellite, count):
    message = Message(satellite, store_at(START_NS))
    return np.array([message.sign(FIRST_SYMBOL + at) for at in range(count)])


@pytest.mark.parametrize(("name", "octal"), [("G01", "1440"), ("G02", "1620"), ("G05", "1133"), ("G32", "1712")])
def test_codes_begin_with_the_ten_chips_of_the_specifications_table(name, octal):
    assert "".join("1" if chip < 0 else "0" for chip in L1_CA.code(parse_satellite(name))[:10]) == f"{int(octal, 8):b}"


def test_every_pair_of_codes_has_the_three_cross_correlations_of_a_gold_family():
    spectra = np.fft.fft([L1_CA.code(satellite) for satellite in L1_CA.satellites])
    for at in range(1, len(spectra)):
        assert set(np.rint(np.fft.ifft(spectra[:at] * spectra[at].conj()).real).ravel()) <= {-65, -1, 63}


@given(st.integers(0, 2**24 - 1), st.integers(0, 3), st.sets(st.integers(0, 29), min_size=1, max_size=3))
def test_parity_shows_up_to_three_wrong_bits_of_a_word(data, previous, wrong):
    damaged = encode_word(data, previous) ^ sum(1 << bit for bit in wrong)
    assert encode_word(damaged >> 6 ^ 0xFFFFFF * (previous & 1), previous) != damaged


@given(st.integers(0, 4), st.integers(0, 299))
def test_a_subframe_survives_either_polarity_but_no_wrong_bit(number, wrong):
    store = store_at(START_NS)
    data = subframe(store.orbit(7, START_NS), store.klobuchar, START_NS // (6 * SECOND_NS) + number)
    sent, spare = encode_subframe(data), 3 << 192 | 3
    assert decode_subframe(sent) | spare == decode_subframe(sent ^ 2**300 - 1) | spare == data | spare
    assert decode_subframe(sent ^ 1 << wrong) is None


def test_the_ephemeris_is_read_from_symbols_whose_phase_wanders():
    symbols = signs(7, 1500) * np.exp(1j * np.cumsum(np.random.default_rng(0).normal(0.1, 0.15, 1500)))
    broadcasts, found = Broadcasts((), START_NS), FrameReader().read(symbols.tolist())
    assert [count for count, _ in found] == [300, 600, 900, 1200, 1500]
    for _, data in found:
        broadcasts.decode(7, data)
    [sent] = [each for each in SampleScenario(seconds=0).broadcast() if getattr(each, "satellite", 0) == 7]
    assert asdict(broadcasts.take_news()[0]) == pytest.approx(asdict(sent), rel=1e-12, abs=1e-30)


def test_the_time_of_week_is_read_from_satellites_that_are_each_too_weak():
    reader, random = WeekTimeReader(), np.random.default_rng(1)
    for satellite in range(1, 11):
        symbols = 1.5 * signs(satellite, 400) + random.normal(0, 0.5**0.5, 800).view(complex)
        agreements = (symbols[1:] * symbols[:-1].conj()).real
        assert np.mean(agreements * signs(satellite, 400)[1:] * signs(satellite, 400)[:-1] < 0) > 0.02
        reader.add(FIRST_SYMBOL + 1 - 37, agreements.tolist())
    assert any(37 in offsets for offsets in reader.offsets(FIRST_SYMBOL + 400))


def decoded_toe_ns(sent_ns, broadcasts):
    store = store_at(sent_ns)
    for number in range(3):
        broadcasts.decode(
            7, subframe(store.orbit(7, sent_ns), store.klobuchar, sent_ns // (30 * SECOND_NS) * 5 + number)
        )
    [ephemeris] = [each for each in broadcasts.take_news() if isinstance(each, KeplerEphemeris)]
    return ephemeris.toe_ns


@pytest.mark.parametrize(("weeks_ago", "eras"), [(0, 0), (1000, 0), (1030, 1), (-10, -1)])
def test_the_week_is_the_latest_that_is_not_in_the_future(weeks_ago, eras):
    sent_ns = from_unix_ns(time.time_ns()) - weeks_ago * WEEK_NS
    assert round((decoded_toe_ns(sent_ns, Broadcasts((), None)) - sent_ns) / WEEK_NS) == 1024 * eras


def test_a_stated_time_chooses_the_era_of_the_week():
    sent_ns = from_calendar(1998, 5, 1)
    assert abs(decoded_toe_ns(sent_ns, Broadcasts((), from_calendar(2001, 1, 1))) - sent_ns) < 3601 * SECOND_NS
