"""A tight Gabor frame's tables, and its kernels bound to them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.kernels import plain
from rmpi_pipeline.kernels.compiled import LANES, Kernel, aligned, aligned_zeros

SHORTEST_COMPILED_ATOM = 128

_analyse, _synthesise, _shrink = (Kernel("gabor", name) for name in ("analyse", "synthesise", "shrink"))


def is_compiled(atom: int) -> bool:
    return atom >= SHORTEST_COMPILED_ATOM and not atom & (atom - 1)


class GaborTransform:
    """Frames of `atom` samples every `hop`, on signals held as one or two real planes, (planes, length).

    It is Parseval wherever a sample has all its frames. Single precision with a power-of-two atom is compiled.
    """

    def __init__(self, atom: int, hop: int, planes: int, dtype: np.dtype) -> None:
        self.atom, self.hop, self.planes, self.dtype = atom, hop, planes, dtype
        self.bins = atom * planes // 2
        self.is_compiled = dtype == np.float32 and is_compiled(atom)
        # The compiled kernels order the bins their own way, so they are used all together or not at all.
        self.is_compiled = self.is_compiled and all(kernel.is_available for kernel in (_analyse, _synthesise, _shrink))
        self.taper = tight_taper(atom, hop) / np.sqrt(self.bins)
        if self.is_compiled:
            twiddles, self._positions = fft_tables(self.bins)
            self._tables = aligned(np.concatenate([taper_table(self.taper, planes), twiddles]))
        # In cycles a sample. Above one half, a real signal's bin is the mirror image of an odd one below.
        spacing = 2 if self.is_compiled and planes == 1 else 1
        self.frequencies = (spacing * np.arange(self.bins) + 0.5 * (planes == 1)) / atom

    def analyse(self, x: np.ndarray) -> np.ndarray:
        """Complex (frames, bins), from every whole frame of `x`."""
        frames = (x.shape[1] - self.atom) // self.hop + 1
        if not self.is_compiled:
            return plain.analyse(x, self.taper.astype(x.dtype), self.hop * np.arange(frames))
        coefficients = np.empty((frames, self.bins), np.complex64)
        _analyse(*self._leading(x), coefficients.view(np.float32), frames)
        return coefficients

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The adjoint of `analyse`."""
        frames = len(coefficients)
        x = aligned_zeros((self.planes, (frames - 1) * self.hop + self.atom), self.dtype)
        if self.is_compiled:
            _synthesise(*self._leading(x), np.ascontiguousarray(coefficients).view(np.float32), frames)
        else:
            plain.synthesise(x, self.taper, self.hop * np.arange(frames), coefficients)
        return x

    def bind_shrink(self, x: np.ndarray, *arguments: Any) -> Callable[..., None]:
        """`plain.shrink` or its compiled twin, on `x` and the arguments from `out` on."""
        if self.is_compiled:
            return _shrink.bind(*self._leading(x), *arguments)
        return functools.partial(plain.shrink, x, self.taper, self.hop, *arguments)

    def _leading(self, x: np.ndarray) -> tuple[Any, ...]:
        second = x.shape[1] if self.planes == 2 else self.bins
        scratch = aligned_zeros(7 * self.bins + 20 * LANES)  # as `loops.fft.part` divides it
        return x, second, self.bins, self.hop, self._tables, self._positions, scratch


gabor_transform = functools.lru_cache(maxsize=32)(GaborTransform)


def tight_taper(atom: int, hop: int) -> np.ndarray:
    """Its squares, shifted by every multiple of `hop`, sum to one. More overlap allows lower side lobes."""
    exponent = np.interp(atom / hop, (4 / 3, 2, 4), (1, 1.5, 2))
    bump = np.sin(np.pi * (np.arange(atom) + 0.5) / atom) ** exponent
    phase = np.arange(atom) % hop
    return bump / np.sqrt(np.bincount(phase, bump**2))[phase]


def taper_table(taper: np.ndarray, planes: int) -> np.ndarray:
    """The 2 x 2 matrix of each point, in the order that the outer pass reads them."""
    if planes == 2:
        entries = [taper, 0 * taper, 0 * taper, taper]
    else:
        early, late = np.split(taper, 2)
        angle = np.pi * np.arange(len(early)) / len(taper)
        entries = [early * np.cos(angle), -late * np.sin(angle), -early * np.sin(angle), -late * np.cos(angle)]
    return np.reshape(entries, (4, 4, -1, LANES)).transpose(2, 1, 0, 3).ravel()


def fft_tables(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The twiddles of each pass, and where the passes leave each row."""
    twiddles, positions, size = [], np.zeros(1, int), points
    while size > LANES:
        radix = 8 if size == 8 * LANES != points else min(4, size // LANES)
        turns = np.exp(
            -2j * np.pi / size * np.arange(size // radix).reshape(-1, 1, LANES) * np.arange(1, radix)[:, None]
        )
        twiddles.append(np.stack([turns.real, turns.imag], 2).ravel())
        size //= radix
        positions = (2 * size * np.arange(radix)[:, None] + positions).ravel()
    return np.concatenate(twiddles), positions.astype(np.int32)
