"""Accuracy and speed of `interpolate` on field data, against linear interpolation and PyLops' windowed f-k.

python benchmarks/seismic.py FOLDER          # SEG-Y, SU or .npy files without missing traces
python benchmarks/seismic.py FOLDER --raw    # whole raw gathers, scored before and after an AGC
"""

import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pylops
from pylops.signalprocessing import FFT2D, Patch2D, patch2d_design
from scipy.ndimage import median_filter, uniform_filter1d
from threadpoolctl import threadpool_limits

from rmpi_pipeline import RmpiWarning, interpolate, load_device

PATCH, OVERLAP = (32, 64), (16, 32)


def masks(count: int) -> dict[str, np.ndarray]:
    kept = {"random": 1 / 2, "jittered": 1 / 3, "regular": 1 / 2}
    fields = {"kind": "mask", "nyquist_rate": 1.0}
    return {
        f"{pattern} {fraction:.0%}": load_device(fields | {"pattern": pattern, "fraction": fraction}).trace_mask(count)
        for pattern, fraction in kept.items()
    }


def snr_db(truth: np.ndarray, found: np.ndarray) -> float:
    return float(20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - found)))


def pylops_fk(holed: np.ndarray, live: np.ndarray, fraction: float) -> np.ndarray:
    """100 iterations of FISTA in single precision, at a step that needs no search."""
    padded = np.pad(holed, [(0, -size % hop) for size, hop in zip(holed.shape, OVERLAP, strict=True)])
    transform = FFT2D(PATCH, nffts=(64, 64), real=True, engine="scipy", dtype="float32")
    coefficients = patch2d_design(padded.shape, PATCH, OVERLAP, transform.dimsd)[1]
    frame = Patch2D(transform.H, coefficients, padded.shape, PATCH, OVERLAP, transform.dimsd, tapertype="hanning")
    keep = pylops.Restriction(padded.shape, np.flatnonzero(live), axis=0, dtype="complex64")
    sensing, data = keep @ frame, padded[np.flatnonzero(live)].ravel().astype(np.complex64)
    weight = 2 * fraction * float(abs(sensing.rmatvec(data)).max())
    solution = pylops.optimization.sparsity.fista(sensing, data, niter=100, eps=weight, alpha=1.0, tol=0)[0]
    return frame.matvec(solution).real.reshape(padded.shape)[: len(holed), : holed.shape[1]]


def middle(data: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    starts = [max(0, (size - wanted) // 2) for size, wanted in zip(data.shape, shape, strict=True)]
    part = data[tuple(slice(start, start + wanted) for start, wanted in zip(starts, shape, strict=True))]
    return (part / part.std()).astype(np.float32)


def ours(truth: np.ndarray, live: np.ndarray, **options: object) -> tuple[float, float | None, float]:
    """True SNR, estimated SNR and CPU seconds."""
    began = time.process_time()
    result = interpolate(truth * live[..., None], workers=1, **options)
    return snr_db(truth[~live], result.signal[~live]), result.estimated_snr_db, time.process_time() - began


def line_rows(name: str, truth: np.ndarray) -> None:
    for pattern, live in masks(len(truth)).items():
        peer, began = [], time.process_time()
        for fraction in (1e-2, 3e-3):
            peer.append(snr_db(truth[~live], pylops_fk(truth * live[:, None], live, fraction)[~live]))
        peer_seconds = (time.process_time() - began) / len(peer)
        snr, estimate, seconds = ours(truth, live)
        others = [ours(truth, live, method="linear")[0]]
        scores = " | ".join(f"{score:.1f}" for score in (max(peer), *others, snr, estimate))
        print(f"| {name} | {pattern} | {scores} | {seconds:.1f} s | {peer_seconds / seconds:.1f}x |", flush=True)


def volume_rows(name: str, truth: np.ndarray) -> None:
    for pattern, live in masks(truth[..., 0].size).items():
        live = live.reshape(truth.shape[:2])
        runs = [ours(truth, live, **options) for options in ({"method": "linear"}, {"by_line": True}, {})]
        scores = " | ".join(f"{run[0]:.1f}" for run in runs)
        print(f"| {name} | {pattern} | {scores} | {runs[2][1]:.1f} | {runs[2][2]:.0f} s |", flush=True)


def raw_rows(name: str, truth: np.ndarray) -> None:
    """Each score is raw, and then under an AGC made from the complete gather, which boosts no lone weak trace."""
    level = np.sqrt(np.maximum(uniform_filter1d(truth.astype(float) ** 2, truth.shape[1] // 8), 0))
    level += 0.05 * np.median(level[level > 1e-9 * level.max()])
    gain, each = 1 / np.maximum(level, median_filter(level, (5, 1), mode="mirror")), np.arange(len(truth))
    patterns = {
        "random 50%": masks(len(truth))["random 50%"],
        "all but 10 in a row": abs(each - len(truth) // 3 - 4.5) > 5,
    }
    for pattern, live in patterns.items():
        results = [interpolate(truth * live[:, None], workers=1, method=method) for method in ("linear", "auto")]
        scores = [[snr_db((truth * g)[~live], (result.signal * g)[~live]) for g in (1, gain)] for result in results]
        scores.append([results[1].estimated_snr_db, results[1].estimated_gained_snr_db])
        print(f"| {name} | {pattern} |", *(f"{raw:.1f}, {gained:.1f} |" for raw, gained in scores), flush=True)


def main(folder: Path, is_raw: bool) -> None:
    data = {path.stem: interpolate(path, method="linear").signal for path in sorted(folder.iterdir())}
    ours(np.random.default_rng(0).random((16, 32), np.float32), np.arange(16) % 3 > 0)  # loads the kernels
    if is_raw:
        print("| Data | Kept | linear | auto | Estimate |\n" + "|---" * 5 + "|")
        for name, gather in data.items():
            raw_rows(name, gather)
        return
    print("| Data | Kept | PyLops f-k | linear | auto | Estimate | Time | Speed-up |")
    print("|---" * 8 + "|")
    for name, section in data.items():
        if section.ndim == 2:
            line_rows(name, middle(section, (192, 512)))
    print("\n| Data | Kept | linear | auto, by line | auto, 3-D | Estimate | Time |\n" + "|---" * 7 + "|")
    for name, volume in data.items():
        if volume.ndim == 3:
            volume_rows(name, middle(volume, (32, 128, 512)))


if __name__ == "__main__":
    with threadpool_limits(1), warnings.catch_warnings(action="ignore", category=RmpiWarning):
        main(Path(sys.argv[1]), "--raw" in sys.argv)
