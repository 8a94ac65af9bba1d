"""The dictionaries that `--dictionary` names."""

import math

import numpy as np

from rmpi_pipeline import dictionaries
from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.recovery.convex.problem import WindowProblem
from rmpi_pipeline.tomlfile import suggest

TOTAL_VARIATION = "total-variation"
_WAVELETS = {"wavelet": "Wavelet", "undecimated-wavelet": "UndecimatedWavelet"}
FRAMES = ("gabor", "multiscale-gabor", *_WAVELETS, "dct", "fourier")
_WAVELET_LEVELS = 8  # a window's length is a multiple of 2^8
_OCTAVE_WEIGHT = 0.6
_SCALE_RATIO, _SHORTEST_ATOM = 4, 64


def check_dictionary(name: str) -> None:
    """A name is total-variation, or frames joined by +. A wavelet may name its family, as in wavelet:db4."""
    if name == TOTAL_VARIATION:
        return
    for part in name.split("+"):
        kind, has_family, family = part.partition(":")
        if kind == TOTAL_VARIATION:
            raise InputError(f"dictionary {name!r}: total-variation is not a frame; use it alone")
        if kind not in FRAMES:
            raise InputError(f"dictionary {kind!r} is unknown; {suggest(kind, (*FRAMES, TOTAL_VARIATION))}")
        if has_family and kind not in _WAVELETS:
            raise InputError(f"dictionary {part!r}: only a wavelet has a family; write {kind}")
        if has_family:
            dictionaries.Wavelet(2, family, 1)


def frame_for(name: str, problem: WindowProblem, atom: int) -> tuple[Operator, np.ndarray | None]:
    """A Parseval frame or the differences' adjoint, and flat weights for its coefficients if they differ."""
    if name == TOTAL_VARIATION:
        return dictionaries.Differences(problem.length).H, None
    members = [member for part in name.split("+") for member in _members(part, problem, atom)]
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
    octaves = np.r_[_WAVELET_LEVELS, _WAVELET_LEVELS - 1 : -1 : -1]  # below the finest band, coarsest first
    if isinstance(member, dictionaries.UndecimatedWavelet):
        return member.atom_norms * octave_weight ** octaves[:, None]
    if isinstance(member, dictionaries.Wavelet):
        return np.repeat(octave_weight**octaves, member.input_shape[0] >> np.minimum(octaves + 1, _WAVELET_LEVELS))
    return math.sqrt(math.prod(member.output_shape) / math.prod(member.input_shape))


def _members(part: str, problem: WindowProblem, atom: int) -> list[Operator]:
    kind, _, family = part.partition(":")
    if kind in _WAVELETS:
        options = {"wavelet": family} if family else {}
        return [getattr(dictionaries, _WAVELETS[kind])(problem.length, levels=_WAVELET_LEVELS, **options)]
    if kind == "dct":
        return [dictionaries.Dct(problem.length)]
    if kind == "fourier":
        return [dictionaries.Fourier(problem.length, is_complex=problem.is_complex)]
    if kind == "gabor":
        return [dictionaries.SlidingGabor(problem.length, atom, is_complex=problem.is_complex)]
    shorter = max(atom // _SCALE_RATIO // 8 * 8, _SHORTEST_ATOM)
    return [
        dictionaries.SlidingGabor(problem.length, length, is_complex=problem.is_complex)
        for length in sorted({shorter, atom, atom * _SCALE_RATIO})
    ]
