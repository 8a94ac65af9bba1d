"""The picture of a raw capture: each channel's level along time, its histogram and its spectrum."""

import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.transforms import ScaledTranslation

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.capture import Capture, open_capture
from rmpi_pipeline.hardware.base import Device
from rmpi_pipeline.hardware.devices import DeviceLike, load_device
from rmpi_pipeline.stream.api import open_with_device
from rmpi_pipeline.views.capture_levels import BINS, CaptureLevels, Extremes
from rmpi_pipeline.views.facts import printable
from rmpi_pipeline.views.figure import BLUE, GREY, KEY, RED, TEAL, Picture, caption, decibels, shade
from rmpi_pipeline.views.selection import sample_range
from rmpi_pipeline.views.units import amplitude_unit, counted, si, unit_for

_MOST_APART = 16  # channels that get a row of panels each
_MOST_UNEXPLAINED = 64  # columns that are taken for channels when there is no device to say
_MOST_CHANNELS = 1024
_SHOWN_RANGE_DB = 140
_NEAR = 1.0  # a clipping level is drawn if it lies within this many times the data's range of the data


@dataclass(frozen=True)
class _Axis:
    """A value v is drawn at origin + v * step."""

    label: str
    origin: float
    step: float

    def __call__(self, values: Any) -> np.ndarray:
        return self.origin + np.asarray(values) * self.step


def draw_capture(
    source: Any, device: DeviceLike | None, reading: dict[str, Any], start: float | None, stop: float | None, title: str
) -> Picture:
    capture, loaded = _open(source, device, reading)
    rate = _row_rate(capture, loaded)
    span = sample_range(capture.label, capture.rows, rate, start, stop)
    is_parallel = loaded.is_parallel if loaded else capture.width <= _MOST_UNEXPLAINED
    channels = capture.width if is_parallel and capture.width <= _MOST_CHANNELS else 1
    levels = CaptureLevels(capture, loaded, span, channels)
    for doubt in levels.doubts:
        warn(f"{capture.label}: {doubt}")
    draw = _draw_channels if channels == capture.width <= _MOST_APART else _draw_wide_rows
    picture = draw(levels, _time_axis(levels, rate), _frequency_axis(levels, rate))
    size = counted(channels, "channel") if channels == capture.width else counted(capture.width, "measurement")
    pace = ", sample rate not stated"
    if rate:
        pace = f", sampled at {si(rate, 'Hz')}" if levels.per_row == 1 else f", one every {si(1 / rate, 's')}"
    picture.head(f"{title}: raw capture, {counted(len(span), 'row')} of {size}{pace}", _losses(levels))
    return picture


def _open(source: Any, device: DeviceLike | None, reading: dict[str, Any]) -> tuple[Capture, Device | None]:
    """As a reconstruction would, but a capture that names no device is drawn too."""
    if device is not None:
        if "channels" in reading:
            raise InputError("--device already says how many channels there are; leave out --channels")
        return open_with_device(source, load_device(device), reading)
    capture = open_capture(source, **reading)
    if capture.device is None or "columns" in reading or "channels" in reading:
        return capture, None
    return open_with_device(capture, None, {"interleaved": reading.get("interleaved", False)})


def _row_rate(capture: Capture, device: Device | None) -> float | None:
    if device is None or device.takes_any_rate:
        return capture.sample_rate or (device.row_rate if device else None)
    if device.shape and device.nyquist_rate == 1:  # Such a device states no rate, and a simulated file repeats that.
        return None if capture.sample_rate == device.row_rate else capture.sample_rate
    return device.row_rate


def _time_axis(levels: CaptureLevels, rate: float | None) -> _Axis:
    if rate is None:
        return _Axis("Row of the capture", levels.span.start, 1 / levels.per_row)
    seconds, unit = unit_for(levels.span.stop / rate, "s")
    return _Axis(f"Time ({unit})", levels.span.start / rate / seconds, 1 / (rate * levels.per_row * seconds))


def _frequency_axis(levels: CaptureLevels, rate: float | None) -> _Axis:
    """A device does not say when within a row each measurement is taken, so joined rows have no scale in hertz."""
    if rate is None or levels.per_row > 1:
        return _Axis("Frequency (cycles per measurement)", 0, 1)
    hertz, unit = unit_for(rate / 2, "Hz")
    return _Axis(f"Frequency at the ADC ({unit})", 0, rate / hertz)


def _losses(levels: CaptureLevels) -> str:
    clipped, at_rails = levels.clipped.sum(), levels.at_rails[levels.clipped == 0].sum()
    knows_limits = levels.clipping.clip_levels is not None or levels.clipping.full_scale is not None
    parts = [f"{counted(levels.missing.sum(), 'measurement')} missing"]
    if clipped or knows_limits:
        parts.append(f"{clipped:,} clipped")
    else:
        parts.append("the ADC's full scale is not known" + ", so clipping is not counted" * (not at_rails))
    if at_rails:
        parts.append(f"{at_rails:,} values pile up at the extremes and look clipped")
    return "; ".join(parts)


def _draw_channels(levels: CaptureLevels, time: _Axis, frequency: _Axis) -> Picture:
    count, capture = levels.channels, levels.capture
    picture = Picture((13, 1.5 + max(1.15 * count, 3)))
    grid = picture.subplots(count, 3, squeeze=False, sharex="col", width_ratios=[5, 1, 3])
    cycles, power = levels.spectra.result()
    for channel, (waveform, histogram, spectrum) in enumerate(grid):
        unit, extremes = amplitude_unit(capture, channel), levels.along_time
        name = f" ({printable(capture.names[channel][:24])})" if capture.names else ""
        _draw_extremes(waveform, extremes, slice(channel, channel + 1), time)
        _draw_limits((waveform, histogram), levels, slice(channel, channel + 1))
        caption(waveform, f"Channel {channel + 1}{name}: {_statistics(levels, channel)}")
        waveform.set_ylabel(textwrap.fill(f"Level ({printable(unit)})", 13), parse_math=False, fontsize=9)
        _draw_histogram(histogram, waveform, levels.low[channel], levels.high[channel], levels.histogram[channel])
        _draw_spectrum(spectrum, frequency(cycles), power[channel], power)
        spectrum.set_ylabel("dB", fontsize=9)
        for axes, kind in zip(grid[channel], ("levels", "histogram", "spectrum"), strict=True):
            axes.set_label(f"{kind} {channel + 1}")
    caption(grid[0, 1], "Histogram")
    caption(grid[0, 2], "Mean spectrum; a tone of amplitude 1 is 0 dB")
    for axes, label in zip(grid[-1], (time.label, "Count", frequency.label), strict=True):
        axes.set_xlabel(label)
    picture.align_ylabels()
    _explain_marks(grid[-1, 0], levels, grid[:, 0])
    return picture


def _draw_wide_rows(levels: CaptureLevels, time: _Axis, frequency: _Axis) -> Picture:
    """Of one ADC that takes many values for each row, or of too many ADCs to show apart."""
    picture, every, is_joined = Picture((13, 9)), slice(None), levels.channels == 1
    rows: Any = [["levels", "histogram"], ["row", "."], ["spectrum", "."]]
    panels = picture.subplot_mosaic(rows, width_ratios=[7, 1])
    level = f"Level ({printable(amplitude_unit(levels.capture))})"
    _draw_extremes(panels["levels"], levels.along_time, every, time)
    _draw_extremes(panels["row"], levels.along_row, every, _Axis("", 0 if is_joined else 1, 1))
    _draw_limits((panels["levels"], panels["histogram"], panels["row"]), levels, every)
    caption(panels["levels"], f"In the order recorded: {_statistics(levels, 0)}" if is_joined else "All channels")
    caption(panels["row"], "Lowest and highest value in each column of the capture")
    panels["levels"].set_xlabel(time.label)
    panels["row"].set_xlabel("Position in the row, counted from 0" if is_joined else "Channel")
    for name in ("levels", "row"):
        panels[name].set_ylabel(level, parse_math=False)
    low, high = np.nanmin(levels.low), np.nanmax(levels.high)
    centres = np.linspace(levels.low, levels.high, 2 * BINS + 1)[1::2].T
    bins = np.nan_to_num((centres - low) / (high - low or 1) * BINS).astype(int).clip(0, BINS - 1)
    counts = np.bincount(bins.ravel(), levels.histogram.ravel(), BINS)
    _draw_histogram(panels["histogram"], panels["levels"], low, high, counts)
    caption(panels["histogram"], "Histogram")
    panels["histogram"].set_xlabel("Count")
    cycles, power = levels.spectra.result()
    spectrum, unit = panels["spectrum"], "dB; a tone of amplitude 1 is 0 dB"
    if is_joined:
        _draw_spectrum(spectrum, frequency(cycles), power[0], power)
        caption(spectrum, "Mean spectrum of the measurements in the order recorded, where hum and drift show")
        spectrum.set_ylabel(unit)
    else:
        extent: Any = (*frequency(cycles[[0, -1]]), 0.5, levels.channels + 0.5)
        style: dict[str, Any] = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
        image = spectrum.imshow(decibels(power), "magma", extent=extent, clim=_decibel_limits(power), **style)
        picture.colorbar(image, cax=spectrum.inset_axes((1.02, 0, 0.02, 1)), label=unit).ax.set_in_layout(False)
        caption(spectrum, "Mean spectrum of each channel")
        spectrum.set_ylabel("Channel")
    spectrum.set_xlabel(frequency.label)
    _explain_marks(panels["levels"], levels, [panels["levels"]])
    return picture


def _statistics(levels: CaptureLevels, channel: int) -> str:
    low, high, mean = levels.low[channel], levels.high[channel], levels.mean[channel]
    if np.isnan(low):
        return "no usable measurement"
    offset = f"{mean:.2g}" if levels.capture.is_complex else f"{mean.real:.3g}"
    parts = [f"RMS {levels.rms[channel]:.4g}, mean {offset}, peak {max(-low, high):.4g}"]
    parts = [f"constant at {low:.4g}"] if low == high else parts
    counts = {"clipped": levels.clipped[channel], "missing": levels.missing[channel]}
    if not levels.clipped[channel]:
        counts["look clipped"] = levels.at_rails[channel]
    return ", ".join(parts + [f"{count:,} {name}" for name, count in counts.items() if count])


def _draw_extremes(axes: Axes, extremes: Extremes, channels: slice, scale: _Axis) -> None:
    edges = extremes.edges
    low, high = np.fmin.reduce(extremes.low[:, channels], 1), np.fmax.reduce(extremes.high[:, channels], 1)
    centres, bounds = scale((edges[:-1] + edges[1:] - 1) / 2), scale(edges - 0.5)
    for part, colour in enumerate((BLUE, TEAL)[: low.shape[1]]):
        style: dict[str, Any] = {"color": colour, "linewidth": 0.7, "alpha": 0.6 if part else 1}
        if edges[-1] == len(low) and np.array_equal(low, high, equal_nan=True):  # every value has a cell of its own
            axes.plot(centres, high[:, part], marker="." if len(edges) < 150 else "", **style)
        else:
            # A line through both extremes of each cell joins the cells up, however few values each holds.
            axes.plot(centres.repeat(2), np.c_[low[:, part], high[:, part]].ravel(), **style)
            axes.fill_between(centres, low[:, part], high[:, part], **style)
    recorded = extremes.recorded[:, channels]
    is_lost = (recorded < np.diff(edges)[:, None]).any(axis=1)
    for marked, colour, name in (
        (is_lost, GREY, "missing"),
        (extremes.clipped[:, channels].any(axis=1), RED, "clipped"),
    ):
        stretches = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
        shade(axes, bounds[stretches], colour, name)
    axes.set_xlim(bounds[0], bounds[-1])
    axes.margins(y=0.1)
    axes.grid(alpha=0.25)


def _draw_limits(panels: tuple[Axes, ...], levels: CaptureLevels, channels: slice) -> None:
    low, high = np.fmin.reduce(levels.low[channels]), np.fmax.reduce(levels.high[channels])
    full_scale, limits = levels.clipping.full_scale, []
    for level in levels.clipping.clip_levels or ():
        limits += np.unique(np.ravel(level)[channels] if np.ndim(level) and levels.channels > 1 else level).tolist()
    for limit in limits + ([-full_scale, full_scale] if full_scale else []):
        if low - _NEAR * (high - low) <= limit <= high + _NEAR * (high - low):
            for axes in panels:
                axes.axhline(limit, color=RED, linestyle="--", linewidth=0.8, label="full scale")
                axes.update_datalim([(1, limit)], updatex=False)
                axes.autoscale_view(scalex=False)


def _draw_histogram(axes: Axes, beside: Axes, low: float, high: float, counts: np.ndarray) -> None:
    """The counts are on a logarithmic scale, so that a few clipped values show."""
    axes.set_xscale("log")
    if counts.any():
        axes.hlines(np.linspace(low, high, 2 * BINS + 1)[1::2][counts > 0], 0.5, counts[counts > 0], BLUE)
    axes.set_xlim(0.5, max(2 * counts.max(), axes.get_xlim()[1]))
    axes.set_ylim(beside.get_ylim())
    axes.sharey(beside)
    axes.tick_params(labelleft=False)
    axes.minorticks_off()


def _decibel_limits(power: np.ndarray) -> tuple[float, float]:
    known = decibels(power[power > np.fmax.reduce(power, axis=None) / 10 ** (_SHOWN_RANGE_DB / 10)])
    if not known.size:
        return -_SHOWN_RANGE_DB, 0
    return min(np.percentile(known, 1), known.max() - 20) - 5, known.max() + 5


def _draw_spectrum(axes: Axes, frequencies: np.ndarray, power: np.ndarray, of_all: np.ndarray) -> None:
    """Every channel has the same scale, so that a weak one stands out."""
    axes.plot(frequencies, decibels(power), color=BLUE, linewidth=0.8)
    axes.set(xlim=frequencies[[0, -1]], ylim=_decibel_limits(of_all))
    axes.grid(alpha=0.25)
    if np.isnan(power).all():
        axes.text(0.5, 0.5, "too few measurements", ha="center", color=GREY, transform=axes.transAxes)


def _explain_marks(below: Axes, levels: CaptureLevels, panels: Any) -> None:
    drawn = {label for axes in panels for label in axes.get_legend_handles_labels()[1]}
    handles = [
        *[Line2D([], [], color=colour, label=part) for part, colour in (("I", BLUE), ("Q", TEAL))]
        * levels.capture.is_complex,
        *[Line2D([], [], color=RED, linestyle="--", label="full scale")] * ("full scale" in drawn),
        *[
            Patch(color=colour, alpha=0.45, label=name)
            for name, colour in (("clipped", RED), ("missing", GREY))
            if name in drawn
        ],
    ]
    if handles:
        under = below.transAxes + ScaledTranslation(0, -0.45, below.figure.dpi_scale_trans)
        below.legend(handles=handles, loc="upper center", bbox_to_anchor=(0.5, 0), bbox_transform=under, **KEY)
