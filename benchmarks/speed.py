"""Reconstruction on one core: each path beside PyLops and the arithmetic limit, the devices, and a sweep in detail.

python benchmarks/speed.py
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import pylops
import scipy.fft
import scipy.signal
import scipy.sparse
from papers_common import heading, row, snr_db
from scaling import RMPI, run

from rmpi_pipeline import load_device, make_scene, measure, open_store, reconstruct_blocks
from rmpi_pipeline.dictionaries import Gabor
from rmpi_pipeline.dictionaries.sliding_gabor import hop_for
from rmpi_pipeline.kernels import cell_table
from rmpi_pipeline.kernels.hadamard import walsh_hadamard
from rmpi_pipeline.kernels.machine_code import register_lanes
from rmpi_pipeline.operators import Matrix
from rmpi_pipeline.recovery.default import FallingThreshold
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.window import Window
from rmpi_pipeline.stream.plan import Plan

SAMPLES, SHORTER, PEER_ROWS, ATOM = 16_384_000, 12 << 20, 512, 1024
CALTECH = load_device("caltech").fields()
SEEDED = {"kind": "rmpi", "nyquist_rate": 5e9, "channels": 8, "chips_per_sample": 100, "seed": 1}
HADAMARD = {"kind": "hadamard", "nyquist_rate": 5e9, "fraction": 0.08, "seed": 1}
LAG = np.arange(4000)
DEVICES = {
    "Caltech RMPI": (CALTECH, False),
    "Complex signal": (CALTECH, True),
    "Chips that never repeat": (SEEDED, False),
    "Pole, gain and offset": (CALTECH | {"pole_hz": np.linspace(1e6, 3e6, 8), "gain": 1.1, "offset": 0.3}, False),
    "Measured response, 4,000 taps that end in an exponential": (
        CALTECH | {"response": np.exp(-LAG / 300) - np.exp(-LAG / 4)},
        False,
    ),
    "Measured response, 300 taps of any shape": (CALTECH | {"response": np.hanning(400)[100:]}, False),
    "Hadamard, blocks of 4,096": (HADAMARD | {"block_size": 4096}, False),
    "Hadamard, blocks of 2^20": (HADAMARD | {"block_size": 1 << 20}, False),
    "Sample mask": (HADAMARD | {"kind": "mask", "block_size": 4096, "pattern": "random"}, False),
}
RINGING = scipy.signal.sosfilt(scipy.signal.ellip(5, 0.5, 50, 0.026, output="sos"), np.arange(1024) == 0)
FILTERED = 'kind = "rmpi"\nnyquist_rate = 1e6\nchannels = 4\nchips_per_sample = 32\nperiod = 127\nseed = 1\n'


def transform_operations(atom: int, overlap: float) -> float:
    """Per sample, of one tapered transform, by the usual count of 5 n log2 n for an FFT."""
    return atom / 2 * (5 * math.log2(atom / 2) + 6) / hop_for(atom, overlap)


# Operations per sample and iteration. A product with `caltech` takes 16, the gains 24, and the vector steps 8.
SWEEP = 2 * transform_operations(ATOM, 1.6) + 24 + 2 * 16 + 8
PATHS = {  # scene, samples, flags, and operations per sample and operator call
    "Default": ("pulses", SAMPLES, (), SWEEP / 2),
    "Default, with eight lanes": ("pulses", SAMPLES, (), SWEEP / 2),
    "Default, 95% silence": ("bursts", SAMPLES, (), None),
    "`--config fast`": ("pulses", SAMPLES, ("--config", "fast"), SWEEP / 2),
    "`--config best`": ("pulses", SAMPLES // 4, ("--config", "best"), SWEEP / 2),
    "`--solver nesta`": ("pulses", SAMPLES // 4, ("--solver", "nesta"), SWEEP / 2),
    "`--solver cgist`": ("pulses", SAMPLES // 4, ("--solver", "cgist"), transform_operations(ATOM, 1.6) + 16 + 8),
    # Five passes of eight operations; eight levels of four eight-tap filters and their gains.
    "`--dictionary total-variation`": ("steps", SAMPLES // 4, ("--dictionary", "total-variation"), (40 + 40) / 2),
    "`--dictionary undecimated-wavelet`": (
        "steps",
        SAMPLES // 4,
        ("--dictionary", "undecimated-wavelet"),
        (8 * 78 + 40) / 2,
    ),
    # Three products with 192 taps, and two banded solves.
    "A filter that rings for 1,024 taps": (
        "tones",
        SAMPLES // 4,
        (),
        (2 * transform_operations(8192, 2) + 30 + 3 * 48 + 24) / 2,
    ),
}


def least_seconds(function: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeats))


def pylops_fista(truth: np.ndarray, capture: np.ndarray) -> tuple[float, float]:
    """Samples per second and SNR of 200 single-precision iterations, on a piece that fits the cache."""
    device = load_device("caltech")
    length = PEER_ROWS * device.block_size
    blocks = device.chips_between(0, length).reshape(device.channels, PEER_ROWS, -1).transpose(1, 0, 2).astype(float)
    whiten = np.linalg.inv(np.linalg.cholesky(blocks @ blocks.transpose(0, 2, 1)))
    rows, frame = Matrix(scipy.sparse.block_diag((whiten @ blocks).astype(np.float32))), Gabor(length, ATOM)
    operator = (rows @ frame).to_pylops(np.float32)
    data = (whiten @ capture[:PEER_ROWS, :, None]).ravel().astype(np.complex64)
    weight, began = 0.02 * float(abs(operator.rmatvec(data)).max()), time.perf_counter()
    found = pylops.optimization.sparsity.fista(operator, data, niter=200, eps=weight, alpha=1.0, tol=0)[0]
    seconds = time.perf_counter() - began
    inside = slice(ATOM, length - ATOM)  # its frame wraps around
    return length / seconds, snr_db(truth[inside], frame.forward(found.reshape(frame.input_shape))[inside])


def signal_of(scene: str, samples: int) -> np.ndarray:
    """`bursts` is the pulses for one stretch of 20,000 samples in twenty, with soft ends."""
    if scene != "bursts":
        return make_scene(scene).between(0, samples)
    gate = np.repeat(np.random.default_rng(0).permutation(samples // 20_000 + 1) % 20 == 0, 20_000)[:samples]
    return signal_of("pulses", samples) * scipy.signal.oaconvolve(gate, np.full(100, 0.01), "same")


def peak_operations() -> float:
    """Per second, in a single-precision matrix product."""
    matrix = np.ones((1536, 1536), np.float32)
    return 2 * len(matrix) ** 3 / least_seconds(lambda: matrix @ matrix, 20)


def paths(folder: Path) -> None:
    """Each run is timed next to one of the peer's, since the machine's speed drifts."""
    pulses, peak = signal_of("pulses", PEER_ROWS * 100), peak_operations()
    piece, peer_rates = measure(pulses, "caltech", snr_db=60), []
    (folder / "filtered.toml").write_text(FILTERED + f"response = {RINGING.tolist()}")
    heading("Path", "Scene", "Rate", "Times PyLops", "SNR", "Share of the arithmetic limit")
    for name, (scene, samples, options, operations) in PATHS.items():
        device, truth = folder / "filtered.toml" if "filter" in name else "caltech", signal_of(scene, samples)
        capture = measure(truth, device, snr_db=60).astype(np.float32)
        np.save(folder / "short.npy", capture[:2048])
        np.save(folder / "long.npy", capture)
        os.environ["RMPI_LANES"] = "8" if "eight lanes" in name else ""
        flags = "--device", device, "-o", folder / "out.zarr", "--overwrite", *options
        run("reconstruct", folder / "short.npy", *flags)  # fills the cache of compiled kernels
        pairs = [
            (samples / run("reconstruct", folder / "long.npy", *flags)[0], pylops_fista(pulses, piece)[0])
            for _ in range(1 if "best" in name else 3)
        ]
        (rate, peer_rate), store = np.median(pairs, 0), open_store(folder / "out.zarr")
        calls = (store.records()["tuning_calls"] + store.records()["operator_calls"]).mean()
        share = f"{operations * calls * rate / peak:.0%}" if operations else ""
        row(
            name,
            f"`{scene}`",
            f"{rate / 1e6:.2f} MS/s",
            f"{rate / peer_rate:.0f}",
            f"{snr_db(truth, store.read()):.1f} dB",
            share,
        )
        peer_rates.append(peer_rate)
    row(
        "PyLops FISTA",
        "`pulses`",
        f"{np.median(peer_rates) / 1e6:.3f} MS/s",
        1,
        f"{pylops_fista(pulses, piece)[1]:.1f} dB",
        "",
    )
    print(f"\nThe limit is {peak / 1e9:.0f} GFLOP/s, and the kernels use {register_lanes()} lanes.")


def devices() -> None:
    heading("Device, at 12.5x", "Time per sample", "Relative time", "SNR")
    first = None
    for name, (fields, is_complex) in DEVICES.items():
        device = load_device(fields)
        truth = make_scene("pulses", is_complex=is_complex).between(0, SHORTER // device.block_size * device.block_size)
        capture = measure(truth, device, snr_db=60)
        cost = math.inf
        for _ in range(3):  # the least, since the first may compile and any may be disturbed
            began = time.perf_counter()
            blocks = [block.signal for block in reconstruct_blocks(capture, device=device, workers=1)]
            cost = min(cost, (time.perf_counter() - began) / len(truth))
        first = first or cost
        row(name, f"{cost * 1e9:.0f} ns", f"{cost / first:.1f}", f"{snr_db(truth, np.concatenate(blocks)):.1f} dB")


def sweep() -> None:
    """With every cell awake."""
    device, atom = load_device("caltech"), 1024
    capture = measure(make_scene("pulses").between(0, 75_200), device, snr_db=60)
    window = Window(device.sensing(capture, 0, np.dtype(np.float32)), 0, slice(None))
    sweeper = FallingThreshold(Plan(device, Settings(), False).scope, "gabor").begin(True).sweeper
    solve = sweeper.begin(window, Choice(atom, 2.6, "wide")).glance(3)
    solve._table[cell_table.AWAKE], solve._table[cell_table.AWAKE_SUM] = 1, np.arange(window.cells + 1)
    frame = 2 * transform_operations(atom, 1.6) + 24
    steps = {
        "Transforms and shrinkage": (lambda: solve._shrink(0, 2.6, 0.45), frame),
        "Measuring": (solve._forward, 16),
        "Its adjoint": (solve._adjoint, 16),
        "Step control": (lambda: solve._adapt(0, 0, 1, 0.5), 1.2),
        "Relaxation and momentum": (lambda: solve._relax(0), 7),
    }
    heading("Step of an iteration", "Time per sample", "Operations per sample", "GFLOP/s")
    for name, (step, operations) in steps.items():
        cost = least_seconds(step, 500) / window.samples * 1e9
        row(name, f"{cost:.2f} ns", f"{operations:.0f}", f"{operations / cost:.0f}")


def small_things() -> None:
    x = np.random.default_rng(0).standard_normal(1 << 20, np.float32)
    transforms = [least_seconds(lambda f=f: f(x), 30) for f in (walsh_hadamard, scipy.fft.rfft)]
    commands = ([RMPI, "--help"], [sys.executable, "-c", "import numpy"])
    starts = [least_seconds(lambda c=c: subprocess.run(c, stdout=subprocess.DEVNULL, check=True), 10) for c in commands]
    heading("Ours", "Time", "Beside", "Time")
    row(
        "Walsh-Hadamard transform of 2^20",
        f"{transforms[0] * 1e3:.2f} ms",
        "`scipy.fft.rfft`",
        f"{transforms[1] * 1e3:.2f} ms",
    )
    row("`rmpi --help`", f"{starts[0] * 1e3:.0f} ms", '`python -c "import numpy"`', f"{starts[1] * 1e3:.0f} ms")


if __name__ == "__main__":
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as scratch:
        paths(Path(scratch))
    for table in (devices, sweep, small_things):
        print()
        table()
