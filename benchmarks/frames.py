"""Pictures and records: CPU time and SNR beside the usual methods, and what frames gain from each other.

python benchmarks/frames.py [speed] [together] [--repeats N]
"""

import argparse
import time
import warnings
from unittest import mock

import numpy as np
import pywt.data
import scipy.fft

import rmpi_pipeline as rmpi
from rmpi_pipeline.dictionaries import Differences
from rmpi_pipeline.hardware.simulation.pictures import open_pictures
from rmpi_pipeline.recovery.shaped.prior import Prior

SCRAMBLED = {"kind": "hadamard", "fraction": 0.25, "seed": 1, "keep_mean": True}
ORDERED = {"kind": "hadamard", "fraction": 0.125, "order": "cake-cutting"}


def snr_db(truth, found):
    return 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - found))


def video(side, count, pan=1):
    """A pan across a photograph, by `pan` of its own pixels per frame."""
    step, photograph = 256 // side, pywt.data.camera().astype(float)
    crops = np.array([photograph[60:316, 60 + pan * number :][:, :256] for number in range(count)])
    return crops.reshape(count, side, step, side, step).mean((2, 4))


def colours(count):
    """Bands that share a photograph's edges, each with its own response to the grey level."""
    grey = video(64, 1)[0] / 255
    return np.array([grey * (1.5 + np.cos(3 * grey + 0.5 * band)) for band in range(count)])


def columns(count):
    scene = open_pictures("peaks", rmpi.load_device("spectrometer").framing, count, 0, True)
    return np.array([scene.picture(number) for number in range(count)])


def total_variation(rows, values, shape, weight):
    """300 primal-dual iterations on weight TV(x) + |Ax - y|^2 / 2, from the plain inverse."""
    differences, x = Differences(shape), rows.adjoint(values).reshape(shape)
    radius, step, dual, ahead = weight * x.std(), 0.07 / weight, np.zeros((2, *shape), x.dtype), x
    for _ in range(300):
        dual += differences.forward(ahead) / (8 * step)
        dual *= radius / np.maximum(np.hypot(*dual), radius)
        new = x - step * differences.adjoint(dual)
        new += step / (1 + step) * rows.adjoint(values - rows.forward(new.ravel())).reshape(shape)
        x, ahead = new, 2 * new - x
    return x


def soft_thresholding(values, kept, length, last):
    """200 iterations with a falling threshold on the spectrum, zero-filled twofold."""
    x = np.zeros((len(values), 2 * length), values.dtype)
    x[:, kept] = values
    tallest = abs(scipy.fft.fft(x)).max(1, keepdims=True)
    for share in np.geomspace(1, last, 200, dtype=np.float32):
        spectrum = scipy.fft.fft(x)
        x = scipy.fft.ifft(spectrum * (1 - share * tallest / np.maximum(abs(spectrum), share * tallest)))
        x[:, kept] = values
    return x[:, :length]


def best_peer(solve, settings, truth):
    """The best SNR over the settings, and the time of that one run."""
    runs = []
    for setting in settings:
        began = time.process_time()
        runs.append((snr_db(truth, solve(setting)), time.process_time() - began))
    return max(runs)


def ours(truth, device, repeats, snr=50, **options):
    """The signal, the first window's seconds, and frames per second after it; the quickest of some runs."""
    capture, runs = rmpi.measure(truth, device, snr_db=snr), []
    for _ in range(repeats):
        marks, blocks = [time.process_time()], []
        for block in rmpi.reconstruct_blocks(capture, device=device, workers=1, **options):
            marks.append(time.process_time())
            blocks.append(block.signal)
        runs.append((marks[1] - marks[0], (len(truth) - len(blocks[0])) / max(marks[-1] - marks[1], 1e-9)))
    return np.concatenate(blocks), min(run[0] for run in runs), max(run[1] for run in runs)


def speed(repeats):
    rmpi.load_device("hadamard").operator(1).forward(np.ones(4096, np.float32))  # compiles the peer's transform
    print("| Pictures | Per second, once tuned | First window | SNR | Total variation | Plain inverse |")
    for name, keys, side, count in (
        ("scrambled", SCRAMBLED, 64, 96),
        ("ordered", ORDERED, 64, 96),
        ("scrambled", SCRAMBLED, 256, 16),
    ):
        truth, device = video(side, count), rmpi.load_device(keys | {"shape": [side, side]})
        found, first, rate = ours(truth, device, repeats)
        rows, values = device.operator(1), rmpi.measure(truth[-1], device, snr_db=50).astype(np.float32)
        peer, seconds = best_peer(
            lambda weight, rows=rows, values=values, shape=(side, side): total_variation(rows, values, shape, weight),
            (0.003, 0.01, 0.03, 0.1),
            truth[-1],
        )
        print(
            f"| {side} x {side}, {keys['fraction']:.1%} {name} | {rate:.3g} | {first:.1f} s "
            f"| {snr_db(truth[-1], found[-1]):.1f} dB | {peer:.1f} dB at {1 / seconds:.2g} per second "
            f"| {snr_db(truth[-1].ravel(), rows.adjoint(values)):.1f} dB |"
        )
    truth, device = columns(512), rmpi.load_device("spectrometer")
    found, seconds, _ = ours(truth, device, repeats + 1, snr=40)
    values, kept = rmpi.measure(truth, device, snr_db=40).astype(np.complex64), device.schedule()[:, 0]
    peer, peer_seconds = best_peer(lambda last: soft_thresholding(values, kept, 256, last), (0.03, 0.01, 0.003), truth)
    print(
        f"512 records of 256 points, with tuning: {snr_db(truth, found):.1f} dB in {seconds:.2f} s; "
        f"soft thresholding {peer:.1f} dB in {peer_seconds:.2f} s"
    )


def together(repeats):
    camera = SCRAMBLED | {"shape": [64, 64]}
    for pan in (1, 2):
        for is_warm in (False, True):
            found, _, rate = ours(truth := video(64, 64, pan), camera, repeats, warm_start=is_warm)
            print(
                f"pan of {pan / 4} pixels, warm_start={is_warm}: {snr_db(truth, found):.1f} dB at {rate:.3g} per second"
            )
    for name, truth, device, snr in (
        ("8 colours", colours(8), camera, 50),
        ("8 noisy colours", colours(8), camera, 25),
        ("128 columns", columns(128), "spectrometer", 40),
        ("128 noisy columns", columns(128), "spectrometer", 15),
    ):
        with mock.patch.object(Prior, "can_be_joint", False):
            apart = snr_db(truth, ours(truth, device, 1, snr)[0])
        print(f"{name}: {apart:.1f} dB apart, {snr_db(truth, ours(truth, device, 1, snr)[0]):.1f} dB together")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["speed", "together"])
    parser.add_argument("--repeats", type=int, default=2)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rmpi.RmpiWarning)
    for part in arguments.parts:
        {"speed": speed, "together": together}[part](arguments.repeats)
