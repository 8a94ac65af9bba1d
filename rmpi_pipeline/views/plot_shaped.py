"""The picture of a store of frames: some of its pictures, or the contour spectrum of its records."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.hardware.simulation.pictures import as_stack, read_stack
from rmpi_pipeline.operators.framing import Framing
from rmpi_pipeline.recovery.records import RECORD_DICTIONARIES
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.figure import BLUE, GREY, RED, Picture, caption, legend_above, snr_db
from rmpi_pipeline.views.selection import first_frame, grade_text, signal_unit
from rmpi_pipeline.views.units import counted

_MOST_PICTURES, _MOST_RECORDS = 4, 1024
_LEVELS = np.geomspace(1 / 128, 1, 8)[:-1]  # of the tallest peak, each twice the last
_ABOVE_FLOOR = 4  # times the median; lower contours would only trace the noise


def draw_shaped(store: Store, span: range, truth: str | os.PathLike[str] | np.ndarray | None, title: str) -> Picture:
    true = None if truth is None else _true_frames(store, span, truth)
    if is_record := store.signal.ndim == 2 or _holds_records(store):
        picture = _draw_records(store, span, true)
    else:
        picture = _draw_pictures(store, span, true)
    count, size = counted(store.signal.final, "record" if is_record else "picture"), store.signal.shape[1:]
    picture.head(f"{title}: {count} of {' x '.join(map(str, size))} samples", grade_text(store))
    return picture


def _holds_records(store: Store) -> bool:
    commonest = next(iter(store.attributes.get("dictionaries") or ()), None)
    return store.signal.dtype.kind == "c" or commonest in RECORD_DICTIONARIES


def _true_frames(store: Store, span: range, truth: str | os.PathLike[str] | np.ndarray) -> np.ndarray:
    """Indexed as the store's signal is."""
    framing = Framing(store.signal.shape[1:], (1,) * (store.signal.ndim - 1))
    label = "truth" if isinstance(truth, np.ndarray) else os.fspath(truth)
    true = as_stack(truth if isinstance(truth, np.ndarray) else read_stack(Path(truth), framing), framing, label)
    if len(true) < first_frame(store) + span.stop:
        raise InputError(f"{label}: holds only {len(true):,} frames; give all that were measured, or choose --frame")
    if np.iscomplexobj(true) != (store.signal.dtype.kind == "c"):
        kind = "complex" if np.iscomplexobj(true) else "real"
        raise InputError(f"{label}: is {kind}, and {store.location} is not; give the signal that was measured")
    return true[first_frame(store) :]


def _true_snr(true: np.ndarray, shown: np.ndarray) -> str:
    energies = (np.square(abs(values), dtype=float).sum() for values in (true + 0.0, shown - true))
    return f"true SNR {float(snr_db(*energies)):.1f} dB"


def _draw_pictures(store: Store, span: range, true: np.ndarray | None) -> Picture:
    """A volume shows its middle plane."""
    numbers = np.unique(np.linspace(span.start, span.stop - 1, _MOST_PICTURES).round().astype(int)).tolist()
    rows = 1 if true is None else 3
    picture = Picture((max(3.2 * len(numbers) + 1, 8), 3.1 * rows + 1 if len(numbers) * rows > 1 else 7))
    grid = picture.subplots(rows, len(numbers), squeeze=False)
    middle = tuple(length // 2 for length in store.signal.shape[1:-2])
    frames = np.array([store.signal[number] for number in numbers])
    panels = {"Recovered": frames} | ({} if true is None else {"True": true[numbers], "Error": frames - true[numbers]})
    for row, (name, values) in zip(grid, panels.items(), strict=True):
        size = float(np.nanmax(abs(values))) if name == "Error" else 0.0
        colours = ("RdBu_r", -size, size) if name == "Error" else ("gray", frames.min(), frames.max())
        for axes, each in zip(row, values, strict=True):
            image = axes.imshow(each[middle], colours[0], vmin=colours[1], vmax=colours[2], interpolation="nearest")
        row[0].set_ylabel(f"{name}\ny (pixels)")
        key = picture.colorbar(image, ax=list(row), shrink=0.85)
        key.set_label(f"{'Error' if name == 'Error' else 'Level'} ({signal_unit(store)})", parse_math=False)
    for axes in grid[-1]:
        axes.set_xlabel("x (pixels)")
    for axes, number, frame in zip(grid[0], numbers, frames, strict=True):
        score = "" if true is None else f", {_true_snr(true[number], frame)}"
        axes.set_title(f"Frame {first_frame(store) + number}{score}", fontsize=10)
    return picture


def _draw_records(store: Store, span: range, true: np.ndarray | None) -> Picture:
    """Records of one axis are drawn side by side. Of a record of three axes, the first is projected away."""
    is_stack = store.signal.ndim == 2
    span = span[: _MOST_RECORDS if is_stack else 1]
    records, picture = store.read(span.start, span.stop), Picture((13, 7))
    panels = picture.subplot_mosaic([["contours", "record"], ["contours", "spectrum"]])
    spectra, frequencies = _spectra(records), [_frequencies(length) for length in records.shape[1:]]
    first = first_frame(store) + span.start
    plane = spectra if is_stack else spectra.reshape(-1, *spectra.shape[-2:]).max(0)
    across = first + np.arange(len(span)) if is_stack else frequencies[-2]
    _contours(panels["contours"], frequencies[-1], across, plane)
    shown = "each record" if is_stack else f"frame {first}"
    caption(panels["contours"], f"Spectrum of {shown}; each contour is twice as high as the last")
    panels["contours"].set(
        xlabel="Frequency along the last axis (cycles per sample)",
        ylabel="Frame" if is_stack else "Frequency along the axis before it (cycles per sample)",
    )
    peak = np.unravel_index(spectra.argmax(), spectra.shape)[:-1]
    start: Any = (peak[0], *[0] * (records.ndim - 2))
    panels["record"].plot(records[start].real, color=BLUE, linewidth=1, label="Recovered")
    panels["spectrum"].plot(frequencies[-1], spectra[peak], color=BLUE, linewidth=1, label="Recovered")
    score = ""
    if true is not None:
        true = true[span.start : span.stop]
        score, error = f", {_true_snr(true, records)} over all shown", records - true
        panels["record"].plot(error[start].real, color=RED, linewidth=1, label="Error")
        panels["spectrum"].plot(frequencies[-1], _spectra(error)[peak], color=RED, linewidth=1, label="Error")
        legend_above(panels["record"])
        legend_above(panels["spectrum"])
    caption(panels["record"], f"Frame {first + peak[0]}{score}")
    caption(panels["spectrum"], "Spectrum through the tallest peak")
    panels["record"].set_xlabel("Sample along the last axis")
    panels["record"].set_ylabel(f"Real part ({signal_unit(store)})", parse_math=False)
    panels["spectrum"].set_xlabel("Frequency (cycles per sample)")
    panels["spectrum"].set_ylabel(f"Magnitude ({signal_unit(store)})", parse_math=False)
    return picture


def _frequencies(length: int) -> np.ndarray:
    return np.fft.fftshift(np.fft.fftfreq(2 * length))


def _spectra(records: np.ndarray) -> np.ndarray:
    """Magnitudes after a squared cosine bell and twofold zero filling, as is usual in NMR."""
    for axis, length in enumerate(records.shape[1:], 1):
        bell = np.square(np.cos(np.pi / 2 * np.arange(length) / length)).reshape(-1, *[1] * (records.ndim - 1 - axis))
        records = np.fft.fftshift(np.fft.fft(records * (bell / bell.sum()).astype("f4"), 2 * length, axis), axis)
    return abs(records)


def _contours(axes: Axes, along: np.ndarray, across: np.ndarray, plane: np.ndarray) -> None:
    if len(plane) == 1:  # a contour needs two rows
        plane, across = plane.repeat(2, axis=0), across + np.array([-0.5, 0.5])
    levels = plane.max() * _LEVELS
    if plane.max() > plane.min():
        clear = levels[(levels > _ABOVE_FLOOR * np.median(plane)) | (levels == levels[-1])]
        axes.contour(along, across, plane, clear, colors=BLUE, linewidths=0.6)
    axes.grid(color=GREY, alpha=0.2)
