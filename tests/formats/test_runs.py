"""What a run makes of ADC codes and of the levels of its channels."""

import os
import sys

import numpy as np
import pytest
from formats import instrument_files as made

from rmpi_pipeline import InputError, info, load_device, measure, reconstruct, replay
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.clipping import Clipping
from rmpi_pipeline.hardware.devices import describe
from rmpi_pipeline.stream.counts import CaptureCounts
from rmpi_pipeline.stream.feeds import pipe_feed

pytestmark = pytest.mark.filterwarnings("ignore::rmpi_pipeline.errors.RmpiWarning")

RMPI = 'kind = "rmpi"\nnyquist_rate = 1e6\nchannels = 2\nchips_per_sample = 8\n'
TONE = np.sin(0.3 * np.arange(1024))


@pytest.fixture
def device(tmp_path):
    def load(text):
        (tmp_path / "device.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
        return load_device(tmp_path / "device.toml")

    return load


@pytest.mark.parametrize(
    "text",
    [
        RMPI + "seed = 1\noffset = [5000, -5000]",
        RMPI + "seed = 1\npole_hz = 100",
        RMPI + "chips = [[1, 1, 1, -1, 1, -1, 1, 1], [1, 1, 1, 1, 1, -1, -1, 1]]",
        'kind = "mask"\nnyquist_rate = 1e6\nblock_size = 8\nkept = [0, 3]',
        'kind = "hadamard"\nnyquist_rate = 1e6\nblock_size = 8\nrows = [0, 3]\nseed = 1',
    ],
    ids=range(5),
)
def test_a_dc_level_is_no_fault(device, text):
    loaded = device(text)
    counts = CaptureCounts(Clipping(None, None), loaded)
    counts.add(measure(100 + TONE, loaded))
    assert counts.doubts() == []


def test_a_run_names_a_channel_that_is_off_centre(device):
    rows = measure(TONE, loaded := device(RMPI + "seed = 1")) + np.array([0, 50])
    assert reconstruct(iter([rows]), device=loaded, workers=1).warnings[0].startswith("channel 2 is off centre by 50")


def test_each_channel_of_a_scope_clips_at_its_own_level(tmp_path, device):
    codes = np.rint(10 * measure(TONE, loaded := device(RMPI + "seed = 1"))).astype("i1").T
    codes[0, 5], codes[1, 9] = 127, -128
    (tmp_path / "a.isf").write_bytes(made.isf(codes[0], 1e-4, 0, 0, 125e3) + made.isf(codes[1], 0.01, 0, 0, 125e3))
    run = reconstruct(tmp_path / "a.isf", tmp_path / "a.zarr", device=loaded, keep_measurements=True, workers=1)
    assert run.clipped == replay(tmp_path / "a.zarr", tmp_path / "b.zarr", workers=1).clipped == 2


def test_verifying_counts_clipping_as_a_run_does(tmp_path, device):
    loaded = device(RMPI + "seed = 1\nfull_scale = 3")
    rows = measure(TONE, loaded)
    with SigmfWriter(tmp_path / "a.sigmf-meta", width=2, device=describe(loaded)) as writer:
        writer.append(rows)
    assert info(writer.path, verify=True)["clipped"] == np.count_nonzero(abs(rows) >= 3) > 0


def test_a_pipe_takes_the_flags_for_codes(device, monkeypatch):
    reading, writing = os.pipe()
    os.write(writing, np.array([0, 2048, 3072, 4095], "<u2").tobytes())
    os.close(writing)
    with os.fdopen(reading) as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        feed = pipe_feed(device(RMPI + "seed = 1"), "ru16_le", code_bits=12)
        assert np.concatenate(list(feed.blocks(lambda: False))).tolist() == [[-1, 0], [0.5, feed.clip_levels[1]]]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("gain = 1e-300", "gain is outside"),
        ("response = [1e300, 1]", "response is outside"),
        ("offset = 1e300", "offset, or offset over gain"),
        ("a." * 20_000 + "a = 1", "dotted parts"),
    ],
    ids=range(4),
)
def test_absurd_keys_are_refused_at_once(device, line, words):
    with pytest.raises(InputError, match=words):
        device(f"{RMPI}seed = 1\n{line}")


def test_a_shift_jis_description_is_read(device):
    assert (
        device(f'{RMPI}seed = 1\ndescription = "ソフト性能"'.encode("shift_jis")).fields()["description"]
        == "ソフト性能"
    )


def test_each_channels_taps_are_listed_apart(tmp_path, device, rmpi):
    device(RMPI + "lfsr_taps = [[7, 6], [7, 4]]")
    assert "[7, 6], [7, 4]" in rmpi("info", tmp_path / "device.toml").out
