"""Real PortAudio reads a file through ALSA. Overflows and Ctrl-C need a paced card, which a stand-in plays."""

import ctypes.util
import os
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
from pipeline_support import RMPI, is_one_line_error, same_result, snr_db

from rmpi_pipeline import InputError, RmpiWarning, RunError, open_store, reconstruct, record, replay
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.live import soundcard
from rmpi_pipeline.hardware.simulation.measure import measure

needs_portaudio = pytest.mark.skipif(
    sys.platform != "linux" or not ctypes.util.find_library("portaudio"), reason="needs ALSA and libportaudio2"
)


def run_with_card(folder, frames, *words):
    np.asarray(frames, np.float32).tofile(folder / "input.raw")
    (folder / "alsa.conf").write_text(
        'pcm.!default { type file; slave.pcm { type null }; file "/dev/null"; '
        f'infile "{folder / "input.raw"}"; format raw }}'
    )
    environment = {**os.environ, "ALSA_CONFIG_PATH": str(folder / "alsa.conf")}
    done = subprocess.run([*RMPI, *map(str, words)], env=environment, capture_output=True, text=True, timeout=120)
    return SimpleNamespace(status=done.returncode, out=done.stdout, err=done.stderr)


@needs_portaudio
def test_the_card_as_the_adc_and_its_replay(short, tmp_path):
    done = run_with_card(
        tmp_path, short.rows, "reconstruct", "soundcard", *short.flags, "--duration", 1.5, "-o", tmp_path / "a"
    )
    assert done.status == 0, done.err
    store = open_store(tmp_path / "a")
    assert np.array_equal(store.arrays["measurements"][:], short.rows[:2250])
    assert store.attributes["settings"]["latency"] == 0.5 and snr_db(short.truth[:72000], store.read()) > 25
    replay(tmp_path / "a", tmp_path / "b")
    assert same_result(tmp_path / "a", tmp_path / "b")


@needs_portaudio
def test_record_behind_a_simulated_device(short, tmp_path):
    heard, path = short.truth.astype(np.float32), tmp_path / "a.sigmf-meta"
    flags = ("--device", "audio-4x", "--nyquist", "--columns", 2, "--duration", 1, "-o", path)
    done = run_with_card(tmp_path, np.c_[0 * heard, heard], "record", *flags)
    assert done.status == 0 and "1,500 rows" in done.out, done.err
    np.testing.assert_allclose(open_capture(path).read(0, 9999), measure(heard[:48000], "audio-4x"), atol=1e-7)
    assert snr_db(heard[:48000], reconstruct(path, window=512).signal) > 30


@needs_portaudio
def test_an_unknown_card_is_one_line_that_lists_the_inputs(tmp_path):
    done = run_with_card(
        tmp_path, [0], "reconstruct", "soundcard:nonesuch", "--device", "audio-4x", "-o", tmp_path / "a"
    )
    assert is_one_line_error(done, 2, "nonesuch", "inputs are: default") and not (tmp_path / "a").exists()


def test_without_portaudio_the_command_says_what_to_install(rmpi, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    done = rmpi("record", "--device", "audio-4x", "-o", tmp_path / "a.sigmf-meta")
    assert is_one_line_error(done, 2, "libportaudio2") and not list(tmp_path.iterdir())


def library_with(*cards, **names):
    """A stand-in for sounddevice that lists these (name, host API) inputs."""
    hosts = [host for _, host in cards]
    return SimpleNamespace(
        query_devices=lambda: [
            {"name": name, "hostapi": hosts.index(host), "max_input_channels": 8} for name, host in cards
        ],
        query_hostapis=lambda: [{"name": host, "default_input_device": hosts.index(host)} for host in hosts],
        default=SimpleNamespace(device=(0, -1)),
        PortAudioError=OSError,
        **names,
    )


def opening(monkeypatch, name, *cards):
    """The device and settings of each attempt to open a card that refuses them all, and the error."""
    attempts = []

    def refuse(device, extra_settings, **others):
        attempts.append((device, extra_settings))
        raise OSError("Invalid sample rate")

    library = library_with(*cards, InputStream=refuse, WasapiSettings=dict, CoreAudioSettings=dict)
    monkeypatch.setitem(sys.modules, "sounddevice", library)
    with pytest.raises(InputError) as error:
        next(soundcard.Soundcard(name, 1, 1500).blocks(bool))
    return attempts, str(error.value)


def test_on_windows_a_name_means_the_host_api_that_does_not_resample(monkeypatch):
    hosts = ("MME", "Windows DirectSound", "Windows WASAPI", "Windows WDM-KS")
    cards = [(name, host) for host in hosts for name in ("Line (Scarlett 2i2 USB)", "Microphone (USB)")]
    for name in ("scarlett", "Line (Scarlett 2i2 USB)", None):
        assert opening(monkeypatch, name, *cards)[0] == [(4, {"exclusive": True}), (4, None)]
    assert "give 4 for Line (Scarlett 2i2 USB) or 5 for Microphone" in opening(monkeypatch, "usb", *cards)[1]
    with pytest.warns(RmpiWarning, match="MME may resample"):
        assert opening(monkeypatch, "microphone mme", *cards)[0] == [(1, None)]


def test_on_macos_a_rate_that_the_card_lacks_is_refused(monkeypatch):
    attempts, message = opening(monkeypatch, None, ("Built-in", "Core Audio"))
    assert attempts == [(0, {"change_device_parameters": True, "fail_if_conversion_required": True})]
    assert "at 1500 Hz (Invalid sample rate)" in message


def play(monkeypatch, frames, lost=(), then=lambda: None):
    """A card that delivers `frames` by the hundred, less the blocks that start in `lost`, and then calls `then`."""

    class InputStream:
        def __init__(self, samplerate, channels, callback, finished_callback, **others):
            self.samplerate, self.callback, self.stop = samplerate, callback, finished_callback
            assert channels == frames.shape[1]

        def start(self):
            buffer = np.empty((100, frames.shape[1]), np.float32)  # reused, as PortAudio's is
            for start in (start for start in range(0, len(frames), 100) if start not in lost):
                buffer[:] = frames[start : start + 100]
                clock = SimpleNamespace(inputBufferAdcTime=5 + start / self.samplerate)
                try:
                    self.callback(buffer, 100, clock, SimpleNamespace(input_overflow=start - 100 in lost))
                except StopIteration:
                    return
            then()

        def close(self):
            pass

    library = library_with(("default", "ALSA"), InputStream=InputStream, CallbackStop=StopIteration)
    monkeypatch.setitem(sys.modules, "sounddevice", library)


def test_an_overflow_becomes_a_gap_of_the_right_length(short, tmp_path, monkeypatch):
    play(monkeypatch, short.rows, lost=(1000, 1100), then=lambda: signal.raise_signal(signal.SIGINT))
    with pytest.warns(RmpiWarning, match="lost about 200 frames"):
        summary = reconstruct("soundcard", tmp_path / "a", **short.options)
    assert open_store(tmp_path / "a").gaps().tolist() == [[32000, 38400]] and summary.samples == 96000
    assert snr_db(short.truth[42000:], summary.signal[42000:]) > 25
    with pytest.warns(RmpiWarning, match="lost about 200 frames"):
        made = record(tmp_path / "a.sigmf-meta", device="audio-4x")
    capture = open_capture(made.capture)
    assert (made.rows, made.gaps, capture.gaps, capture.finished) == (3000, 1, [(1000, 1200)], True)
    assert np.array_equal(capture.read(1200, 3000), short.rows[1200:])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_full_queue_becomes_a_gap_too(short, tmp_path, monkeypatch):
    play(monkeypatch, short.rows)
    monkeypatch.setattr(soundcard, "MAX_WAITING_BYTES", 1000 * 32)
    with pytest.warns(RmpiWarning, match="overflowed"):
        made = record(tmp_path / "a.sigmf-meta", device="audio-4x", duration=2)
    assert open_capture(made.capture).gaps == [(1000, 2900)]


def test_one_input_pair_carries_a_hadamard_devices_rows(tmp_path, monkeypatch):
    device = {"kind": "hadamard", "nyquist_rate": 48000, "block_size": 256, "seed": 1, "fraction": 0.25}
    frames = np.random.default_rng(0).uniform(-0.5, 0.5, (1000, 2)).astype(np.float32)
    play(monkeypatch, frames, then=(stop := threading.Event()).set)
    made = record(tmp_path / "a.sigmf-meta", device=device, iq=True, stop=stop)
    assert np.array_equal(open_capture(made.capture).read(0, 99), frames[:960].view(np.complex64).reshape(15, 64))


def test_an_unplugged_card_leaves_a_store_that_resume_finishes(short, tmp_path, monkeypatch):
    play(monkeypatch, short.rows)
    monkeypatch.setattr(soundcard, "STALL_SECONDS", 0.1)
    with pytest.raises(RunError, match="stopped delivering"):
        reconstruct("soundcard", tmp_path, **short.options)
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    summary = reconstruct("soundcard", tmp_path, **short.options, resume=True)
    assert np.array_equal(summary.signal, reconstruct(short.rows, **short.options, latency=0.5).signal)
