"""The dictionaries that `--dictionary` names, as operators for the l1 methods."""

import math

import numpy as np

from rmpi_pipeline import dictionaries
from rmpi_pipeline.dictionaries.time_frames import WAVELET_LEVELS
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.mask import Mask
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.recovery.names import (
    GABOR,
    IMPULSES,
    OCTAVES,
    TOTAL_VARIATION,
    by_coefficient,
    parts_of_name,
    scales_around,
)
from rmpi_pipeline.recovery.recipe import Sweeps

_OCTAVE_WEIGHT = 0.6


def frame_for(name: str, problem: WindowProblem, atom: int) -> tuple[Operator, np.ndarray | None]:
    """A Parseval frame or the differences' adjoint, and flat weights for its coefficients if they differ."""
    if name == TOTAL_VARIATION:
        return dictionaries.Differences(problem.length).H, None
    members = [member for part in parts_of_name(name) for member in _members(*part, problem, atom)]
    frame = members[0] if len(members) == 1 else dictionaries.Union(members)
    if "wavelet" not in name:
        return frame, None
    # Beside sinusoids, cheap coarse wavelets would soak up measurements of tones that they cannot represent.
    octave_weight = _OCTAVE_WEIGHT if all("wavelet" in part for part in name.split("+")) else 1.0
    parts = (np.broadcast_to(_weights(member, octave_weight), member.input_shape) for member in members)
    weights = np.concatenate([part.ravel() for part in parts])
    return frame, (weights / weights.max()).astype(problem.data.real.dtype)


def _weights(member: Operator, octave_weight: float) -> np.ndarray | float:
    """Each atom's length, and less for a coarse wavelet, where a piecewise-smooth signal has its energy."""
    if isinstance(member, dictionaries.UndecimatedWavelet):
        return member.atom_norms * octave_weight ** OCTAVES[:, None]
    if isinstance(member, dictionaries.Wavelet):
        return by_coefficient(octave_weight**OCTAVES, member.input_shape[0])
    return math.sqrt(math.prod(member.output_shape) / math.prod(member.input_shape))


def _members(kind: str, family: str, problem: WindowProblem, atom: int) -> list[Operator]:
    length, is_complex = problem.length, problem.is_complex
    if family:
        return [
            (dictionaries.Wavelet if kind == "wavelet" else dictionaries.UndecimatedWavelet)(
                length, family, WAVELET_LEVELS
            )
        ]
    if kind == IMPULSES:
        return [Mask(length, np.arange(length))]
    if kind == "dct":
        return [dictionaries.Dct(length)]
    if kind == "fourier":
        return [dictionaries.Fourier(length, is_complex=is_complex)]
    overlap = Sweeps.short_overlap if problem.is_brief else Sweeps.long_overlap
    return [
        dictionaries.SlidingGabor(length, each, overlap=overlap, is_complex=is_complex)
        for each in ([atom] if kind == GABOR else scales_around(atom))
    ]
