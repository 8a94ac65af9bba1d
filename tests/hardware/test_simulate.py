import tracemalloc

import numpy as np
import pytest
import sigmf
import soundfile

from rmpi_pipeline import RmpiWarning, load_device, make_scene, measure, simulate
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.hardware.devices import device_from_description


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("device", ["caltech", "random-demodulator", "hadamard", "samples-random"])
@pytest.mark.parametrize("iq", [(), ("--iq",)])
def test_a_capture_is_valid_sigmf_and_describes_its_device(rmpi, device, iq):
    words = ("--samples", "2e4", "--snr", "inf", "--truth", "truth.npy", *iq)
    assert rmpi("simulate", "pulses", "--device", device, "-o", "c.sigmf-meta", *words).status == 0
    recording, truth = sigmf.sigmffile.fromfile("c.sigmf-meta"), np.load("truth.npy")
    recording.validate()
    assert device_from_description(open_capture("c.sigmf-meta").device) == load_device(device)
    assert np.allclose(truth, make_scene("pulses", is_complex=bool(iq)).between(0, len(truth)), atol=1e-7)
    assert np.allclose(recording.read_samples().ravel(), measure(truth, device).ravel(), atol=1e-5)


def test_a_recording_keeps_its_rate_and_its_last_sample():
    x = np.cos(np.arange(1001.0)).astype(np.float32)
    soundfile.write("x.wav", x, 8000, "FLOAT")
    device = load_device("audio-4x").fields() | {"pole_hz": 50}
    with pytest.warns(RmpiWarning, match="8000 Hz"):
        made = simulate("x.wav", device, "c.sigmf-meta", snr_db=None, truth="t.sigmf-meta")
    assert (made.samples, made.device.nyquist_rate, open_capture(made.truth).sample_rate) == (1024, 8000, 8000)
    assert np.allclose(open_capture(made.capture).read(0, 99), measure(x, device), atol=1e-5)


@pytest.mark.parametrize("bits", [None, 7])
def test_clipped_measurements_can_be_told_from_the_capture(bits):
    made = simulate("tones", "caltech", "c.sigmf-meta", samples=20_000, bits=bits, full_scale=9.1)
    capture = open_capture(made.capture)
    assert made.clipped == np.sum(np.abs(capture.read(0, 200).astype(float)) >= capture.device["full_scale"]) > 0
    assert simulate("tones", "caltech", "d.npy", samples=20_000, bits=bits).clipped == 0


def test_memory_does_not_grow_with_the_length():
    peaks = []
    for samples in (400_000, 4_000_000):
        tracemalloc.start()
        simulate("steps", "caltech", "c.sigmf-meta", samples=samples, truth="t.npy", overwrite=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 500_000


def test_a_mask_removes_traces_from_a_gather(rmpi):
    assert rmpi("simulate", "gather", "--device", "traces-regular", "-o", "g.npy").status == 0
    live = np.nan_to_num(np.load("g.npy")).any(axis=1)
    assert np.array_equal(live, np.arange(len(live)) % 2 == 0)


@pytest.mark.parametrize(("shape", "result"), [((2048,), (2, 512)), ((16, 128), (16, 128))])
def test_an_arrays_shape_tells_a_stream_from_traces(rmpi, shape, result):
    np.save("x.npy", np.ones(shape))
    assert rmpi("simulate", "x.npy", "--device", "traces-regular", "-o", "y.npy").status == 0
    assert np.load("y.npy").shape == result


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("pulse -o new.npy", "did you mean 'pulses'"),
        ("pulses -o old.npy", "already exists"),
        ("pulses -o new.npy --truth old.npy", "already exists"),
        ("old.npy -o old.npy --overwrite", "named twice"),
        ("pulses -o new.sigmf-meta --truth new.sigmf-data", "named twice"),
        ("pulses -o new.wav", ".sigmf-meta or .npy"),
        ("pulses -o new.npy --samples 0", "length from 1"),
        ("pulses -o new.npy --duration 1e6", "length from 1"),
        ("pulses -o new.npy --samples 5 --duration 1", "give one"),
        ("pulses -o new.npy --columns 2", "does not apply"),
        ("gather -o new.sgy", "mask device"),
    ],
)
def test_bad_input_changes_nothing(rmpi, tmp_path, words, cause):
    np.save("old.npy", np.ones(300))
    result = rmpi("simulate", *words.split(), "--device", "caltech")
    assert (result.status, result.err.count("\n")) == (2, 1)
    assert cause in result.err
    assert [file.name for file in tmp_path.iterdir()] == ["old.npy"]
    assert np.array_equal(np.load("old.npy"), np.ones(300))
