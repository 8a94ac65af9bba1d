"""The default reconstructor on one core: beside PyLops, across devices and presets, and where a sweep's time goes.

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
import scipy.fft
from papers_common import heading, row, snr_db
from scaling import RMPI, run
from stream_solvers import pylops_fista

from rmpi_pipeline import load_device, make_scene, measure, open_store, reconstruct_blocks
from rmpi_pipeline.kernels.hadamard import walsh_hadamard
from rmpi_pipeline.recovery.default import FallingThreshold
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.window import Window
from rmpi_pipeline.stream.plan import Plan

SAMPLES, SHORTER = 16_384_000, 12 << 20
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


def least_seconds(function: Callable[[], object], repeats: int) -> float:
    return min(timeit.repeat(function, number=1, repeat=repeats))


def presets(folder: Path) -> None:
    truth = make_scene("pulses").between(0, SAMPLES)
    capture = measure(truth, "caltech", snr_db=60).astype(np.float32)
    np.save(folder / "short.npy", capture[:512])
    np.save(folder / "long.npy", capture)
    flags = "--device", "caltech", "-o", folder / "out.zarr", "--overwrite"
    run("reconstruct", folder / "short.npy", *flags)  # fills the cache of compiled kernels
    peer_rate, peer_snr = max(pylops_fista(truth, capture) for _ in range(3))
    heading("Reconstructor", "Rate", "Over PyLops", "SNR", "Tuning's share of the sweeps")
    row("PyLops FISTA", f"{peer_rate / 1e6:.3f} MS/s", 1, f"{peer_snr:.1f} dB", "")
    for config, repeats in (("fast", 3), ("default", 3), ("best", 1)):
        rate = SAMPLES / min(
            run("reconstruct", folder / "long.npy", *flags, "--config", config)[0] for _ in range(repeats)
        )
        store = open_store(folder / "out.zarr")
        tuning, solving = (store.records()[name].sum() for name in ("tuning_calls", "operator_calls"))
        figures = f"{rate / 1e6:.2f} MS/s", f"{rate / peer_rate:.0f}", f"{snr_db(truth, store.read()):.1f} dB"
        row(f"`{config}`", *figures, f"{tuning / (tuning + solving):.0%}")


def devices() -> None:
    heading("Device, at 12.5x", "Time a sample", "Over the first", "SNR")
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
    """Arithmetic is counted by the usual 5 n log2 n of an FFT, and two operations an entry of a product."""
    device, atom = load_device("caltech"), 1024
    capture = measure(make_scene("pulses").between(0, 75_200), device, snr_db=60)
    window = Window(device.sensing(capture, 0, np.dtype(np.float32)), 0, slice(None))
    sweeper = FallingThreshold(Plan(device, Settings(), False).scope, "gabor").begin(True).sweeper
    solve = sweeper.begin(window, Choice(atom, 2.6, "wide")).run()
    bins = atom // 2
    frame = bins * (2 * (5 * np.log2(bins) + 6) + 30) / solve._frame.hop  # two tapered transforms, and the gains
    steps = {
        "Transforms and shrinkage": (lambda: solve._shrink(0, 2.6, 0.45), frame),
        "Measuring": (solve._forward, 16),
        "Its adjoint": (solve._adjoint, 16),
        "Step control": (lambda: solve._adapt(0, 0, 1, 0.5), 1.2),
        "Relaxation and momentum": (lambda: solve._relax(0), 7),
    }
    heading("Step of a sweep", "Time a sample", "Operations a sample", "GFLOP/s")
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
        presets(Path(scratch))
    for table in (devices, sweep, small_things):
        print()
        table()
