"""The picture of a seismic section: before and after filling, and the f-k spectrum of each."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.seismic.geometry.grids import ABSENT, find_geometry
from rmpi_pipeline.seismic.geometry.survey import Source, open_traces, take_survey
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.figure import AMBER, KEY, Picture, decibels, snr_db
from rmpi_pipeline.views.selection import grade_text
from rmpi_pipeline.views.units import unit_for

MAX_TRACES = 1000
FEW_TRACES = 100
SUSPECT_COLOUR = "#d62728"
_SHOWN_RANGE_DB = 50
_CLIP_PERCENTILE = 99
AMPLITUDE = f"Amplitude (file's units), clipped at the {_CLIP_PERCENTILE}th percentile"


@dataclass(frozen=True)
class Section:
    values: np.ndarray  # (traces, samples)
    is_missing: np.ndarray  # in the input
    is_filled: bool  # whether the missing traces now have values
    sample_rate: float | None
    caption: str
    first_trace: int = 0
    truth: np.ndarray | None = None
    is_suspect: np.ndarray | None = None


def choose_box(store: Store, wanted: dict[str, int | None]) -> tuple[Any, ...]:
    """The index of one section of at most MAX_TRACES traces, given a gather, a line and a first trace, from 0."""
    signal, wanted = store.signal, dict(wanted)

    def take(name: str, count: int, default: int) -> int:
        index = wanted.pop(name, None)
        if index is not None and not 0 <= index < count:
            flag = "first-trace" if name == "trace" else name
            raise InputError(f"{store.location}: has no {name} {index}; give --{flag} from 0 to {count - 1}")
        return default if index is None else index

    sizes, along = [signal.final, *signal.shape[1:-1]], len(signal.shape) - 2
    names = list(signal.dimensions[:-1])
    if "recorded_position" in store.arrays:  # The section runs along the longest key, and --line picks by the next.
        *others, along = sorted((axis for axis, name in enumerate(names) if name != "gather"), key=sizes.__getitem__)
        for axis in others[-1:]:
            names[axis] = "line"
    traces = sizes.pop(along)
    indices = [
        take(name, count, count // 2) for name, count in zip(names[:along] + names[along + 1 :], sizes, strict=True)
    ]
    span = range(traces)
    if "gather_number" in store.arrays:  # Gathers of unequal sizes lie end to end.
        numbers = store.arrays["gather_number"][:traces]
        gather = take("gather", numbers[-1] + 1, (numbers[-1] + 1) // 2)
        span = range(*np.searchsorted(numbers, [gather, gather + 1]))
    span = span[take("trace", len(span), 0) :][:MAX_TRACES]
    for name, index in wanted.items():
        if index is not None:
            raise InputError(f"{store.location}: has no {name}s to choose from; leave out --{name}")
    return (*indices[:along], slice(span.start, span.stop), *indices[along:])


def section_axis(box: tuple[Any, ...]) -> int:
    return next(axis for axis, index in enumerate(box) if isinstance(index, slice))


def true_traces(truth: Source, store: Store, box: tuple[Any, ...]) -> np.ndarray:
    """The traces of a complete file that belong where `box` lies."""
    traces, (*shape, samples) = open_traces(truth), store.signal.shape
    order = store.arrays["source_trace"][:] if "source_trace" in store.arrays else np.array(ABSENT)
    if (order == ABSENT).all() and order.ndim:  # A regularisation, whose truth is in the order of its nodes.
        order = np.arange(order.size)
    elif (order == ABSENT).any():  # The input lacked traces, so it cannot tell where they are in the complete file.
        order = np.concatenate([gather.index.ravel() for gather in find_geometry(take_survey(traces)).gathers])
    if traces.samples != samples or order.size != math.prod(shape) or np.count_nonzero(order != ABSENT) != traces.count:
        raise InputError(
            f"{traces.label}: has {traces.count} traces of {traces.samples} samples, and {store.location} has "
            f"{math.prod(shape)} of {samples}; give the complete data that it was made from"
        )
    order = order.reshape(shape)[box]
    values = np.full((len(order), samples), np.nan)
    values[order != ABSENT] = traces.read(order[order != ABSENT])
    return values


def _place(store: Store, dimension: str, index: int) -> str:
    """An axis of a regularisation has coordinates, which mean more than an index does."""
    if "recorded_position" in store.arrays and dimension in store.arrays:
        return f"{dimension} = {store.arrays[dimension][index : index + 1][0]:g}"
    return f"{dimension} {index}"


def stored_section(store: Store, box: tuple[Any, ...], truth: np.ndarray | None) -> Section:
    values, is_missing = store.signal[box], store.arrays["filled"][box]
    traces, count = box[section_axis(box)], store.signal.shape[section_axis(box)]
    places = zip(store.signal.dimensions, box, strict=False)
    parts = [_place(store, name, index) for name, index in places if index is not traces]
    if len(values) < count:
        parts.append(f"traces {traces.start:,} to {traces.stop - 1:,} of {count:,}")
    parts.append(f"{is_missing.sum():,} of {len(values):,} traces filled")
    if is_missing.any():
        is_part = values.size < math.prod(store.signal.shape)
        parts.append(grade_text(store, is_part))
    is_suspect = None
    if "suspect" in store.arrays and "source_trace" in store.arrays:
        sources = store.arrays["source_trace"][box]
        is_suspect = (sources != ABSENT) & (store.arrays["suspect"][:][sources] > 0)
        parts += [f"{is_suspect.sum():,} suspect"] * bool(is_suspect.any())
    if truth is not None:
        energies = (np.nansum(part[is_missing] ** 2) for part in (truth, values - truth))
        if np.isfinite(true := snr_db(*energies)):
            parts.append(f"true SNR of the filled traces {true:.1f} dB")
    return Section(values, is_missing, True, store.sample_rate, "; ".join(parts), traces.start, truth, is_suspect)


def draw_section(section: Section, span: range, title: str) -> Picture:
    values = np.nan_to_num(section.values[:, span.start : span.stop].astype(float), posinf=0, neginf=0)
    panels = {"Before" if section.is_filled else "Section": np.where(section.is_missing[:, None], 0, values)}
    if section.is_filled:
        panels["After"] = values
    if section.truth is not None:
        panels["Error"] = np.nan_to_num(values - section.truth[:, span.start : span.stop])
    picture = Picture((13, 9) if len(panels) > 1 else (9, 9))
    grid = picture.subplots(2, len(panels), sharex="row", sharey="row", squeeze=False, height_ratios=[3, 2])

    rate, ends = section.sample_rate, (section.first_trace - 0.5, section.first_trace + len(values) - 0.5)
    image = draw_traces(grid[0], panels, span, rate, ends, "Trace, counted from 0")
    for axes, name in zip(grid[0], panels, strict=True):
        if name != "Error":
            _mark_traces(axes, section, "filled trace" if name == "After" else "missing trace")
    picture.colorbar(image, ax=grid[0], label=AMPLITUDE, pad=0.01, extend="both")

    spectra = {name: _fk_power(panel) for name, panel in panels.items()}
    peak = max(spectrum.max() for spectrum in spectra.values()) or 1.0
    hertz, frequency_unit = unit_for(rate / 2, "Hz") if rate else (1.0, "cycles per sample")
    for axes, (name, spectrum) in zip(grid[1], spectra.items(), strict=True):
        half_k, half_f, scale = 0.5 / len(spectrum), 0.25 / (spectrum.shape[1] - 1), (rate or 1) / hertz
        extent = (-0.5 - half_k, 0.5 - half_k, -half_f * scale, (0.5 + half_f) * scale)
        levels = decibels(spectrum / peak).T
        image = axes.imshow(
            levels, extent=extent, origin="lower", aspect="auto", cmap="magma", vmin=-_SHOWN_RANGE_DB, vmax=0
        )
        axes.set_title(f"{name}: f-k spectrum", loc="left")
        axes.set(xlabel="Wavenumber (cycles per trace)", label=f"{name.lower()} f-k")
    grid[1, 0].set_ylabel(f"Frequency ({frequency_unit})")
    picture.colorbar(image, ax=grid[1], label="dB relative to the peak", pad=0.01)
    picture.head(f"{title}: {section.caption}")
    return picture


def draw_traces(
    row: np.ndarray, panels: dict[str, np.ndarray], span: range, rate: float | None, ends: tuple[float, float], key: str
) -> AxesImage:
    """Each panel (traces, samples) on its axes of the row, all on one grey scale."""
    seconds, time_unit = unit_for(span.stop / rate, "s") if rate else (1.0, "samples")
    bottom, top = (np.array([span.stop, span.start]) - 0.5) / (rate or 1) / seconds
    values = panels.get("After", next(iter(panels.values())))
    live = abs(values[values != 0])
    limit = float(np.percentile(live, _CLIP_PERCENTILE)) if live.size else 1.0
    for axes, (name, panel) in zip(row, panels.items(), strict=True):
        image = axes.imshow(panel.T, extent=(*ends, bottom, top), aspect="auto", cmap="gray_r", vmin=-limit, vmax=limit)
        if len(panel) < FEW_TRACES:  # smoothing would invent traces between them
            image.set_interpolation("nearest")
        axes.set(xlabel=key, label=name.lower().partition(":")[0])
        axes.set_title(name, loc="left", pad=9)
    row[0].set_ylabel(f"Time from the first sample ({time_unit})")
    return image


def _mark_traces(axes: Axes, section: Section, name: str) -> None:
    """A strip along the top of the panel, with its key just above."""
    marks = (section.is_missing, AMBER, name), (section.is_suspect, SUSPECT_COLOUR, "suspect trace")
    for marked, colour, label in marks:
        if marked is not None and marked.any():
            spans = [(trace - 0.5, 1) for trace in np.flatnonzero(marked) + section.first_trace]
            strip = axes.broken_barh(spans, (1, 0.012), color=colour, linewidth=0, clip_on=False, label=label)
            strip.set_transform(axes.get_xaxis_transform())
    if axes.collections:
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1.012), handlelength=0.8, borderpad=0.2, **KEY)


def _fk_power(values: np.ndarray) -> np.ndarray:
    """(wavenumbers, frequencies). An event that arrives later on later traces lies at positive wavenumbers."""
    traces, samples = (max(128, length + length % 2) for length in values.shape)
    tapered = values * np.hanning(len(values) + 2)[1:-1, None]
    return np.fft.fftshift(abs(np.fft.ifft(np.fft.rfft(tapered, samples), traces, axis=0)) ** 2, axes=0)
