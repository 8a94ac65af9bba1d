"""Reading and writing SEG-Y and SU, against segyio and against bytes laid out by hand."""

import contextlib
import struct
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from seismic_support import patch, plane_waves, read_segy, records_of, shots, write_segy

from rmpi_pipeline import InputError, RmpiWarning, interpolate
from rmpi_pipeline.formats.segy import samples as segy_samples
from rmpi_pipeline.formats.segy.headers import parse_key, to_big_endian
from rmpi_pipeline.formats.segy.reader import looks_seismic, open_segy
from rmpi_pipeline.seismic.describe import describe_seismic, read_section

DATA = np.rint(35 * plane_waves((5,), 20)) + 56


def everything(path):
    file = open_segy(path)
    return file.read(np.arange(file.count))


@pytest.mark.parametrize("endian", ["big", "little"])
@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 8, 9, 10, 11, 12, 16])
def test_every_sample_format_reads_as_segyio_wrote_it_and_encodes_back(tmp_path, code, endian):
    path = write_segy(tmp_path / "no-suffix", DATA, code=code, endian=endian)
    assert np.array_equal(everything(path), DATA) and open_segy(path).sample_interval == 0.004 and looks_seismic(path)
    assert np.array_equal(segy_samples.encode(DATA, code, endian), records_of(path, 5)[:, 240:])


@pytest.mark.parametrize("order", ["big", "little"])
def test_three_byte_integers_round_and_saturate(order):
    encoded = segy_samples.encode(np.array([[-2.4, 70000.6, 1e9, -1e9]]), 7, order)
    expected = [-2, 70001, 2**23 - 1, -(2**23)]
    assert encoded.tobytes() == b"".join(value.to_bytes(3, order, signed=True) for value in expected)
    assert segy_samples.decode(encoded, 7, order).tolist() == [expected]


def test_ibm_floats_need_not_be_normalised():
    words = np.array([[0xC276A000, 0x43076A00, 0x45000100, 0x40000000]], ">u4")
    assert segy_samples.decode(words.view(np.uint8), 1, "big").tolist() == [[-118.625, 118.625, 16, 0]]


@given(st.floats(width=32, allow_nan=False, allow_infinity=False, allow_subnormal=False))
def test_ibm_floats_keep_21_bits(value):
    again = segy_samples.decode(segy_samples.encode(np.array([[value]], np.float32), 1, "big"), 1, "big")
    assert abs(float(again[0, 0]) - value) <= abs(value) * 2**-20


@pytest.mark.parametrize("encoding", ["ascii", "cp037"])
def test_extended_text_headers_counted_or_ended_by_a_stanza(tmp_path, encoding):
    path = write_segy(tmp_path / "a.sgy", DATA, text_headers=2)
    assert np.array_equal(everything(path), DATA)
    patch(path, 3504, b"\xff\xff")
    with pytest.raises(InputError, match="EndText"):
        open_segy(path)
    patch(path, 6800, "(( seg: EndTEXT ))".encode(encoding))
    assert np.array_equal(everything(path), DATA)


@pytest.mark.parametrize("count", [b"\0\0\0\1", b"\0\1\0\0"])
def test_revision_2_extensions_and_trailer_survive_a_new_trace(tmp_path, count):
    path = write_segy(tmp_path / "a.sgy", DATA, {21: [1, 2, 3, 5, 6]})
    head, records = path.read_bytes()[:3600], records_of(path, 5)
    extension = np.tile(np.frombuffer(b"\7" * 232 + b"SEG00001", np.uint8), (5, 1))
    path.write_bytes(head + np.hstack([records[:, :240], extension, records[:, 240:]]).tobytes() + b"T" * 3200)
    patch(path, 3500, b"\2\0\0\1\0\0" + count + b"\0\0" + struct.pack(">QQi", 5, 0, 1))
    assert np.array_equal(everything(path), DATA)
    interpolate(path, tmp_path / "b.sgy", method="linear")
    result = (tmp_path / "b.sgy").read_bytes()
    assert result[3512:3520] == struct.pack(">Q", 6) and result.endswith(b"T" * 3200)
    assert np.array_equal(np.delete(everything(tmp_path / "b.sgy"), 3, 0), DATA)
    patch(path, 3512, struct.pack(">Q", 6))
    with pytest.raises(InputError, match="truncated to 5 of the 6"):
        open_segy(path)


@pytest.mark.parametrize("samples", [20, 257])  # 257 reads the same in either order
@pytest.mark.parametrize("endian", ["big", "little"])
def test_su_byte_order_is_found_and_conversion_keeps_headers(tmp_path, endian, samples):
    data = plane_waves((5,), samples)
    path = write_segy(tmp_path / "a.dat", data, {37: [10, 20, 30, 40, 50], 71: -10}, endian=endian)
    path.write_bytes(path.read_bytes()[3600:])
    assert open_segy(path).describe()["byte_order"] == f"{endian}-endian"
    interpolate(path, tmp_path / "b.sgy")
    interpolate(tmp_path / "b.sgy", tmp_path / "c.su")
    for name in ("b.sgy", "c.su"):
        found, offsets, scalars = read_segy(tmp_path / name, 37, 71)
        assert np.array_equal(found, data) and offsets.tolist() == [10, 20, 30, 40, 50] and set(scalars) == {-10}


def test_swapping_bytes_agrees_with_segyio(tmp_path):
    fields = {byte: 258 + byte for byte in (1, 29, 37, 69, 73, 109, 179, 181, 197, 201, 205, 215, 225, 231)}
    big, little = (write_segy(tmp_path / end, DATA, fields, endian=end) for end in ("big", "little"))
    assert np.array_equal(to_big_endian(records_of(little, 5), "little", False), records_of(big, 5)[:, :240])


def test_a_wrong_count_of_samples_in_either_header_is_overruled(tmp_path):
    assert np.array_equal(interpolate(write_segy(tmp_path / "a.sgy", DATA, {115: 462})).signal, DATA)
    path = write_segy(tmp_path / "b.sgy", DATA)
    patch(path, 3220, b"\0\0")
    assert np.array_equal(everything(path), DATA)
    with pytest.raises(InputError, match="different lengths"):
        interpolate(write_segy(tmp_path / "c.sgy", DATA, {115: [20, 18, 22, 20, 20]}))


def test_keys_by_name_alias_or_byte():
    assert parse_key("XLINE") == parse_key(193) and parse_key("115:2")[1:3] == (115, 2)
    with pytest.raises(InputError, match="not a header key"):
        parse_key("238")


def test_a_file_is_described_and_a_section_read(tmp_path):
    data, dead = shots(tmp_path / "a.sgy", 3)
    facts = describe_seismic(tmp_path / "a.sgy")
    assert (facts["traces"], facts["dead_traces"], facts["sample_interval_ms"]) == (72, dead.sum(), 4)
    assert facts["geometry"] == "3 gathers by ffid, each 24 traces by channel"
    section, missing, rate = read_section(tmp_path / "a.sgy")
    assert np.array_equal(missing, dead[24:48]) and np.array_equal(section[~missing], data[24:48][~missing])
    assert rate == 250


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    folder, (line, trace) = tmp_path_factory.mktemp("damage"), np.divmod(np.delete(np.arange(12), 5), 4)
    content = write_segy(
        folder / "a.sgy", plane_waves((11,), 8), {189: line, 193: trace, 21: trace}, code=1
    ).read_bytes()
    np.save(folder / "a.npy", plane_waves((3, 4), 8))
    revised = content[:3500] + b"\2" + content[3501:]
    return folder, [
        (".sgy", content),
        (".sgy", revised),
        (".su", content[3600:]),
        (".npy", (folder / "a.npy").read_bytes()),
    ]


HEADER_OFFSETS = [*range(3212, 3228), *range(3268, 3280), *range(3500, 3532)]
TRACE_OFFSETS = [start + 272 * trace + byte for start in (0, 3600) for trace in (0, 3) for byte in range(244)]


@settings(max_examples=60)
@given(
    st.integers(0, 3),
    st.dictionaries(
        st.sampled_from(HEADER_OFFSETS) | st.sampled_from(TRACE_OFFSETS),
        st.sampled_from([0, 1, 2, 127, 255]),
        max_size=8,
    ),
    st.none() | st.integers(0, 7000),
    st.sampled_from(["b.sgy", "b.su", None]),
)
def test_damage_gives_a_result_or_our_own_error(sound, which, changes, length, output):
    folder, (suffix, content) = sound[0], sound[1][which]
    damaged = bytearray(content)
    for offset, value in changes.items():
        damaged[offset % len(damaged)] = value
    path = folder / f"damaged{suffix}"
    path.write_bytes(damaged[:length])
    with contextlib.suppress(InputError), warnings.catch_warnings(action="ignore", category=RmpiWarning):
        result = interpolate(path, output and folder / output, method="linear", overwrite=True, workers=1)
        written = result.signal if output is None else open_segy(folder / output)
        assert result.traces >= 1 and (np.isfinite(written).any() if output is None else written.count >= 1)
