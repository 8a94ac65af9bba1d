import numpy as np
import pytest
import scipy.io.wavfile
import sigmf
import soundfile
from views.made_stores import stream_store, tone

from rmpi_pipeline import InputError, RmpiWarning, export, interpolate, open_capture
from rmpi_pipeline.views import export as module

pytestmark = pytest.mark.filterwarnings("error::rmpi_pipeline.errors.RmpiWarning")


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize(
    ("suffix", "bits"),
    [
        (".npy", None),
        *((".wav", bits) for bits in (None, 16, 24, 32)),
        *((".sigmf-meta", bits) for bits in (None, 8, 16)),
    ],
)
def test_what_is_exported_reads_back_within_half_a_code(tmp_path, suffix, bits, is_complex):
    signal = tone(cycles=0.0123, is_complex=is_complex)
    done = export(stream_store(tmp_path / "a.zarr", signal), tmp_path / f"a{suffix}", bits=bits)
    capture = open_capture(done.output, iq=is_complex and suffix == ".wav")
    error = (capture.read(0, 10**6)[:, 0] - signal).astype(complex).view(float)
    assert abs(error).max() <= (2.0**-bits if bits else 0)
    assert capture.sample_rate == (None if suffix == ".npy" else 48000)


def test_other_programs_read_a_range_with_its_gaps(tmp_path, rmpi):
    signal, store = tone(cycles=0.0123, is_complex=True), tmp_path / "a.zarr"
    stream_store(store, signal, gaps=[(100, 200), (4000, 5000)], centre_frequency=1e8, first_sample=48000)
    for name in ("a.sigmf-meta", "a.wav", "a.npy"):
        assert rmpi("export", store, "-o", tmp_path / name, "--start", 1.1, "--stop", 1.4).status == 0
    recording, expected = sigmf.fromfile(tmp_path / "a.sigmf-meta"), signal[4800:19200]
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), expected)
    assert recording.get_captures()[0]["core:frequency"] == 1e8
    assert [(note["core:sample_start"], note["core:sample_count"]) for note in recording.get_annotations()] == [
        (0, 200)
    ]
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), expected)
    np.testing.assert_array_equal(soundfile.read(tmp_path / "a.wav")[0] @ [1, 1j], expected)


@pytest.mark.parametrize(("name", "bits"), [("a.wav", 16), ("a.wav", 32), ("a.sigmf-meta", 8), ("a.sigmf-meta", 32)])
def test_clipping_is_refused_and_normalising_reaches_the_last_code(tmp_path, name, bits):
    store = stream_store(tmp_path / "a.zarr", tone(amplitude=3.3))
    with pytest.raises(InputError, match=r"peak is 3.3.*--normalize"):
        export(store, tmp_path / name, bits=bits)
    assert list(tmp_path.iterdir()) == [store]
    done = export(store, tmp_path / name, bits=bits, normalize=True)
    values = open_capture(done.output).read(0, 10**6)[:, 0]
    assert values.max() == 1 - 2.0 ** (1 - bits)
    np.testing.assert_allclose(values / done.gain, tone(amplitude=3.3), atol=3.4 * 2.0**-bits)


@pytest.mark.parametrize(("amplitude", "bits", "message"), [(3, None, "players clip"), (1e-4, 16, "under half")])
def test_a_level_that_suits_wav_badly_warns(tmp_path, amplitude, bits, message):
    with pytest.warns(RmpiWarning, match=message):
        export(stream_store(tmp_path / "a.zarr", tone(amplitude=amplitude)), tmp_path / "a.wav", bits=bits)


def test_a_rate_beyond_wav_needs_another_label(tmp_path):
    store = stream_store(tmp_path / "a.zarr", tone(), sample_rate=5e9)
    with pytest.raises(InputError, match=r"5 GHz.*--wav-rate"):
        export(store, tmp_path / "a.wav")
    export(store, tmp_path / "a.wav", wav_rate=8000, bits=16)
    assert scipy.io.wavfile.read(tmp_path / "a.wav")[0] == 8000


def test_a_float_wav_holds_no_date(tmp_path):
    data = export(stream_store(tmp_path / "a.zarr", tone()), tmp_path / "a.wav").output.read_bytes()
    assert data.partition(b"PEAK")[2][8:12] == bytes(4)


def test_a_long_wav_is_rf64(tmp_path, monkeypatch):
    monkeypatch.setattr(module, "_WAV_MAX_BYTES", 1000)
    export(stream_store(tmp_path / "a.zarr", tone()), tmp_path / "a.wav")
    assert soundfile.info(tmp_path / "a.wav").format == "RF64"


def test_only_the_final_samples_of_an_unfinished_run_are_exported(tmp_path):
    with pytest.warns(RmpiWarning, match="incomplete"):
        export(stream_store(tmp_path / "a.zarr", tone(), final=15_000), tmp_path / "a.npy")
    np.testing.assert_array_equal(np.load(tmp_path / "a.npy"), tone()[:15_000])


def test_seismic_data_keeps_its_shape(tmp_path):
    cube = np.random.default_rng(0).normal(size=(3, 8, 32)).astype(np.float32)
    interpolate(cube, tmp_path / "a.zarr", workers=1)
    np.testing.assert_array_equal(np.load(export(tmp_path / "a.zarr", tmp_path / "a.npy").output), cube)
    for name in ("a.wav", "a.sgy"):
        with pytest.raises(InputError, match="rmpi interpolate writes SEG-Y"):
            export(tmp_path / "a.zarr", tmp_path / name)


@pytest.mark.parametrize(
    "words", ["old.npy", "a.mp3", "a.npy --bits 16", "a.wav --bits 12", "a.npy --start 9", "a.npy --stop nan"]
)
def test_a_bad_request_writes_nothing(tmp_path, rmpi, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    stream_store("a.zarr", tone())
    (tmp_path / "old.npy").write_text("old")
    done = rmpi("export", "a.zarr", "-o", *words.split())
    assert (done.status, done.err.count("\n")) == (2, 1)
    assert len(list(tmp_path.iterdir())) == 2 and (tmp_path / "old.npy").read_text() == "old"
