import json

import numpy as np
import pytest
import sigmf
from hypothesis import given
from hypothesis import strategies as st

from coopnav.errors import CoopnavError
from coopnav.formats.recording import open_recording
from coopnav.formats.sample_layout import code_levels, named_layout
from coopnav.formats.sigmf_metadata import describe_as_sigmf
from coopnav.gnss.positions import Place
from coopnav.gnss.time import from_week
from tests.support.outside import recording

ION = "signals/ion-sdr-metadata-samples"
XML = """<?xml version="1.0"?>
<metadata xmlns="http://www.ion.org/standards/sdrwg/schema/metadata.xsd">
  <system id="S"><freqbase format="MHz">4</freqbase></system>
  <band id="B"><centerfreq format="MHz">1575</centerfreq><translatedfreq format="kHz">100</translatedfreq></band>
  <lane id="L"><system id="S"/><block><cycles>2</cycles><sizeheader>1</sizeheader><sizefooter>2</sizefooter>
    <chunk><sizeword>2</sizeword><countwords>1</countwords><endian>Big</endian><lump>
      <stream id="A"><ratefactor>1</ratefactor><quantization>4</quantization><packedbits>8</packedbits>
        <format>QnI</format><encoding>TC</encoding><band id="B"/></stream>
    </lump></chunk></block></lane>
  <file><url>C:\\logs\\a.bin</url><lane id="L"/></file>
</metadata>"""


def values(source):
    return source.sampling.layout.decode(np.frombuffer(b"".join(source.blocks()), np.uint8))


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("ci8", "7f80", [127, -128]),
        ("cu8", "ff00", [127.5, -127.5]),
        ("ci16_le", "0100feff", [1, -2]),
        ("ri16_be", "0100", [256]),
        ("ri32_le", "ffffffff", [-1]),
        ("cf32_le", "0000803f000000c0", [1, -2]),
        ("c1", "c4", [1, 1, -1, -1, -1, 1, -1, -1]),
        ("r1_lsb", "c4", [-1, -1, 1, -1, -1, -1, 1, 1]),
        ("r2_lsb", "e4", [1, 3, -3, -1]),
        ("c2_sm", "1b", [1, 3, -1, -3]),
        ("r2_ob", "1b", [-3, -1, 1, 3]),
        ("c4", "7f", [15, -1]),
    ],
)
def test_bytes_stand_for_the_values_that_the_format_names(name, data, expected):
    assert named_layout(name).decode(np.frombuffer(bytes.fromhex(data), np.uint8)).tolist() == expected


@given(st.binary(min_size=1, max_size=64))
def test_one_bit_samples_are_numpys_unpacked_bits(data):
    packed = np.frombuffer(data, np.uint8)
    assert np.array_equal(named_layout("c1").decode(packed), np.unpackbits(packed) * 2.0 - 1)


def test_gray_codes_of_neighbouring_levels_differ_in_one_bit():
    codes = np.argsort(code_levels("OGA", 3))
    assert sorted(code_levels("OGA", 3)) == list(range(-7, 8, 2))
    assert all(int(change).bit_count() == 1 for change in codes[1:] ^ codes[:-1])


@pytest.mark.parametrize("given_as", ["a.sigmf-meta", "a.sigmf-data", "b.sigmf"])
def test_what_the_sigmf_library_writes_is_read_by_any_of_its_files(tmp_path, given_as):
    samples = np.arange(-8, 8, dtype="<i2")
    samples.tofile(tmp_path / "a.sigmf-data")
    header = {"core:datatype": "ci16_le", "core:sample_rate": 4e6}
    written = sigmf.SigMFFile(data_file=tmp_path / "a.sigmf-data", global_info=header)
    point = {"type": "Point", "coordinates": [137.0, 35.0, 100.0]}
    capture = {"core:frequency": 1575e6, "core:datetime": "2022-01-01T18:00:06Z", "core:geolocation": point}
    written.add_capture(0, metadata=capture)
    written.tofile(tmp_path / "a.sigmf-meta")
    written.archive(tmp_path / "b.sigmf")
    source = open_recording(tmp_path / given_as)
    assert (source.sampling.rate_hz, source.sampling.if_hz) == (4e6, 420e3)
    assert (source.time_ns, source.place) == (from_week(2190, 583224), Place(35.0, 137.0, 100.0))
    assert np.array_equal(values(source), samples)


def test_our_sigmf_description_passes_the_librarys_validation(tmp_path):
    (tmp_path / "a.sigmf-data").write_bytes(bytes(8))
    sampling = open_recording(tmp_path / "a.sigmf-data", "ci8", 2.6e6, 1e5).sampling
    (tmp_path / "a.sigmf-meta").write_text(describe_as_sigmf(sampling, from_week(2190, 583224), "test"))
    read = sigmf.sigmffile.fromfile(tmp_path / "a.sigmf-meta")
    read.validate()
    assert read.get_captures()[0]["core:frequency"] == 1575.32e6


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ion_blocks_lose_their_headers_and_values_take_their_place_and_sign(tmp_path, encoding):
    (tmp_path / "a.xml").write_text(XML, encoding)
    (tmp_path / "a.bin").write_bytes(bytes.fromhex("aa 12f3 4567 bbbb"))
    source = open_recording(tmp_path / "a.bin")
    assert (source.sampling.rate_hz, source.sampling.if_hz) == (4e6, 520e3)
    assert values(source).tolist() == [2, -1, 3, 1, 5, -4, 7, -6]


@pytest.mark.parametrize(
    ("name", "rate_hz", "if_hz", "seconds"),
    [
        ("CODC/20170911_1118Z.sdrx", 5e6, 0, 0.2),
        ("JRC/150408_125245_UTC.dat", 5e6, -48_750, 0.1049),
        ("IFEN/SX3_AltBOC_DualRF.smfx", 20e6, 5_000_445.886, 0.0419),
        ("IFEN/SX3_AltBOC_DualRF_Band3_FE0_ANT1_f1575420000.stream", 20e6, 5_000_445.886, 0.0419),
    ],
)
def test_real_ion_metadata_gives_what_its_readme_states(name, rate_hz, if_hz, seconds):
    source = open_recording(recording(f"{ION}/{name}"))
    assert (source.sampling.rate_hz, source.sampling.if_hz) == pytest.approx((rate_hz, if_hz), abs=0.01)
    assert source.duration_s == pytest.approx(seconds, abs=1e-4)


def test_a_stream_of_another_band_is_refused():
    with pytest.raises(CoopnavError, match="covers L1"):
        open_recording(recording(f"{ION}/IFEN/SX3_AltBOC_DualRF_Band0_FE0_ANT0_f1191795000.stream"))


def meta(**changes):
    return json.dumps({"global": {"core:datatype": "ci8", "core:sample_rate": 4e6, **changes}, "captures": []})


@pytest.mark.parametrize(
    ("name", "text", "options", "cause"),
    [
        ("b.bin", "", (), "Give --format NAME.*--rate HZ"),
        ("b.bin", "", ("ci8",), "Give --rate HZ"),
        ("b.bin", "", ("ci12", 4e6), "no such sample format"),
        ("b.bin", "", ("ci8", 2.6), "in hertz"),
        ("b.bin", "", ("ci8", float("nan")), "from 2e6 to 25e6"),
        ("b.bin", "", ("ci8", 4e6, float("inf")), "--if"),
        ("a.sigmf-meta", meta()[:-5], (), "line 1: not valid JSON"),
        ("a.sigmf-meta", meta(**{"core:num_channels": 2}), (), "several channels"),
        ("a.sigmf-meta", meta(**{"core:datatype": 7}), (), "not a usable SigMF"),
        ("a.sigmf-meta", meta().replace("[]", '[{"core:frequency": 1227.6e6}]'), (), "347.82 MHz from L1"),
        ("c.sigmf-meta", meta(), (), "c.sigmf-data, are missing"),
        ("a.xml", XML[:-30], (), "not a usable ION"),
        ("a.xml", XML.replace("QnI", "XY"), (), "format XY is unknown"),
        ("a.xml", XML.replace(">8<", ">4<"), (), "do not fit"),
    ],
)
def test_a_recording_that_cannot_be_understood_is_refused_with_the_cause(tmp_path, name, text, options, cause):
    (tmp_path / "a.sigmf-data").write_bytes(bytes(8))
    (tmp_path / name).write_text(text)
    with pytest.raises(CoopnavError, match=cause):
        open_recording(tmp_path / name, *options)
