"""The picture of a stream: its waveform, spectrogram, spectrum and SNR along time."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rmpi_pipeline.errors import InputError, RmpiWarning
from rmpi_pipeline.formats.capture import Capture
from rmpi_pipeline.recovery.records import OUTCOMES
from rmpi_pipeline.recovery.verdict import is_doubtful
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.figure import (
    AMBER,
    BLUE,
    GREY,
    KEY,
    RED,
    Picture,
    caption,
    decibels,
    legend_above,
    shade,
    snr_db,
)
from rmpi_pipeline.views.overview import COLUMNS, Envelope, Overview, Spectra
from rmpi_pipeline.views.selection import first_sample, gaps_within, grade_text, signal_unit
from rmpi_pipeline.views.units import si, unit_for

_SHOWN_RANGE_DB = (40, 100)
_BLOCK_SAMPLES = 1 << 18


class _Comparison:
    """The error against the true signal, as an overview and as energies a window."""

    def __init__(self, store: Store, truth: Capture, span: range, starts: np.ndarray) -> None:
        self.truth, self.origin, self.starts = truth, first_sample(store), starts
        if truth.is_complex != (store.signal.dtype.kind == "c"):
            raise InputError(
                f"{truth.label}: is {'complex' if truth.is_complex else 'real'}, and {store.location} is not; "
                "give the signal that was measured"
            )
        covered = truth.rows - self.origin - span.start
        if covered <= 0:
            raise InputError(f"{truth.label}: ends before the range shown; give the signal from the stream's start")
        if covered < 0.99 * len(span):
            warnings.warn(f"{truth.label}: covers only {covered} of the {len(span)} samples shown", RmpiWarning, 4)
        self.overview = Overview(span, truth.is_complex)
        self.signal_energy, self.error_energy = np.zeros((2, len(starts)))

    def add(self, block: np.ndarray, start: int) -> None:
        true = self.truth.read(self.origin + start, self.origin + start + len(block))[:, 0]
        true = np.concatenate([true, np.full(len(block) - len(true), np.nan, true.dtype)])
        error = block - true
        self.overview.add(error)
        first, last = np.searchsorted(self.starts, [start, start + len(block) - 1], side="right") - 1
        cuts, is_known = np.maximum(self.starts[first : last + 1] - start, 0), np.isfinite(error)
        for total, values in ((self.signal_energy, true), (self.error_energy, error)):
            total[first : last + 1] += np.add.reduceat(np.square(np.where(is_known, abs(values), 0), dtype=float), cuts)


@dataclass(frozen=True)
class _Scales:
    """From samples of the store, and from cycles a sample, to the units on the axes."""

    rate: float
    origin: int
    seconds: float
    centre: float
    hertz: float

    def time(self, samples: Any) -> np.ndarray:
        return (np.asarray(samples) + self.origin) / self.rate / self.seconds

    def frequency(self, cycles: Any) -> np.ndarray:
        return (self.centre + np.asarray(cycles) * self.rate) / self.hertz


def _is_doubtful(records: dict[str, np.ndarray]) -> np.ndarray:
    """The windows that a run warns of."""
    is_poor = is_doubtful(records["signal_energy"], records["stop"] - records["start"], records["estimated_snr_db"])
    return is_poor | (records["outcome"] == OUTCOMES.index("iteration limit"))


def draw_stream(store: Store, span: range, truth: Capture | None, title: str) -> Picture:
    records, is_complex = store.records(), store.signal.dtype.kind == "c"
    is_shown = (records["stop"] > span.start) & (records["start"] < span.stop)
    doubtful = np.c_[records["start"], records["stop"]][_is_doubtful(records) & is_shown]
    records = {name: values[is_shown] for name, values in records.items()}
    overview = Overview(span, is_complex, store.read)
    comparison = _Comparison(store, truth, span, records["start"]) if truth else None
    position = span.start
    for chunk in store.blocks(span.start, span.stop):
        for block in np.split(chunk, range(_BLOCK_SAMPLES, len(chunk), _BLOCK_SAMPLES)):
            overview.add(block)
            if comparison:
                comparison.add(block, position)
            position += len(block)

    rate, origin = store.sample_rate or 1.0, first_sample(store)
    centre = (is_complex and store.attributes.get("centre_frequency")) or 0.0
    seconds, time_unit = unit_for((origin + span.stop) / rate, "s")
    hertz, frequency_unit = unit_for(abs(centre) + rate / 2, "Hz")
    scales = _Scales(rate, origin, seconds, centre, hertz)

    picture, panels = _lay_out(has_error=comparison is not None)
    unit = signal_unit(store)
    quantity = f"{'Magnitude' if is_complex else 'Amplitude'}\n({unit})"
    caption(panels["waveform"], "Recovered signal, to the scale that the device's gain sets")
    _draw_envelope(panels["waveform"], overview.envelope(), scales, BLUE, quantity)
    spectra = overview.spectra()
    _draw_spectrogram(panels["spectrogram"], spectra, scales, span, frequency_unit)
    _draw_spectrum(panels["spectrum"], spectra, comparison.overview.spectra() if comparison else None, scales)
    _draw_snr(panels["snr"], records, comparison, scales)
    if comparison:
        _draw_envelope(panels["error"], comparison.overview.envelope(), scales, RED, f"Error\n({unit})")
        caption(panels["error"], "Recovered signal minus the true one")
    for name in ("waveform", "error", "snr"):
        if name in panels:
            shade(panels[name], scales.time(doubtful), AMBER, "doubtful window" if name == "waveform" else "")
            shade(panels[name], scales.time(gaps_within(store, span)), GREY, "gap" if name == "waveform" else "")
            legend_above(panels[name])
    panels["snr"].set(xlabel=f"Time ({time_unit})", xlim=scales.time([span.start, span.stop]))
    picture.align_ylabels()
    picture.head(f"{title}: {_summary(store, span, comparison)}")
    return picture


def _summary(store: Store, span: range, comparison: _Comparison | None) -> str:
    is_part = len(span) < store.committed
    parts = [
        f"{len(span):,} samples at {si(store.sample_rate or 1, 'Hz')}",
        grade_text(store, is_part),
    ]
    if comparison and np.isfinite(true := snr_db(comparison.signal_energy.sum(), comparison.error_energy.sum())):
        parts.append(f"true SNR {true:.1f} dB{' here' * is_part}")
    return ", ".join(parts + ["incomplete"] * (not store.complete))


def _lay_out(has_error: bool) -> tuple[Picture, dict[str, Axes]]:
    picture = Picture((13, 10.3 if has_error else 8.8))
    rows: Any = [["waveform", "."], *[["error", "."]] * has_error, ["spectrogram", "spectrum"], ["snr", "."]]
    heights = [2, *[1.3] * has_error, 3.8, 1.5]
    panels = picture.subplot_mosaic(rows, height_ratios=heights, width_ratios=[4.6, 1])
    for name, axes in panels.items():
        axes.set_label(name)
        if name not in ("snr", "spectrum"):
            axes.sharex(panels["snr"])
            axes.tick_params(labelbottom=False)
        if name != "spectrogram":
            axes.grid(alpha=0.25)
    panels["spectrum"].sharey(panels["spectrogram"])
    panels["spectrum"].tick_params(labelleft=False)
    return picture, panels


def _draw_envelope(axes: Axes, envelope: Envelope, scales: _Scales, colour: str, label: str) -> None:
    edges = envelope.edges
    if edges[-1] - edges[0] <= COLUMNS:
        axes.plot(
            scales.time(edges[:-1]), envelope.high, color=colour, linewidth=0.9, marker="." if len(edges) < 150 else ""
        )
    else:
        times = scales.time((edges[:-1] + edges[1:] - 1) / 2)
        axes.fill_between(times, envelope.low, envelope.high, color=colour, linewidth=0.7)
    axes.set_ylabel(label, parse_math=False)
    axes.margins(y=0.1)


def _colour_limits(spectra: Spectra) -> tuple[float, float]:
    """From the background to the peak, so that a weak pulse shows beside a strong tone."""
    top = float(decibels(spectra.spectrogram.max())) if spectra.spectrogram.any() else 0.0
    background = decibels(np.median(spectra.spectrogram)) - 5
    return float(np.clip(background, top - _SHOWN_RANGE_DB[1], top - _SHOWN_RANGE_DB[0])), top


def _draw_spectrogram(axes: Axes, spectra: Spectra, scales: _Scales, span: range, unit: str) -> None:
    half = 0.5 / spectra.frame
    band = scales.frequency([spectra.frequencies[0] - half, spectra.frequencies[-1] + half])
    bottom, top = _colour_limits(spectra)
    left, right = scales.time(np.add(spectra.reach, span.start))
    image = axes.imshow(
        decibels(spectra.spectrogram).T,
        extent=(left, right, band[0], band[1]),
        origin="lower",
        aspect="auto",
        interpolation="nearest",
        cmap="magma",
        vmin=bottom,
        vmax=top,
    )
    axes.set_ylabel(f"Frequency ({unit})")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_title("Spectrogram", loc="left", fontsize=10, pad=4, y=1)
    key = axes.figure.colorbar(image, cax=axes.inset_axes((0.66, 1.02, 0.33, 0.035)), location="top").ax
    key.tick_params(labelsize=8, pad=1)
    key.text(-0.02, 0.5, "dB; a tone of amplitude 1 is 0 dB", ha="right", va="center", size=9, transform=key.transAxes)


def _draw_spectrum(axes: Axes, spectra: Spectra, error: Spectra | None, scales: _Scales) -> None:
    frequencies = scales.frequency(spectra.frequencies)
    axes.plot(decibels(spectra.peak), frequencies, color=GREY, linewidth=0.7, label="peak")
    axes.plot(decibels(spectra.mean), frequencies, color=BLUE, linewidth=0.9, label="mean")
    if error:
        axes.plot(decibels(error.mean), frequencies, color=RED, linewidth=0.9, label="error")
    bottom, top = _colour_limits(spectra)
    floor = float(np.percentile(decibels((error or spectra).mean), 5))
    axes.set_xlim(np.clip(floor - 3, top - 130, bottom), top + 3)
    axes.set_xlabel(f"dB, in bins of {si(scales.rate / spectra.frame, 'Hz', 3)}", fontsize=9)
    key = {"handlelength": 1, "handletextpad": 0.4, "columnspacing": 0.8, "title": "Spectrum", "alignment": "left"}
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), borderpad=0.2, **KEY | key).set_in_layout(False)


def _draw_snr(axes: Axes, records: dict[str, np.ndarray], comparison: _Comparison | None, scales: _Scales) -> None:
    edges = scales.time(np.append(records["start"], records["stop"][-1]))
    lines = {"estimated": (records["estimated_snr_db"], BLUE)}
    if comparison:
        lines["true"] = snr_db(comparison.signal_energy, comparison.error_energy), RED
    for label, (values, colour) in lines.items():
        axes.plot(np.repeat(edges, 2)[1:-1], np.repeat(values, 2), color=colour, linewidth=1.4, label=label)
    known = np.concatenate([values[np.isfinite(values)] for values, _ in lines.values()])
    caption(
        axes,
        "SNR of each window that was solved"
        + "; there is no estimate" * (not np.isfinite(lines["estimated"][0]).any()),
    )
    axes.set(ylabel="SNR (dB)", ylim=(known.min(initial=5) - 5, known.max(initial=10) * 1.1 + 2))
