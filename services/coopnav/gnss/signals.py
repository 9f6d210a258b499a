"""Names of satellites and signals, as small integers that kernels can use.

A satellite is `64 * system + number`, with RINEX's numbers: SBAS PRN 120 is S20, QZSS PRN 193 is J01.
A signal is `256 * band + ord(attribute)`, with the band and attribute of RINEX 3.03 and later: "1C", "2I".
"""

from enum import IntEnum

import numpy as np


class System(IntEnum):
    """Constellations. The first `RANGING_SYSTEMS` are used for positioning; the others are only carried."""

    GPS = 0
    GLONASS = 1
    GALILEO = 2
    BEIDOU = 3
    QZSS = 4
    SBAS = 5
    NAVIC = 6


RANGING_SYSTEMS = 5
SYSTEM_LETTERS = "GRECJSI"
NUMBERS_PER_SYSTEM = 64
SATELLITE_IDS = NUMBERS_PER_SYSTEM * len(System)
BAND_STEP = 256

_CARRIERS_MHZ: dict[System, dict[int, float]] = {
    System.GPS: {1: 1575.42, 2: 1227.60, 5: 1176.45},
    System.GLONASS: {1: 1602.0, 2: 1246.0, 3: 1202.025, 4: 1600.995, 6: 1248.06},
    System.GALILEO: {1: 1575.42, 5: 1176.45, 6: 1278.75, 7: 1207.14, 8: 1191.795},
    System.BEIDOU: {1: 1575.42, 2: 1561.098, 5: 1176.45, 6: 1268.52, 7: 1207.14, 8: 1191.795},
    System.QZSS: {1: 1575.42, 2: 1227.60, 5: 1176.45, 6: 1278.75},
    System.SBAS: {1: 1575.42, 5: 1176.45},
    System.NAVIC: {1: 1575.42, 5: 1176.45, 9: 2492.028},
}
CARRIER_HZ = np.array([[round(_CARRIERS_MHZ[system].get(band, 0) * 1e6) for band in range(10)] for system in System])
"""By system and band; 0 where there is no such band. For GLONASS bands 1 and 2 it is channel 0."""
GLONASS_CHANNEL_STEP_HZ = np.array([0, 562_500, 437_500, 0, 0, 0, 0, 0, 0, 0])


def satellite_id(system: System, number: int) -> int:
    """Raises ValueError for a number outside 1 to 63."""
    if not 0 < number < NUMBERS_PER_SYSTEM:
        raise ValueError(f"there is no {system.name} satellite {number}")
    return system * NUMBERS_PER_SYSTEM + number


def system_of(satellite: int) -> System:
    return System(satellite // NUMBERS_PER_SYSTEM)


def number_of(satellite: int) -> int:
    return satellite % NUMBERS_PER_SYSTEM


def satellite_name(satellite: int) -> str:
    """As RINEX writes it: G05."""
    return f"{SYSTEM_LETTERS[satellite // NUMBERS_PER_SYSTEM]}{number_of(satellite):02d}"


def parse_satellite(name: str) -> int:
    """The satellite of a name such as G05. Raises ValueError."""
    if not name or name[0] not in SYSTEM_LETTERS:
        raise ValueError(f"{name!r} names no satellite")
    return satellite_id(System(SYSTEM_LETTERS.index(name[0])), int(name[1:]))


def parse_signal(name: str) -> int:
    """The signal of a band digit and attribute letter such as 1C. Raises ValueError."""
    if len(name) != 2 or name[0] not in "123456789" or not "A" <= name[1] <= "Z":
        raise ValueError(f"{name!r} names no signal")
    return int(name[0]) * BAND_STEP + ord(name[1])


def signal_name(signal: int) -> str:
    return f"{signal // BAND_STEP}{chr(signal % BAND_STEP)}"


def carrier_hz(satellite: int, signal: int, glonass_channel: int = 0) -> float:
    """The carrier frequency; 0 if the system has no such band."""
    system, band = system_of(satellite), signal // BAND_STEP
    shift_hz = glonass_channel * GLONASS_CHANNEL_STEP_HZ[band] if system is System.GLONASS else 0
    return float(CARRIER_HZ[system, band] + shift_hz)
