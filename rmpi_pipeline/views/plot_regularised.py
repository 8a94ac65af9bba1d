"""The picture of a regularisation: where the traces and the nodes lie, and one slice before and after."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.seismic.geometry.survey import open_traces
from rmpi_pipeline.store.reader import Store
from rmpi_pipeline.views.figure import AMBER, BLUE, KEY, Picture
from rmpi_pipeline.views.plot_seismic import AMPLITUDE, SUSPECT_COLOUR, Section, draw_traces, section_axis

MOST_POINTS = 20_000
_NODE = "node of the output grid"
_KEY_NAMES = {
    "mx": "Midpoint x",
    "my": "Midpoint y",
    "hx": "Offset along x",
    "hy": "Offset along y",
    "sx": "Source x",
    "sy": "Source y",
    "gx": "Receiver x",
    "gy": "Receiver y",
}


def is_regularised(store: Store) -> bool:
    return "recorded_position" in store.arrays


def draw_regularised(store: Store, box: tuple[Any, ...], section: Section, span: range, title: str) -> Picture:
    keys, recorded = store.attributes["settings"]["grid"], store.arrays["recorded_position"][:]
    nodes = np.stack([_coordinate(store, key, box) for key in keys], 1)
    values = section.values[:, span.start : span.stop].astype(float)
    binned = _binned(store, box, nodes, recorded)
    empty = f"{np.count_nonzero(~binned.any(axis=1))} of {len(binned)} empty"
    panels = {f"Before: one trace per bin, {empty}": binned[:, span.start : span.stop]}
    panels["After"] = values
    if section.truth is not None:
        panels["Error"] = np.nan_to_num(values - section.truth[:, span.start : span.stop])
    picture = Picture((13, 9))
    top, bottom = picture.subfigures(2, 1, squeeze=False, height_ratios=[2, 3])[:, 0]
    pairs = [range(len(keys))[first : first + 2] for first in range(0, len(keys), 2)]
    is_suspect = store.arrays["suspect"][:] > 0
    for axes, pair in zip(top.subplots(1, len(pairs), squeeze=False)[0], pairs, strict=True):
        lattice = np.meshgrid(*(_all_nodes(store, keys[axis]) for axis in pair))
        _scatter(axes, np.stack([along.ravel() for along in lattice], 1), _NODE, "black", "+", None)
        _scatter(axes, recorded[:, pair], "recorded trace", BLUE, ".", np.arange(len(recorded)))
        _scatter(axes, recorded[is_suspect][:, pair], "suspect trace", SUSPECT_COLOUR, "x", np.flatnonzero(is_suspect))
        _scatter(axes, nodes[:, pair], "section shown below", AMBER, "s", None)
        axes.set(
            xlabel=_label(keys[pair[0]]),
            ylabel=_label(keys[pair[1]]) if len(pair) == 2 else "Trace in the input",
            label="positions",
        )
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), handletextpad=0.2, **KEY)
    row = bottom.subplots(1, len(panels), sharex=True, sharey=True)
    along = int(np.ptp(nodes, axis=0).argmax())
    ends = nodes[0, along] - _steps(store)[along] / 2, nodes[-1, along] + _steps(store)[along] / 2
    image = draw_traces(row, panels, span, section.sample_rate, ends, _label(keys[along]))
    bottom.colorbar(image, ax=row, label=AMPLITUDE, pad=0.01, extend="both")
    picture.head(f"{title}: {section.caption}")
    return picture


def _label(key: str) -> str:
    if key in _KEY_NAMES:
        return f"{_KEY_NAMES[key]}, {key} (file's unit of length)"
    return {"azimuth": "Azimuth (degrees)", "offset": "Offset (file's unit of length)"}.get(key, f"Header key {key}")


def _steps(store: Store) -> np.ndarray:
    return np.array([float(axis.split("=")[1].split(":")[-1]) for axis in store.attributes["settings"]["onto"]["axes"]])


def _all_nodes(store: Store, key: str) -> np.ndarray:
    array = store.arrays[key if key in store.arrays else f"{key}_node"]
    return np.unique(array[: 50 * MOST_POINTS])


def _coordinate(store: Store, key: str, box: tuple[Any, ...]) -> np.ndarray:
    """Of each node of the slice."""
    array, where = (
        store.arrays[key if key in store.arrays else f"{key}_node"],
        dict(zip(store.signal.dimensions, box, strict=False)),
    )
    return np.broadcast_to(
        array[tuple(where[name] for name in array.dimensions)],
        box[section_axis(box)].stop - box[section_axis(box)].start,
    )


def _binned(store: Store, box: tuple[Any, ...], nodes: np.ndarray, recorded: np.ndarray) -> np.ndarray:
    nearest, path = store.arrays["nearest_trace"][box], store.attributes["source"]["path"]
    values, in_bin = (
        np.zeros((len(nodes), store.signal.shape[-1])),
        (abs(recorded[nearest] - nodes) <= _steps(store) / 2).all(1),
    )
    try:
        traces = open_traces(path) if Path(path).is_file() else None
    except InputError:
        traces = None
    if traces is None or (traces.count, traces.samples) != (len(recorded), values.shape[1]):
        warn(f"{store.location}: its input {path} is gone or has changed, so the panel Before is blank")
    else:
        values[in_bin] = traces.read(nearest[in_bin])
    return values


def _scatter(axes: Axes, points: np.ndarray, name: str, colour: str, marker: str, heights: np.ndarray | None) -> None:
    """Along a single key, nodes are vertical lines, and traces rise with their numbers."""
    thinned = slice(None, None, len(points) // MOST_POINTS + 1)
    if not len(points):
        return
    if points.shape[1] == 2 or heights is not None:
        up = points[:, 1] if heights is None or points.shape[1] == 2 else heights
        axes.plot(
            points[thinned, 0],
            up[thinned],
            marker,
            color=colour,
            markersize=2 if marker == "." else 5,
            label=name,
            zorder=2 if marker == "." else 3,
        )
    elif name == _NODE or not np.ptp(points):
        axes.vlines(points[thinned, 0], 0, 1, colour, linewidth=0.5, label=name, transform=axes.get_xaxis_transform())
