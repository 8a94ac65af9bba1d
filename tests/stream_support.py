"""Devices, signals and scores shared by the tests of the stream's numerics."""

import numpy as np
import scipy.signal

from rmpi_pipeline import load_device, make_scene, measure, reconstruct_blocks
from rmpi_pipeline.recovery.verdict import Verdict


def rmpi(**keys):
    return (
        {"kind": "rmpi", "nyquist_rate": 5e9, "seed": 3}
        | {"channels": 8, "chips_per_sample": 100, "period": 128}
        | keys
    )


def response(taps, channels=8):
    """A front end that rings for a few chips, ahead of a leaky integrator."""
    time = np.arange(taps)
    return np.array([np.exp(-time / (150 + 20 * c)) - np.exp(-time / 3) * np.cos(time) for c in range(channels)])


def ringing(taps):
    """A fifth-order elliptic low-pass, which at 1,024 taps is cut off some 60 dB down."""
    return scipy.signal.sosfilt(scipy.signal.ellip(5, 0.5, 50, 0.026, output="sos"), np.arange(taps) == 0)


SKEW = {"gain": np.linspace(0.7, 1.4, 8), "offset": np.linspace(-2, 1, 8)}
DEVICES = {
    "periodic": rmpi(),
    "chip phase": rmpi(chip_phase=37),
    "non-repeating": rmpi(period=None),
    "random demodulator": rmpi(channels=1, chips_per_sample=9, period=None),
    "thirteen channels": rmpi(channels=13, chips_per_sample=101, period=77),
    "pole": rmpi(pole_hz=np.linspace(1e6, 4e6, 8), **SKEW),
    "short response": rmpi(response=response(90)),
    "cut response": rmpi(response=response(260), **SKEW),
    "exponential response": rmpi(response=response(4000)),
    "non-repeating response": rmpi(channels=3, chips_per_sample=28, period=None, response=response(70, 3)),
    "hadamard": {"kind": "hadamard", "nyquist_rate": 5e9, "block_size": 4096, "fraction": 0.15, "seed": 1},
    "small hadamard": {"kind": "hadamard", "nyquist_rate": 5e9, "block_size": 128, "fraction": 0.25, "seed": 1},
    "mask": {"kind": "mask", "nyquist_rate": 5e9, "block_size": 1001, "pattern": "random", "fraction": 0.15, "seed": 1},
}


def device_named(name):
    return load_device({key: value for key, value in DEVICES[name].items() if value is not None})


def acquire(scene, device, samples, snr_db=60, is_complex=False, seed=1):
    """The signal, cut to whole rows, and its capture."""
    device = load_device(device)
    signal = (
        make_scene(scene, seed=seed, is_complex=is_complex).between(0, samples) if isinstance(scene, str) else scene
    )
    signal = signal[: samples // device.block_size * device.block_size]
    return signal, measure(signal, device, snr_db=snr_db, seed=seed)


def recover(capture, device, **settings):
    """The signal, the windows' records and their grade."""
    blocks = list(reconstruct_blocks(capture, device=device, **settings))
    records = [block.record for block in blocks]
    return np.concatenate([block.signal for block in blocks]), records, Verdict().add(records).grade()


def snr_db(truth, estimate):
    assert truth.shape == estimate.shape
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - estimate))


def in_mid_stream(scene, device, samples):
    """As `acquire`, but the device was running before the capture began."""
    signal, capture = acquire(scene, device, samples + device.period_rows * device.block_size)
    return signal[device.period_rows * device.block_size :], capture[device.period_rows :]
