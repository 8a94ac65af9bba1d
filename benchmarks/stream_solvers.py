"""Every solver on a stream, as a whole process on one core, beside PyLops FISTA; and the dictionaries' SNRs.

python benchmarks/stream_solvers.py [SOLVER...]    # nesta and cgist by default
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pylops
import scipy.sparse
from papers_common import heading, row, snr_db
from scaling import run
from threadpoolctl import threadpool_limits

from rmpi_pipeline import open_store, reconstruct
from rmpi_pipeline.dictionaries import Gabor
from rmpi_pipeline.hardware.devices import load_device
from rmpi_pipeline.hardware.simulation.measure import measure
from rmpi_pipeline.hardware.simulation.scenes import make_scene
from rmpi_pipeline.operators import Matrix

SAMPLES, PEER_ROWS, ATOM, DEVICE = 4_096_000, 512, 1024, "caltech"
DICTIONARIES = ("gabor", "wavelet", "undecimated-wavelet", "total-variation")


def pylops_fista(truth: np.ndarray, capture: np.ndarray) -> tuple[float, float]:
    """Samples a CPU second and SNR of 200 single-precision iterations, on a piece that fits the cache."""
    device = load_device(DEVICE)
    length = PEER_ROWS * device.block_size
    blocks = device.chips_between(0, length).reshape(device.channels, PEER_ROWS, -1).transpose(1, 0, 2).astype(float)
    whiten = np.linalg.inv(np.linalg.cholesky(blocks @ blocks.transpose(0, 2, 1)))
    rows, frame = Matrix(scipy.sparse.block_diag((whiten @ blocks).astype(np.float32))), Gabor(length, ATOM)
    operator = (rows @ frame).to_pylops(np.float32)
    data = (whiten @ capture[:PEER_ROWS, :, None]).ravel().astype(np.complex64)
    weight, began = 0.02 * float(abs(operator.rmatvec(data)).max()), time.process_time()
    found = pylops.optimization.sparsity.fista(operator, data, niter=200, eps=weight, alpha=1.0, tol=0)[0]
    seconds = time.process_time() - began
    inside = slice(ATOM, length - ATOM)  # its frame wraps around
    return length / seconds, snr_db(truth[inside], frame.forward(found.reshape(frame.input_shape))[inside])


def speed(folder: Path, solvers: list[str]) -> None:
    truth = make_scene("pulses").between(0, SAMPLES)
    capture = measure(truth, DEVICE, snr_db=60)
    np.save(folder / "short.npy", capture[:PEER_ROWS])
    np.save(folder / "long.npy", capture)
    with threadpool_limits(1):
        peer_rate, peer_snr = pylops_fista(truth, capture)
    heading("Solver", "Rate", "Over PyLops", "SNR")
    row("PyLops FISTA", f"{peer_rate / 1e3:,.0f} kS/s", 1, f"{peer_snr:.1f} dB")
    for solver in solvers:
        flags = "--device", DEVICE, "-o", folder / "out.zarr", "--overwrite", "--workers", 1, "--solver", solver
        run("reconstruct", folder / "short.npy", *flags)  # fills the cache of compiled kernels
        rate = SAMPLES / run("reconstruct", folder / "long.npy", *flags)[1]
        snr = snr_db(truth, open_store(folder / "out.zarr").read())
        row(f"`{solver}`", f"{rate / 1e3:,.0f} kS/s", f"{rate / peer_rate:.0f}", f"{snr:.1f} dB")


def dictionaries() -> None:
    heading("Scene and device", *(f"`{name}`" for name in DICTIONARIES))
    for scene, device in (("steps", "caltech"), ("steps", "audio-4x"), ("ecg", "audio-4x")):
        truth = make_scene(scene).between(0, 64_000)
        capture = measure(truth, device, snr_db=60)
        signals = (reconstruct(capture, device=device, dictionary=name, workers=1).signal for name in DICTIONARIES)
        row(f"`{scene}`, `{device}`", *(f"{snr_db(truth, signal):.1f} dB" for signal in signals))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        speed(Path(scratch), sys.argv[1:] or ["nesta", "cgist"])
    print()
    dictionaries()
