"""A tight Gabor frame's tables, and its kernels bound to them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from rmpi_pipeline.kernels import plain
from rmpi_pipeline.kernels.compiled import LANES, WIDE, Kernel, address, aligned, aligned_zeros
from rmpi_pipeline.kernels.machine_code import register_lanes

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
        return self.bind_analyse(x)()

    def bind_analyse(self, x: np.ndarray) -> Callable[[], np.ndarray]:
        frames = (x.shape[1] - self.atom) // self.hop + 1
        if not self.is_compiled:
            return lambda: plain.analyse(x, self.taper.astype(x.dtype), self.hop * np.arange(frames))
        kernel = _analyse.bind(*self.leading(x))

        def analyse() -> np.ndarray:
            pairs = np.empty((frames + 1, 2 * self.bins), np.float32)  # the shortest transform writes past the end
            kernel(address(pairs), frames)
            return pairs[:frames].view(np.complex64)

        return analyse

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """The adjoint of `analyse`."""
        frames = len(coefficients)
        x = aligned_zeros((self.planes, (frames - 1) * self.hop + self.atom), self.dtype)
        if self.is_compiled:
            if self.bins < LANES * WIDE:  # the kernel then reads past the end
                coefficients = aligned(coefficients, np.complex64)
            _synthesise(*self.leading(x), np.ascontiguousarray(coefficients).view(np.float32), frames)
        else:
            plain.synthesise(x, self.taper, self.hop * np.arange(frames), coefficients)
        return x

    def bind_shrink(self, x: np.ndarray, *arguments: Any) -> Callable[..., None]:
        """`plain.shrink` or its compiled twin, on `x` and the arguments from `out` on."""
        if self.is_compiled:
            return _shrink.bind(*self.leading(x), *arguments)
        return functools.partial(plain.shrink, x, self.taper, self.hop, *arguments)

    def leading(self, x: np.ndarray) -> tuple[Any, ...]:
        """The first arguments of every kernel that transforms `x`."""
        second = x.shape[1] if self.planes == 2 else self.bins
        scratch = aligned_zeros(7 * max(self.bins, LANES * WIDE) + 10 * WIDE)  # as `loops.fft.part` divides it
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
    return np.reshape(entries, (4, 4, -1, register_lanes())).transpose(2, 1, 0, 3).ravel()


def fft_tables(points: int) -> tuple[np.ndarray, np.ndarray]:
    """The twiddles of each pass, and where the passes leave each row."""
    twiddles, positions, size, halves = [], np.zeros(1, int), points, register_lanes() // LANES
    while size > LANES:
        radix = 8 if size == 8 * LANES != points else min(4, size // LANES)
        places = np.arange(size // radix).reshape(-1, 1, LANES * (halves if size == points else 1))
        turns = np.exp(-2j * np.pi / size * places * np.arange(1, radix)[:, None])
        twiddles.append(np.stack([turns.real, turns.imag], 2).ravel())
        starts = np.arange(0, radix, halves) if size == points else halves * np.arange(radix)
        size //= radix
        positions = (2 * size * starts[:, None] + positions).ravel()
    return np.concatenate(twiddles), np.resize(positions, max(len(positions), LANES)).astype(np.int32)
