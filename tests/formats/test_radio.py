import struct

import numpy as np
import pytest
import soundfile
from formats.capture_files import CODES, RATE, VALUES, read_all, with_gap
from formats.instrument_files import gnuradio_header

from rmpi_pipeline import RmpiWarning
from rmpi_pipeline.formats.capture import open_capture

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")

IQ = VALUES[:, :2].astype("f4").view("c8")


@pytest.mark.parametrize(
    ("name", "datatype", "stated"),
    [
        ("gqrx_20240101_120000_433920000_125000_fc.raw", None, ("cf32_le", 125e3, 433.92e6)),
        ("g001_433.92M_250k.cu8", None, ("cu8", 250e3, 433.92e6)),
        ("cs16-2.4GHz-2.048Msps.dat", None, ("ci16_le", 2.048e6, 2.4e9)),
        ("g002_868M_1024k.am.s16", None, ("ri16_le", 1024e3, 868e6)),
        ("load_10k.bin", "sc16", ("ci16_le", None, None)),
        ("a.bin", "CF32", ("cf32_le", None, None)),
    ],
)
def test_a_name_states_type_rate_and_frequency(tmp_path, name, datatype, stated):
    IQ.tofile(tmp_path / name)
    facts = open_capture(tmp_path / name, datatype=datatype).describe()
    assert (facts["datatype"], facts["sample_rate"], facts["centre_frequency"]) == stated


@pytest.mark.parametrize("is_detached", [False, True])
def test_gnu_radio_headers_are_no_samples_and_show_overflows(tmp_path, is_detached):
    # The second segment was begun by another tag, so its time is stale. The last was never closed.
    segments = [(0, 0, 10, 80), (0, 10, 20, 80), (27 / RATE, 20, 60, 0)]
    headers = [gnuradio_header(RATE, time, size, rx_freq=1e8) for time, _, _, size in segments]
    parts = [IQ[start:stop].tobytes() for _, start, stop, _ in segments]
    if is_detached:
        (tmp_path / "a.dat.hdr").write_bytes(b"".join(headers))
    (tmp_path / "a.dat").write_bytes(b"".join(parts if is_detached else map(bytes.__add__, headers, parts)))
    with pytest.warns(RmpiWarning, match="rx_time skips 7 rows"):
        capture = open_capture(tmp_path / "a.dat")
    assert (capture.sample_rate, capture.centre_frequency) == (RATE, 1e8)
    np.testing.assert_array_equal(capture.read(0, 99), with_gap(IQ, 20, 7))


@pytest.mark.parametrize(
    "content",
    [struct.pack("<32xI128x", 7_100_000), '<?xml version="1.0"?><D RadioCenterFreq="7100000"/>'.encode("utf-16-le")],
    ids=["binary", "xml"],
)
def test_a_radios_wav_gives_its_frequency_and_pairs_itself(tmp_path, content):
    soundfile.write(path := tmp_path / "a.wav", CODES[:, :2], RATE)
    data = path.read_bytes()
    data = data[8:36] + b"auxi" + struct.pack("<I", len(content)) + content + data[36:]
    path.write_bytes(b"RIFF" + struct.pack("<I", len(data)) + data)
    assert open_capture(path).centre_frequency == 7.1e6
    np.testing.assert_array_equal(read_all(path, channels=1), IQ)


@pytest.mark.parametrize("counted", [0, 12])
@pytest.mark.parametrize(
    "layout", [{}, {"subtype": "PCM_24", "endian": "BIG"}, {"subtype": "FLOAT"}, {"format": "RF64"}], ids=str
)
def test_a_header_that_counts_too_few_samples_loses_none(tmp_path, layout, counted):
    soundfile.write(tmp_path / "short.wav", VALUES[:counted], RATE, **layout)
    soundfile.write(path := tmp_path / "a.wav", VALUES, RATE, **layout)
    stale = (tmp_path / "short.wav").read_bytes()
    path.write_bytes(stale + path.read_bytes()[len(stale) :])
    with pytest.warns(RmpiWarning, match=f"all 60 samples, where the header counts {counted}"):
        np.testing.assert_allclose(open_capture(path).read(5, 99), VALUES[5:], atol=4e-5)


@pytest.mark.parametrize("tail", [b"LIST\x0c\0\0\0INFOICMT\0\0\0\0", b"TAG" + b"x" * 125, bytes(40)], ids=range(3))
def test_tags_after_the_samples_are_not_samples(tmp_path, tail):
    soundfile.write(path := tmp_path / "a.wav", CODES, RATE)
    path.write_bytes(path.read_bytes() + tail)
    np.testing.assert_array_equal(read_all(path), VALUES)
