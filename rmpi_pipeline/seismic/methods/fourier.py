"""Predicting traces from others at any positions, in up to four dimensions, by a sum of plane waves.

In each frame of time and at each frequency, the recorded values are y = A m + noise, where A evaluates the wavenumber
spectrum m at the exact positions. The estimate minimises |y - A m|^2 + noise * sum(|m|^2 / power), by conjugate
gradients: minimum weighted norm interpolation. Frequencies are solved in bands, from the lowest up. Each band starts
from the power found below it, stretched in proportion to frequency as a dip's wavenumber is, which tells events from
their aliases; it then learns its own power and noise.
"""

import math
from functools import lru_cache

import numpy as np
import scipy.fft

from rmpi_pipeline.seismic.methods.blend import Candidates, Estimate, Filler, MoveoutFinder
from rmpi_pipeline.seismic.methods.plane_waves import PlaneWaves
from rmpi_pipeline.seismic.methods.windows import sine_taper, time_scale

FRAME = 128  # samples, at the usual period
OVERLAP = 0.25
WIDEST_BAND, RELATIVE_BAND = 4, 0.25  # of frequencies that share one power spectrum: in bins, and of the dominant one
ROUNDS = 2
ITERATIONS = 10
NEGLIGIBLE_ENERGY = 1e-3  # frequencies above all but this share of the coherent energy are left out
LEAST_NOISE = 1e-4  # of the data's power
EXPONENT = 0.8  # of the power found, for the next round; under 1, since a fit exaggerates its own peaks
BLUR = 0.5  # wavenumbers
MEMORY = 0.2  # the say of the bands further below
FLOOR = 0.01  # the share of the power that is left for the unexpected
LINE_WINDOW = 32  # steps, within which events on a line are taken as straight
BATCH = 2**15  # wavenumbers in all, of the frames that are solved together


def fourier_candidates(positions: np.ndarray, period: float, moveout: MoveoutFinder | None, blends: bool) -> Candidates:
    def filler(window: float) -> Filler:
        def fill(values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> Estimate:
            return Estimate(_fill_in_windows(values, positions, known, wanted, period, window))

        return fill

    window = LINE_WINDOW if positions.shape[1] == 1 else math.inf
    # Flat events carry further, as into the near offsets.
    return Candidates([filler(window)], [filler(1.5 * window)] if moveout else [], moveout, adds_neighbours=blends)


def _fill_in_windows(
    values: np.ndarray, positions: np.ndarray, known: np.ndarray, wanted: np.ndarray, period: float, width: float
) -> np.ndarray:
    """Windows overlap by half along the first axis, and each has a say by the number of its known traces."""
    along = positions[:, 0] - positions[known | wanted, 0].min()
    span = along[known | wanted].max()
    if span <= 1.25 * width:
        return fill_fourier(values, positions, known, known | wanted, period)
    total, says = np.zeros_like(values), np.full(len(values), 1e-9, np.float32)
    for centre in np.linspace(width / 2, span - width / 2, math.ceil(2 * span / width) - 1):
        rows = np.flatnonzero((abs(along - centre) <= width / 2 + 1e-6) & (known | wanted))
        if known[rows].any():
            say = (known[rows].sum() * np.cos(np.pi * (along[rows] - centre) / (width + 1)) ** 2).astype(np.float32)
            total[rows] += say[:, None] * fill_fourier(values[rows], positions[rows], known[rows], rows >= 0, period)
            says[rows] += say
    return total / says[:, None]


def fill_fourier(
    values: np.ndarray, positions: np.ndarray, known: np.ndarray, wanted: np.ndarray, period: float
) -> np.ndarray:
    """The wanted rows of `values` (places, samples) from the known ones, and zero elsewhere."""
    starts, tapers = _frames(values.shape[1], FRAME * time_scale(period))
    length = tapers.shape[1]
    padded = scipy.fft.next_fast_len(length + round(period), real=True)
    frames = np.stack([values[known, start : start + length] for start in starts]) * tapers[:, None]
    spectra = scipy.fft.rfft(frames, padded)
    solver, batch = _Solver(positions, known, wanted), max(1, BATCH // math.prod(PlaneWaves(positions).shape))
    spectra, filled = spectra[..., : _bandwidth(spectra)], np.zeros_like(values)
    for first in range(0, len(starts), batch):
        chosen = slice(first, first + batch)
        predicted = scipy.fft.irfft(solver.predict(spectra[chosen], period / padded), padded)[..., :length]
        for start, frame in zip(starts[chosen], predicted * tapers[chosen, None], strict=True):
            filled[wanted, start : start + length] += frame
    return filled


def _frames(samples: int, longest: int) -> tuple[np.ndarray, np.ndarray]:
    """Where each frame starts, and tapers (frames, length) whose squares add up to one."""
    overlap = int(OVERLAP * longest)
    count = max(1, round((samples - overlap) / (longest - overlap)))
    length = math.ceil((samples - overlap) / count) + overlap
    starts, tapers = np.linspace(0, samples - length, count).astype(int), np.ones((count, length), np.float32)
    if count > 1:
        tapers[1:, :overlap], tapers[:-1, -overlap:] = np.split(sine_taper(2 * overlap), 2)
    covered = starts[:, None] + np.arange(length)
    return starts, tapers / np.sqrt(np.bincount(covered.ravel(), tapers.ravel() ** 2))[covered].astype(np.float32)


def _bandwidth(spectra: np.ndarray) -> int:
    """How many frequencies are worth solving. A flat floor under a clear peak is noise."""
    energy = (abs(spectra) ** 2).sum((0, 1), dtype=float)
    floor = 1.3 * np.quantile(energy, 0.1)
    total = np.cumsum(np.maximum(energy - floor, 0) if energy.max() > 4 * floor else energy)
    return int(np.searchsorted(total, (1 - NEGLIGIBLE_ENERGY) * total[-1])) + 1


@lru_cache(maxsize=512)
def _stretching(size: int, ratio: float) -> np.ndarray:
    """The matrix that moves power to `ratio` times its wavenumber, wrapping as aliases do, and blurs it."""
    wavenumbers = np.fft.fftfreq(size, 1 / size)
    distance = (wavenumbers[:, None] - ratio * wavenumbers + size / 2) % size - size / 2
    matrix = np.exp(-0.5 * (distance / BLUR) ** 2) * (abs(distance) < 6 * BLUR)
    return (matrix / matrix.sum(0)).astype(np.float32)


def _unit_sum(power: np.ndarray) -> np.ndarray:
    return power / power.sum(1, keepdims=True)


def _energy(values: np.ndarray) -> np.ndarray:
    """(frames, 1, 1)."""
    flat = values.reshape(len(values), 1, -1).view(np.float32)
    return flat @ flat.transpose(0, 2, 1) + np.float32(1e-20)


class _Solver:
    """Power is (frames, wavenumbers), and noise is (frames, 1, 1), relative to the signal."""

    def __init__(self, positions: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> None:
        self._waves = PlaneWaves(positions)
        self._sampler, self._reader = self._waves.sampler(known), self._waves.sampler(wanted)
        self._transposed, self._squares = self._sampler.T, self._waves.squared_wavenumbers().astype(np.float32)
        self._probe = np.exp(2j * np.pi * np.random.default_rng(0).random((int(known.sum()), 1))).astype(np.complex64)

    def predict(self, spectra: np.ndarray, relative_step: float) -> np.ndarray:
        """(frames, traces, frequencies), known to wanted. Frequencies are `relative_step` of the dominant one apart."""
        frames = len(spectra)
        predicted = np.zeros((frames, self._reader.shape[0], spectra.shape[2]), np.complex64)
        below, noise = np.zeros((frames, len(self._squares)), np.float32), np.full((frames, 1, 1), 0.1, np.float32)
        width = int(np.clip(round(RELATIVE_BAND / relative_step), 1, WIDEST_BAND))
        for first in range(0, spectra.shape[2], width):
            band, centre = spectra[..., first : first + width], first + width / 2
            level = np.sqrt((abs(band) ** 2).mean((1, 2), keepdims=True)) + np.float32(1e-12)
            # What the fit leaves of a column of pure noise shows how much of the real noise it has absorbed.
            data = np.concatenate([band / level, np.broadcast_to(self._probe, (*band.shape[:2], 1))], 2)
            below = self._stretched(below, min(centre / max(centre - width, 1), 2))
            gentle = self._gentle_dips(centre * relative_step)
            power = prior = _unit_sum(_unit_sum(below + np.float32(1e-20) * gentle) + FLOOR * gentle)
            model, residual = np.zeros((*power.shape, data.shape[2]), np.complex64), data
            for _ in range(ROUNDS):
                self._improve(model, residual, power, noise)
                kept = np.maximum((residual[..., -1:] * self._probe.conj()).real.mean((1, 2), keepdims=True), 0.05)
                share = np.clip((abs(residual[..., :-1]) ** 2).mean((1, 2), keepdims=True) / kept, LEAST_NOISE, 0.9)
                parts = model.view(np.float32)[..., :-2]
                found = self._stretched(np.einsum("fkc,fkc->fk", parts, parts), 1) ** EXPONENT
                power, noise = _unit_sum(found + np.float32(1e-20)) + FLOOR * prior, share / (1 - share)
            below = power / (1 + 10 * noise[:, 0]) + MEMORY * below
            predicted[..., first : first + width] = level * self._waves.forward(self._reader, model)[..., :-1]
        return predicted

    def _gentle_dips(self, relative_frequency: float) -> np.ndarray:
        """The power expected with no other evidence."""
        width = 0.02 + 0.1 * relative_frequency
        return _unit_sum((1 + self._squares[None] / width**2) ** -((1 + len(self._waves.shape)) / 2))

    def _stretched(self, power: np.ndarray, ratio: float) -> np.ndarray:
        shape, frames = self._waves.shape, len(power)
        for axis, size in enumerate(shape):
            after, matrix = math.prod(shape[axis + 1 :]), _stretching(size, ratio)
            power = matrix @ power.reshape(-1, size, after) if after > 1 else power.reshape(-1, size) @ matrix.T
        return power.reshape(frames, -1)

    def _improve(self, model: np.ndarray, residual: np.ndarray, power: np.ndarray, noise: np.ndarray) -> None:
        """Conjugate gradients on model / sqrt(power), in place. A frame's columns share their steps."""
        root = np.repeat(np.sqrt(power)[..., None], 2 * model.shape[2], 2)
        scaled, direction, last = model.view(np.float32), None, np.ones(1, np.float32)
        scaled /= root
        for _ in range(ITERATIONS):
            gradient = self._waves.adjoint(self._transposed, residual).view(np.float32)
            gradient *= root
            gradient -= noise * scaled
            size = _energy(gradient)
            if direction is not None:
                direction *= size / last
                gradient += direction
            direction, last = gradient, size
            image = self._waves.forward(self._sampler, (root * direction).view(np.complex64))
            step = size / (_energy(image) + noise * _energy(direction))
            scaled += step * direction
            residual -= step * image
        scaled *= root
