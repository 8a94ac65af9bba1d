"""The names that `--dictionary` takes, and the frame that the default reconstructor uses for each."""

import functools
from collections.abc import Callable

import numpy as np

from rmpi_pipeline import dictionaries
from rmpi_pipeline.dictionaries.frame import Frame, OperatorFrame, SumFrame
from rmpi_pipeline.dictionaries.sliding_gabor import GaborFrame
from rmpi_pipeline.dictionaries.time_frames import (
    WAVELET_LEVELS,
    ImpulseFrame,
    TotalVariationFrame,
    WaveletFrame,
    require_orthogonal,
)
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.kernels.gabor import SHORTEST_COMPILED_ATOM
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.recovery.recipe import Sweeps
from rmpi_pipeline.recovery.reconstructor import Choice
from rmpi_pipeline.tomlfile import suggest

AUTO, GABOR, IMPULSES, TOTAL_VARIATION = "auto", "gabor", "impulses", "total-variation"
WAVELETS = {"wavelet": "sym8", "undecimated-wavelet": "sym4"}  # with the default family of each
# In the order that a sum shrinks them. Gabor atoms come last, or they would take the low frequencies of steps for good.
KINDS = (TOTAL_VARIATION, *WAVELETS, IMPULSES, "dct", "fourier", "multiscale-gabor", GABOR)
OCTAVES = np.r_[WAVELET_LEVELS, WAVELET_LEVELS - 1 : -1 : -1]  # of each wavelet band below the finest, coarsest first


def parts_of_name(name: str) -> list[tuple[str, str]]:
    """The kind and the wavelet family of each part. Parts are joined by +, and a family follows as in wavelet:db4."""
    parts = []
    for part in name.split("+"):
        kind, has_family, family = part.partition(":")
        if kind not in KINDS:
            raise InputError(
                f"dictionary {kind!r} is unknown; {suggest(kind, KINDS if '+' in name else (AUTO, *KINDS))}"
            )
        if has_family and kind not in WAVELETS:
            raise InputError(f"dictionary {part!r}: only a wavelet has a family; write {kind}")
        if has_family:
            require_orthogonal(family)
        parts.append((kind, family or WAVELETS.get(kind, "")))
    return parts


def scales_around(atom: int) -> list[int]:
    """The atoms of multiscale-gabor."""
    return sorted({max(atom // 4 // 8 * 8, 64), atom, 4 * atom})


def by_coefficient(by_band: np.ndarray, length: int) -> np.ndarray:
    """Values for the bands of an orthogonal wavelet basis, repeated for each of their coefficients."""
    return np.repeat(by_band, length >> np.minimum(OCTAVES + 1, WAVELET_LEVELS))


def frame_maker(overlap: float | None, is_complex: bool, is_atom_free: bool = False) -> Callable[[Choice], Frame]:
    """Keeps the dictionaries that are costly to build, so one thread at a time may use it."""

    def gabor(atom: int, choice: Choice) -> Frame:
        usual = Sweeps.short_overlap if atom <= Sweeps.longest_short_atom else Sweeps.long_overlap
        alternates = is_atom_free and SHORTEST_COMPILED_ATOM < atom <= Sweeps.longest_short_atom
        return GaborFrame(atom, overlap or usual, Sweeps.neighbourhoods[choice.neighbourhood], alternates)

    @functools.cache
    def plain(kind: str, family: str, octave: float) -> Frame:
        def operator(length: int) -> Operator:
            if kind == "wavelet":
                return dictionaries.Wavelet(length, family, WAVELET_LEVELS)
            return dictionaries.Dct(length) if kind == "dct" else dictionaries.Fourier(length, is_complex=is_complex)

        if kind == "wavelet":
            return OperatorFrame(operator, lambda length: by_coefficient(octave**OCTAVES, length))
        if kind == "undecimated-wavelet":
            return WaveletFrame(family, octave)
        return {IMPULSES: ImpulseFrame, TOTAL_VARIATION: TotalVariationFrame}.get(
            kind, lambda: OperatorFrame(operator)
        )()

    @functools.cache
    def frame(choice: Choice) -> Frame:
        # Beside sinusoids, cheap coarse wavelets would soak up measurements of tones that they cannot represent.
        members, is_all_wavelets = [], all(family for _, family in parts_of_name(choice.dictionary))
        for kind, family in sorted(parts_of_name(choice.dictionary), key=lambda part: KINDS.index(part[0])):
            if kind.endswith(GABOR):
                members += [
                    gabor(atom, choice) for atom in ([choice.atom] if kind == GABOR else scales_around(choice.atom))
                ]
            else:
                members.append(plain(kind, family, Sweeps.octave if is_all_wavelets else 1.0))
        return members[0] if len(members) == 1 else SumFrame(members)

    return frame
