"""The real recordings that the tests of formats share, and messages made with the formats' own libraries."""

import gzip
import struct
import subprocess

from pynmeagps import calc_checksum as nmea_checksum
from pyrtcm import crc2bytes, len2bytes
from pyubx2 import calc_checksum

from tests.support.outside import program, recording

UBX = "formats/ubx-walk/gnss_1730.ubx"
MSM4 = "formats/rtcm3-msm4-stromlo/week-rollover-STR24.rtcm3"
MSM7 = "formats/rtcm3-msm7/20190120_1956_rover.023"
SBF = "formats/sbf-septentrio/log_0000.sbf"
ANDROID = "formats/android-gnsslogger-v3/gnss_log.txt.gz"
OLD_ANDROID = "formats/android-gnsslogger/pseudoranges_log_2016_08_22_14_45_50.txt.gz"
M8T = "drives/hk-tst-2021/20210517.light-urban.tste.ublox.m8t.GC.obs.gz"
F9P = "drives/hk-tst-2021/20210517.light-urban.tste.ublox.f9p.obs.gz"
TST_NAVIGATION = "drives/hk-tst-2021/hksc137c.nav.gz"
RINEX2 = "formats/rinex211-hatanaka-delft/delf0010.21o.gz"
COMPACT1 = "formats/rinex211-hatanaka-delft/delf0010.21d"
COMPACT3 = "formats/rinex4-kms3/KMS300DNK_R_20221591000_01H_30S_MO.crx"
RINEX4_NAVIGATION = "formats/rinex4-kms3/KMS300DNK_R_20221591000_01H_MN.rnx.gz"


def content(relative):
    data = recording(relative).read_bytes()
    return gzip.decompress(data) if relative.endswith(".gz") else data


def saved(path, data):
    path.write_bytes(data if isinstance(data, bytes) else data.encode())
    return path


def convbin(log, kind, folder, start=None):
    """RTKLIB's RINEX observation and navigation files of a log."""
    observations, navigation = folder / "convbin.obs", folder / "convbin.nav"
    command = [program("convbin"), "-v", "3.04", "-od", "-os", "-oi", "-o", observations, "-n", navigation, "-r", kind]
    subprocess.run([*command, *(["-tr", *start.split()] if start else []), log], check=True, capture_output=True)
    return observations, navigation


def ubx_message(identity, payload):
    body = identity + struct.pack("<H", len(payload)) + payload
    return b"\xb5\x62" + body + calc_checksum(body)


def rtcm_message(payload):
    body = b"\xd3" + len2bytes(payload) + payload
    return body + crc2bytes(body)


def nmea_sentence(body):
    return f"${body}*{nmea_checksum(body)}\r\n"
