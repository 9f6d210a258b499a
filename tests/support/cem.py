"""Made-up epochs for the CEM streams, and the comparison of what went in with what came out."""

import numpy as np

from coopnav.gnss.epoch import Epoch, blank_signals
from coopnav.gnss.peers import PeerEpoch
from coopnav.gnss.signals import parse_satellite, parse_signal
from coopnav.gnss.time import from_calendar

START_NS = from_calendar(2025, 6, 2, 10)
TENTH_NS = 100_000_000
HALF_UNITS = {"code_m": 0.005, "phase_cycles": 0.0005, "doppler_hz": 0.0005}


def offer(tenth, satellites=("G05", "G13", "E07", "C19"), name="7", clock_m=0.0, **more):
    """Satellites that recede at their own speeds, `tenth` tenths of a second from the start."""
    signals = blank_signals(len(satellites))
    signals["satellite"] = [parse_satellite(satellite) for satellite in satellites]
    signals["signal"] = [parse_signal("2I" if satellite[0] == "C" else "1C") for satellite in satellites]
    rates_mps = 31.7 * (signals["satellite"] % 23)
    signals["code_m"] = 2.1e7 + 12_345.678 * signals["satellite"] + rates_mps * tenth / 10 + clock_m
    signals["phase_cycles"], signals["doppler_hz"] = signals["code_m"] / 0.19, -rates_mps / 0.19 + 0.0137 * tenth
    signals["cn0_dbhz"] = 30 + signals["satellite"] % 20
    return PeerEpoch(name, Epoch(START_NS + round(tenth * TENTH_NS), signals), **more)


def pairs(sent, received):
    """The rows of two epochs that are of the same signal, as two tables."""
    rows = {key: at for at, key in enumerate(sent.signals[["satellite", "signal"]].tolist())}
    return sent.signals[[rows[key] for key in received.signals[["satellite", "signal"]].tolist()]], received.signals


def assert_within_half_a_unit(sent, received):
    """Whatever came out is what went in. Returns how many values came out."""
    assert received.time_ns == sent.time_ns
    before, after = pairs(sent, received)
    count = 0
    for column, half_unit in HALF_UNITS.items():
        known = ~np.isnan(after[column])
        assert np.all(np.abs(after[column] - before[column])[known] <= half_unit + 1e-6), column
        count += known.sum()
    return count
