"""The table of a signal's pulses."""

import csv
import dataclasses
import math
import os
from collections import Counter
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from rmpi_pipeline.atomic import atomic_output, check_output
from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.capture import open_capture
from rmpi_pipeline.formats.sigmf.metadata import DATA_SUFFIX, META_SUFFIX, partner
from rmpi_pipeline.formats.sigmf.writer import SigmfWriter
from rmpi_pipeline.hardware.simulation.signals import Pulse
from rmpi_pipeline.pulses.search import PassedOver, PulseSearch, search_pulses
from rmpi_pipeline.tomlfile import convert
from rmpi_pipeline.views.selection import StoreLike, as_store, first_sample, require_samples

_BLOCK = 1 << 20
_POOR_ROUGHNESS, _POOR_SHARE = 0.2, 0.25  # a plain pulse stays near 0.1 even in heavy noise


class PulseList(list[Pulse]):
    """`passed_over` counts the candidates that are not listed, by the reason."""

    def __init__(self, pulses: Iterable[Pulse] = (), passed_over: Iterable[str] = ()) -> None:
        super().__init__(pulses)
        self.passed_over = Counter(passed_over)


def worded(reasons: Counter[str]) -> str:
    total, each = reasons.total(), ", ".join(f"{count:,} {reason}" for reason, count in reasons.most_common())
    return f"passed over {total:,} candidate{'s' * (total != 1)}: {each}"


@dataclasses.dataclass(frozen=True)
class _Source:
    label: str
    read: Callable[[int, int], np.ndarray]
    length: int
    is_complex: bool
    sample_rate: float
    centre_frequency: float | None
    gaps: np.ndarray  # (n, 2)
    errors: tuple[np.ndarray, np.ndarray] = (np.zeros(1), np.zeros(1))  # each window's start, and its error's power
    origin: int = 0  # where the first sample lies in the stream

    def measured(self, start: int, stop: int) -> np.ndarray:
        """The samples, with NaN where none were measured."""
        samples = self.read(start, stop)
        samples = samples.astype(np.result_type(samples, np.float32))
        for first, last in self.gaps[(self.gaps[:, 1] > start) & (self.gaps[:, 0] < stop)]:
            samples[max(0, first - start) : last - start] = np.nan
        return samples

    def error_power(self, first: int, times: np.ndarray) -> np.ndarray:
        starts, powers = self.errors
        return powers[np.searchsorted(starts, first + times, "right") - 1]


def find_pulses(
    source: StoreLike | np.ndarray,
    output: str | os.PathLike[str] | None = None,
    *,
    sample_rate: float | None = None,
    window: int = 512,
    threshold_db: float = 16.0,
    dynamic_range_db: float = 26.0,
    min_amplitude: float = 0.0,
    min_width_s: float | None = None,
    max_width_s: float | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int | None], None] | None = None,
) -> PulseList:
    """The pulses of a store, or of a 1-D array with its `sample_rate`, in order of arrival.

    output: also write them, as .csv, or as the annotations of a .sigmf-meta recording of the signal.
    window: of the spectrogram in which pulses are detected, in samples.
    threshold_db: how far a pulse must stand above the background in that spectrogram.
    dynamic_range_db: how far below a simultaneous pulse another may be. Steady tones do not count.
    min_width_s, max_width_s: by default a quarter of the window, and 2^17 samples.
    """
    if output is not None:
        _check_output(Path(output), overwrite)
    signal = _open_source(source, sample_rate)
    options = {
        "window": window,
        "threshold_db": threshold_db,
        "dynamic_range_db": dynamic_range_db,
        "min_amplitude": min_amplitude,
        "min_width": window / 4 if min_width_s is None else min_width_s * signal.sample_rate,
        "max_width": 1 << 17 if max_width_s is None else max_width_s * signal.sample_rate,
    }
    search = convert({key: float(value) for key, value in options.items()}, PulseSearch, "pulses (widths in samples)")
    if search.min_width > search.max_width:
        raise InputError("pulses: --min-width is above --max-width; lower the one or raise the other")
    pulses = _scan(signal, search, progress)
    if output is not None:
        write = _write_csv if Path(output).suffix.lower() == ".csv" else _write_sigmf
        write(Path(output), pulses, signal, overwrite)
    return pulses


def _check_output(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".csv", META_SUFFIX):
        raise InputError(f"{path}: cannot write that format; end the name with .csv or {META_SUFFIX}")
    check_output(path, overwrite)
    if path.suffix.lower() == META_SUFFIX:
        # Whoever names the capture here means to annotate it, not to lose it.
        if path.exists() and _is_capture(path):
            raise InputError(f"{path}: holds measurements, which the signal would replace; choose another name")
        check_output(partner(path, DATA_SUFFIX), overwrite)


def _is_capture(path: Path) -> bool:
    try:
        recording = open_capture(path)
    except InputError:
        return False
    return recording.device is not None or recording.width > 1


def _open_source(source: StoreLike | np.ndarray, sample_rate: float | None) -> _Source:
    if sample_rate is not None and not 0 < sample_rate < math.inf:
        raise InputError(f"pulses: the sample rate is {sample_rate}; give one above 0")
    if isinstance(source, np.ndarray):
        if source.ndim != 1 or source.dtype.kind not in "iufc" or sample_rate is None:
            raise InputError("pulses: an array must be 1-D and numeric, and needs its sample_rate")
        no_gaps, is_complex = np.empty((0, 2), int), np.iscomplexobj(source)
        return _Source("the array", lambda a, b: source[a:b], len(source), is_complex, sample_rate, None, no_gaps)
    store = as_store(source)
    if store.kind != "stream":
        raise InputError(f"{store.location}: holds {store.kind} data, which has no pulses; give the store of a signal")
    require_samples(store)
    if store.attributes.get("warnings"):
        warn(f"{store.location}: its reconstruction was doubtful, and so are its pulses; `rmpi info` says why")
    rate, centre = sample_rate or store.sample_rate or 1.0, store.attributes.get("centre_frequency")
    is_complex, records = store.signal.dtype.kind == "c", store.records()
    lengths = records["stop"] - records["start"]
    errors = np.cumsum(lengths) - lengths, np.nan_to_num(records["error_energy"] / lengths)
    return _Source(
        store.location, store.read, store.committed, is_complex, rate, centre, store.gaps(), errors, first_sample(store)
    )


def _scan(signal: _Source, search: PulseSearch, progress: Callable[[int, int | None], None] | None) -> PulseList:
    """Each block owns the pulses that start in it, and reads on far enough to see them end."""
    lead, slack = 16 * search.window, search.window
    pulses: list[Pulse] = []
    earlier: list[tuple[float, float]] = []
    passed_over: list[PassedOver] = []
    cut = poor = 0
    for start in range(0, signal.length, _BLOCK):
        if progress:
            progress(start, signal.length)
        first = max(0, start - lead)
        samples = signal.measured(first, min(signal.length, start + _BLOCK + int(search.max_width) + lead))
        # Neighbours may time a pulse on their border a little differently, so both take it, and the second drops it.
        border, earlier = earlier, []
        for fitted, amplitude in search_pulses(samples, search, partial(signal.error_power, first), passed_over):
            begin, width = first + fitted.start, fitted.stop - fitted.start
            carrier = fitted.sweep.frequency(fitted.start + width / 2)
            carrier = (carrier + 0.5) % 1 - 0.5 if signal.is_complex else carrier
            seen = any(abs(begin - at) < slack and abs(carrier - was) * search.window < 1 for at, was in border)
            if seen or not start - slack <= begin < start + _BLOCK + slack:
                continue
            if begin > start + _BLOCK - 2 * slack:
                earlier.append((begin, carrier))
            near = int(fitted.start) - slack // 8, int(fitted.stop) + slack // 8
            cut += near[0] < 0 or near[1] > len(samples) or bool(np.isnan(samples[slice(*near)]).any())
            poor += fitted.roughness > _POOR_ROUGHNESS
            rate = signal.sample_rate
            hertz = carrier * rate + (signal.centre_frequency or 0)
            values = (signal.origin + begin) / rate, width / rate, hertz, amplitude, fitted.sweep.chirp * rate**2
            pulses.append(Pulse(*map(float, values)))
    if cut:
        warn(f"{signal.label}: a gap or an end of the signal cuts {cut} of the pulses; the part seen is listed")
    if poor > _POOR_SHARE * len(pulses):
        warn(
            f"{signal.label}: {poor} of the {len(pulses)} pulses fit poorly, and may be pieces of modulated bursts; "
            "try a shorter --window, down to 32"
        )
    # Faint blips are always there. Those as strong as a typical pulse may well be pulses, as may any if none is listed.
    typical = np.median([pulse.amplitude for pulse in pulses] or [0])
    if notable := Counter(each.reason for each in passed_over if each.amplitude >= typical):
        warn(f"{signal.label}: the list may be incomplete; it {worded(notable)}")
    return PulseList(sorted(pulses, key=lambda pulse: pulse.start_s), (each.reason for each in passed_over))


def _write_csv(path: Path, pulses: list[Pulse], signal: _Source, overwrite: bool) -> None:
    with atomic_output(path, overwrite) as unfinished, unfinished.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(field.name for field in dataclasses.fields(Pulse))
        for pulse in pulses:
            table.writerow(map(format, dataclasses.astuple(pulse), (".13g", ".7g", ".10g", ".6g", ".6g")))


def _write_sigmf(path: Path, pulses: list[Pulse], signal: _Source, overwrite: bool) -> None:
    with SigmfWriter(
        path,
        width=1,
        datatype="cf32_le" if signal.is_complex else "rf32_le",
        sample_rate=signal.sample_rate,
        centre_frequency=signal.centre_frequency,
        overwrite=overwrite,
    ) as writer:
        for start in range(0, signal.length, _BLOCK):
            writer.append(signal.read(start, min(signal.length, start + _BLOCK)))
        writer.annotations.extend(_annotation(pulse, signal) for pulse in pulses)


def _annotation(pulse: Pulse, signal: _Source) -> dict[str, Any]:
    first = min(round(pulse.start_s * signal.sample_rate) - signal.origin, signal.length - 1)
    half_band = abs(pulse.chirp_hz_per_s) * pulse.width_s / 2 + 1 / pulse.width_s
    return {
        "core:sample_start": first,
        "core:sample_count": min(max(1, round(pulse.width_s * signal.sample_rate)), signal.length - first),
        "core:freq_lower_edge": pulse.carrier_hz - half_band,
        "core:freq_upper_edge": pulse.carrier_hz + half_band,
        "core:label": "pulse",
        **{f"rmpi:{name}": value for name, value in dataclasses.asdict(pulse).items()},
    }
