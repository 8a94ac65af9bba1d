"""The priors that the settings allow. The tuner chooses among them."""

from collections.abc import Callable
from typing import Any

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.recovery.settings import Settings
from rmpi_pipeline.recovery.shaped.coverage import Coverage
from rmpi_pipeline.recovery.shaped.patches import HaarWavelets, Patches
from rmpi_pipeline.recovery.shaped.pictures import OwnDictionary, Wavelets
from rmpi_pipeline.recovery.shaped.prior import Prior
from rmpi_pipeline.recovery.shaped.spectrum import Spectrum
from rmpi_pipeline.recovery.shaped.tones import MOST_POINTS, MOST_SAMPLES, DecayingTones
from rmpi_pipeline.recovery.shaped.variation import TotalVariation
from rmpi_pipeline.tomlfile import suggest

_EFFORTS = (0.5, 4.0)


def candidates(
    settings: Settings,
    framing: Framing,
    coverage: Coverage,
    is_complex: bool,
    solver: Any,
    dictionary: Callable[[int], Operator] | None,
) -> list[Prior]:
    """For pictures, the first two are the blend that serves where the data cannot decide."""
    effort = min(max(1 / max(settings.tolerance, 1e-9), _EFFORTS[0]), _EFFORTS[1])
    name = None if settings.dictionary == "auto" else settings.dictionary
    is_record = coverage.is_sampled and is_complex
    if settings.solver != "falling":
        may_be_record = coverage.is_sampled or is_complex or len(framing.shape) == 1
        return _for_method(solver or settings.solver, name, settings, effort, is_complex, may_be_record, dictionary)
    if dictionary:
        return [OwnDictionary(effort=effort, build=dictionary)]
    has_few_points = len(coverage.weights) <= MOST_POINTS and framing.size <= MOST_SAMPLES and framing.tiles == 1
    tones: list[Any] = [DecayingTones] * (coverage.is_sampled and has_few_points)
    if name is None:
        kinds: list[Any] = [] if is_record else [Patches, TotalVariation, HaarWavelets]
        return [kind(effort=effort) for kind in (*kinds, *(tones or [Spectrum]))]
    kind, _, family = name.partition(":")
    if kind == Wavelets.name or (kind == HaarWavelets.name and family):
        from rmpi_pipeline.dictionaries.wavelet import Wavelet

        Wavelet(2, family or Wavelets.family, 1)
        return [Wavelets(effort=effort, family=family or Wavelets.family)]
    if name == DecayingTones.name and not tones:
        raise InputError(
            f"dictionary {name!r} needs a mask of up to {MOST_POINTS} points in up to {MOST_SAMPLES:,} samples; "
            "use fourier"
        )
    named: dict[str, Any] = {
        each.name: each for each in (Patches, TotalVariation, HaarWavelets, Wavelets, DecayingTones, Spectrum)
    }
    if name not in named:
        raise InputError(f"dictionary {name!r} is not one for pictures or records; {suggest(name, named)}")
    return [named[name](effort=effort)]


def _for_method(
    method: Any, name: str | None, settings: Settings, effort: float, is_complex: bool, may_be_record: bool, own: Any
) -> list[Prior]:
    from rmpi_pipeline.dictionaries.wavelet import Wavelet
    from rmpi_pipeline.recovery.shaped.convex import DICTIONARIES, TOTAL_VARIATION, LeastL1
    from rmpi_pipeline.solvers.methods import table

    entry = table.find_method(method, "solver")
    if name is None:
        names = [
            TOTAL_VARIATION if table.ANALYSIS in entry.handles else "wavelet",
            "fourier" if may_be_record and table.COMPLEX in entry.handles else "dct",
        ]
    elif name.startswith("wavelet:"):
        names = [name]
        Wavelet(2, name.partition(":")[2], 1)
    elif own or name in DICTIONARIES:
        names = [name]
    else:
        raise InputError(f"dictionary {name!r} does not suit solver {entry.name!r} here; {suggest(name, DICTIONARIES)}")
    needs = {table.COMPLEX: is_complex or "fourier" in names, table.ANALYSIS: TOTAL_VARIATION in names}
    table.check_pairing(entry, {need for need, is_needed in needs.items() if is_needed})
    return [
        LeastL1(
            effort=effort, method=method, dictionary=each, own_dictionary=own, max_iterations=settings.max_iterations
        )
        for each in names
    ]
