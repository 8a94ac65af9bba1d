"""Regularisation of the synthetic land survey, against binned POCS and pydrr's 5-D damped rank reduction.

python benchmarks/seismic_5d.py BINS [best] [fast]    # 36 * BINS^2 output traces; pydrr runs at each setting named

The peers are given the true velocities for a moveout correction, and POCS stops at its best iteration.
They fill one patch of 12 x 12 bins in the middle, which holds the obstacle; all three are scored there.
pydrr's settings were tuned against the truth of that patch at BINS = 53.
"""

import contextlib
import io
import itertools
import resource
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import segyio
from threadpoolctl import threadpool_limits

from rmpi_pipeline import interpolate, open_store
from rmpi_pipeline.seismic.land_survey import BIN, SAMPLES, LandSurvey, rms_velocity
from rmpi_pipeline.seismic.methods.moveout import Moveout
from rmpi_pipeline.seismic.synthetic import SAMPLE_INTERVAL

PATCH, OFFSETS, TOP_HZ = 12, np.arange(-500, 501, 200.0), 55
SPACE = (0, 1, 2, 3)
TIME_WINDOWS = [slice(first, first + 64) for first in (36, 68, 100)]  # the samples that hold the flattened reflections


class RankReduction(NamedTuple):
    rank: int
    iterations: int
    band_hz: tuple[float, float]
    offset_windows: list[slice]  # along each of the two axes
    damping: float = 2
    relaxation: float = 2.6  # pydrr's `a`; above 1 it speeds convergence, and by 3.5 it diverges


PYDRR = {
    "best": RankReduction(7, 50, (0, 52), [slice(0, 6)]),
    "fast": RankReduction(3, 25, (4, 45), [slice(0, 3), slice(3, 6)]),
}


def moveout(offsets: np.ndarray) -> Moveout:
    slowness = 1 / (rms_velocity(SAMPLE_INTERVAL * np.arange(SAMPLES)) * SAMPLE_INTERVAL)
    return Moveout(abs(offsets), 0, 0, slowness, 10)


def binned(path: Path, axes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the corrected traces in each bin, and which bins have one."""
    with segyio.open(path, ignore_geometry=True) as file:
        sx, sy, gx, gy = (file.attributes(byte)[:] / 100 for byte in (73, 77, 81, 85))
        places = (sx + gx) / 2, (sy + gy) / 2, gx - sx, gy - sy
        bins = np.rint([(at - axis[0]) / (axis[1] - axis[0]) for at, axis in zip(places, axes, strict=True)]).astype(
            int
        )
        inside = np.flatnonzero(((bins >= 0) & (bins < [[len(axis)] for axis in axes])).all(0))
        traces = np.array([file.trace[number] for number in inside.tolist()])
    total, fold = np.zeros((*map(len, axes), SAMPLES), np.float32), np.zeros(tuple(map(len, axes)), np.float32)
    np.add.at(total, tuple(bins[:, inside]), moveout(np.hypot(*places[2:])[inside]).flatten(traces, inside >= 0))
    np.add.at(fold, tuple(bins[:, inside]), 1)
    return total / np.maximum(fold, 1)[..., None], fold > 0


def pocs(stack: np.ndarray, live: np.ndarray) -> Iterator[np.ndarray]:
    """A falling threshold on each frequency's wavenumbers, stopped after each ten of 100 steps."""
    padding = [(0, size // 2) for size in live.shape]
    known = np.pad(scipy.fft.rfft(stack)[..., : int(TOP_HZ * SAMPLES * SAMPLE_INTERVAL)], [*padding, (0, 0)])
    is_known, guess = np.pad(live, padding)[..., None], known
    top = abs(scipy.fft.fftn(known, axes=SPACE)).max()
    for step, share in enumerate(np.geomspace(0.9, 0.01, 100).tolist(), 1):
        spectrum = scipy.fft.fftn(np.where(is_known, known, guess), axes=SPACE)
        guess = scipy.fft.ifftn(spectrum * (abs(spectrum) > top * share), axes=SPACE)
        if step % 10 == 0:
            yield scipy.fft.irfft(guess[tuple(map(slice, live.shape))], SAMPLES)


def rank_reduction(stack: np.ndarray, live: np.ndarray, settings: RankReduction) -> Iterator[np.ndarray]:
    """pydrr has no windows of its own in 5-D, so they are cut and merged here."""
    np.complex_, np.mat = np.complex128, np.asmatrix  # pydrr predates NumPy 2
    from pydrr import drr5drecon

    rank, iterations, band_hz, offset_windows, damping, relaxation = settings
    weights = np.r_[np.full(iterations - 2, relaxation), 1, 0.5]  # the last step denoises the recorded traces
    total, cover = np.zeros_like(stack), np.full_like(stack, 1e-9)
    for hx, hy, times in itertools.product(offset_windows, offset_windows, TIME_WINDOWS):
        data = np.moveaxis(stack[..., hx, hy, times], -1, 0)
        mask, taper = np.broadcast_to(live[..., hx, hy], data.shape).astype(float), np.hanning(len(data) + 2)[1:-1]
        with contextlib.redirect_stdout(io.StringIO()):
            filled = drr5drecon(data, mask, *band_hz, SAMPLE_INTERVAL, rank, damping, iterations, mode=1, a=weights)
        total[..., hx, hy, times] += taper * np.moveaxis(filled, 0, -1)
        cover[..., hx, hy, times] += taper
    yield total / cover


def true_traces(survey: LandSurvey, rows: slice, columns: slice) -> np.ndarray:
    along = BIN * np.arange(survey.bins)
    mx, my, hx, hy = np.meshgrid(along[rows], along[columns], OFFSETS, OFFSETS, indexing="ij")
    return survey.wavefield((mx + 1j * my).ravel(), (hx + 1j * hy).ravel())


def whole_snr(survey: LandSurvey, signal: Any) -> float:
    energy = error = 0.0
    for first in range(0, survey.bins, PATCH):
        rows = slice(first, first + PATCH)
        truth = true_traces(survey, rows, slice(None))
        energy += np.square(truth).sum(dtype=float)
        error += np.square(truth - signal[rows].reshape(truth.shape)).sum(dtype=float)
    return 10 * np.log10(energy / error)


def main(bins: int, settings: dict[str, RankReduction], folder: Path) -> None:
    survey, middle = LandSurvey(bins), slice((bins - PATCH) // 2, (bins + PATCH) // 2)
    recorded, axes = survey.write(folder / "in.sgy"), [BIN * np.arange(bins)[middle]] * 2 + [OFFSETS] * 2
    hx, hy = (along.ravel() for along in np.meshgrid(*axes, indexing="ij")[2:])
    truth = true_traces(survey, middle, middle)

    def row(name: str, found: np.ndarray, seconds_per_trace: float, note: str = "") -> None:
        snr = 20 * np.log10(np.linalg.norm(truth) / np.linalg.norm(truth - found.reshape(truth.shape)))
        print(f"| {name} | {snr:.1f} dB | {1e3 * seconds_per_trace:.1f} ms | {note} |", flush=True)

    began = time.process_time()
    result = interpolate(folder / "in.sgy", folder / "out.zarr", onto=survey.onto, workers=1)
    seconds, peak = time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(
        f"{recorded:,} traces to {result.traces:,}\n| Method | SNR | CPU time per output trace | |\n" + "|---" * 4 + "|"
    )
    note = f"estimate {result.estimated_snr_db:.1f} dB, {result.suspect_traces} suspects, {peak:.0f} MB"
    signal = open_store(folder / "out.zarr").signal
    row("--onto", signal[middle, middle], seconds / result.traces, note)
    print(f"| --onto, the whole grid | {whole_snr(survey, signal):.1f} dB | | {seconds:.0f} s in all |", flush=True)
    stack, live = binned(folder / "in.sgy", axes)
    peers = {"binned POCS": pocs(stack, live)} | {
        f"pydrr, {name}": rank_reduction(stack, live, each) for name, each in settings.items()
    }
    for name, estimates in peers.items():
        began, scored = time.process_time(), []
        for flat in estimates:
            seconds = time.process_time() - began
            found = np.nan_to_num(moveout(hx + 1j * hy).restore(flat.reshape(truth.shape), np.ones(len(truth), bool)))
            scored.append((np.linalg.norm(truth - found), seconds, found))
        _, seconds, found = min(scored, key=lambda each: each[0])
        row(name, found, seconds / len(truth))


if __name__ == "__main__":
    with threadpool_limits(1), tempfile.TemporaryDirectory() as temporary:
        main(int(sys.argv[1]), {word: PYDRR[word] for word in sys.argv[2:]}, Path(temporary))
