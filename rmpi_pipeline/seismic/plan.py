"""Everything that is decided before any trace is filled: the grids, the tiles and the output's shape."""

import dataclasses
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.trace_arrays import ArrayTraces, MemoryTraces
from rmpi_pipeline.formats.traces import MAX_TRACES, Traces
from rmpi_pipeline.seismic.geometry.acquisition import Acquisition, acquisition_on_grid, check_needs
from rmpi_pipeline.seismic.geometry.grids import ABSENT, Geometry, find_geometry, split_lines, upsampled
from rmpi_pipeline.seismic.geometry.survey import Listed, State, take_survey, warn_of_delays
from rmpi_pipeline.seismic.methods.linear import distance_to
from rmpi_pipeline.seismic.settings import Settings
from rmpi_pipeline.seismic.tiles import MARGIN, Box, GridTask, Task
from rmpi_pipeline.store.checksum import checksum_of

# In traces along each axis, by the number of axes of a grid.
CORE = {1: 256, 2: 32, 3: 13.6, 4: 8.5}
REACH = {1: 64, 2: 16, 3: 6, 4: 4}
CORE_SAMPLES = 2**22  # long traces get narrower tiles


class Tile(NamedTuple):
    """The part of a gather that a task finishes, and the larger part that it reads."""

    gather: int
    core: Box
    window: Box

    @property
    def core_in_window(self) -> Box:
        return tuple(slice(c.start - w.start, c.stop - w.start) for c, w in zip(self.core, self.window, strict=True))


def split_to_fit(shape: Sequence[int], most: float) -> tuple[int, ...]:
    """The shape of equal cores of at most `most` places. The longest side is cut first, so short axes stay whole."""
    parts = np.ones(len(shape))
    while (core := np.ceil(shape / parts)).prod() > most:
        parts[core.argmax()] += 1
    return tuple(map(int, core))


class Plan:
    """`states` and `filled` hold an array for each gather, of the shape of its grid."""

    most_places = MAX_TRACES

    def __init__(self, traces: Traces, settings: Settings, listed: Listed | None = None) -> None:
        self.traces, self.settings = traces, settings
        self.command: list[str] | None = None  # the words that repeat the run, where a command can
        keys = [*(settings.gather or ()), *(settings.grid or ()), *(settings.onto.keys if settings.onto else ())]
        self.survey = take_survey(traces, [key for key in keys if key.byte], listed, settings.onto is not None)
        if traces.count > 1 and not (self.survey.states == State.LIVE).any():
            raise InputError(
                f"{traces.label}: has no live trace: each is flagged dead, listed, all zero or holds NaN or nulls; "
                "check the trace codes in bytes 29-30, and set muted samples to 0"
            )
        check_needs(self.survey, settings)
        self.geometry = self._find_geometry()
        self.gathers = self.geometry.gathers
        self.axes = self.gathers[0].index.ndim
        if settings.method == "slices" and self.axes != 2:
            raise InputError(f"{traces.label}: is 2-D, and the slices method needs 3-D; choose another --method")
        if (settings.reach or 0) > 2 * REACH[self.axes]:
            raise InputError(f"{traces.label}: --reach is {settings.reach}; give at most {2 * REACH[self.axes]}")
        self.reach = settings.reach or REACH[self.axes]
        self.states = [
            np.where(gather.index == ABSENT, np.uint8(State.ABSENT), self.survey.states[gather.index])
            for gather in self.gathers
        ]
        self.filled: list[np.ndarray] = []
        self.tiles: list[Tile] = []
        self._lay_tiles()
        self.starts = np.r_[0, np.cumsum([gather.index.size for gather in self.gathers])]
        self.filled_count = int(sum(map(np.sum, self.filled)))
        self.unfilled_count = int(sum(map(np.count_nonzero, self.states))) - self.filled_count
        self.outsiders = self._outsiders()

    def _find_geometry(self) -> Geometry:
        settings = self.settings
        geometry = find_geometry(self.survey, settings.gather, settings.grid, settings.axes)
        return upsampled(split_lines(geometry) if settings.by_line else geometry, settings.upsample, self.traces.label)

    def _outsiders(self) -> np.ndarray:
        """The traces that are in no grid."""
        return np.setdiff1d(np.arange(self.traces.count), self.flat([gather.index for gather in self.gathers]))

    def _lay_tiles(self) -> None:
        """Sets `core_shape`, and fills `filled` and `tiles`."""
        largest = np.max([gather.index.shape for gather in self.gathers], axis=0).tolist()
        widest = max(min(CORE[self.axes], int((CORE_SAMPLES / self.traces.samples) ** (1 / self.axes))), 2)
        self.core_shape = tuple(math.ceil(size / math.ceil(size / widest)) for size in largest)
        if self.axes > 2:
            self.core_shape = split_to_fit(largest, widest**self.axes)
        for number, states in enumerate(self.states):
            distance = distance_to(states == State.LIVE)
            self.filled.append((distance > 0) & (distance <= self.reach))
            for core in self.cores(states.shape):
                # Far enough to see across the deepest gap in the core.
                deepest = distance[core][self.filled[-1][core]].max(initial=0)
                margin = MARGIN[self.axes] + (2 if self.axes == 1 else 1) * max(math.ceil(deepest) - 2, 0)
                spans = zip(core, states.shape, strict=True)
                window = tuple(
                    slice(max(span.start - margin, 0), min(span.stop + margin, size)) for span, size in spans
                )
                self.tiles.append(Tile(number, core, window))

    def cores(self, shape: tuple[int, ...]) -> Iterator[Box]:
        sides = zip(shape, self.core_shape, strict=True)
        return itertools.product(
            *([slice(at, min(at + step, size)) for at in range(0, size, step)] for size, step in sides)
        )

    def task(self, tile: Tile, is_local: bool, progress: Callable[[float], None]) -> Task:
        """`is_local` says that the worker shares our memory."""
        settings, traces = self.settings, self.traces
        is_copied = not (settings.denoise or settings.repair or self.filled[tile.gather][tile.core].any())
        if is_copied:
            tile = tile._replace(window=tile.core)
        index, states = self.gathers[tile.gather].index[tile.window], self.states[tile.gather][tile.window]
        wanted, rows = np.zeros(index.shape, bool), index
        wanted[tile.core_in_window] = self.filled[tile.gather][tile.core]
        acquisition = Acquisition() if is_copied else acquisition_on_grid(self.survey, index, settings)
        if isinstance(traces, MemoryTraces) and not is_local:
            # There is no file for the worker to read, so it is sent its own traces alone.
            traces = MemoryTraces(traces.read(np.where(index < 0, index.max(initial=0), index).ravel()))
            rows = np.arange(index.size).reshape(index.shape)
        reporter = progress if is_local else None
        return GridTask(traces, rows, index, states, wanted, tile.core_in_window, settings, acquisition, reporter)

    def remove(self, trace_mask: Callable[[int], np.ndarray]) -> int:
        """Turns this into a plan that fills nothing, and kills what the mask drops. Returns how many that is."""
        removed = 0
        for states, filled in zip(self.states, self.filled, strict=True):
            dropped = (states == State.LIVE) & ~trace_mask(states.size).reshape(states.shape)
            states[dropped], filled[...] = State.DEAD, False
            removed += int(dropped.sum())
        return removed

    @staticmethod
    def flat(grids: list[np.ndarray]) -> np.ndarray:
        """One entry for each place, gather after gather."""
        return np.concatenate([grid.ravel() for grid in grids])

    def places(self, tile: Tile) -> np.ndarray:
        """Where the places of a tile's core come in that order."""
        shape = self.gathers[tile.gather].index.shape
        return self.starts[tile.gather] + np.ravel_multi_index(tuple(np.mgrid[tile.core]), shape)

    @property
    def is_ragged(self) -> bool:
        return len({gather.index.shape for gather in self.gathers}) > 1

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array output, less time. Gathers of unlike shapes lie one after another along one axis."""
        if isinstance(self.traces, ArrayTraces) and self.starts[-1] == self.traces.count:
            return self.traces.shape
        if self.is_ragged:
            return (int(self.starts[-1]),)
        return (len(self.gathers),) * (len(self.gathers) > 1) + self.gathers[0].index.shape

    @property
    def dimensions(self) -> tuple[str, ...]:
        """The names of the axes of `shape`."""
        if self.is_ragged:
            return ("trace",)
        own = ("axis_0", "axis_1", "line", "trace")[-self.axes :] if self.axes != 3 else ("axis_0", "line", "trace")
        return ("gather", *own)[-(len(self.shape) or 1) :]

    def recorded_settings(self) -> dict[str, Any]:
        keys = {"gather": self.geometry.gather_keys, "grid": self.geometry.grid_keys}
        names = {role: [key.name for key in found] for role, found in keys.items()}
        onto = self.settings.onto
        grid = onto and {"axes": list(map(str, onto.axes)), "origin": onto.origin, "rotation": onto.rotation}
        return dataclasses.asdict(self.settings) | names | {"reach": self.reach, "onto": grid}

    def identity(self) -> dict[str, Any]:
        """What the result depends on."""
        traces = self.traces
        content = [self.survey.checksum, *self.shape, traces.samples, traces.sample_interval]
        return {
            "input": content,
            "settings": self.recorded_settings(),
            "missing traces": checksum_of(self.survey.states),
        } | ({"sample format": traces.layout.code} if isinstance(traces, SegyFile) and traces.stated_code else {})

    def warn_of_surprises(self, keeps_outsiders: bool) -> None:
        label = self.traces.label
        for doubt in self.geometry.doubts:
            warn(f"{label}: {doubt}")
        if len(self.outsiders) and (not keeps_outsiders or self.survey.is_blank[self.outsiders].any()):
            fate = "copied as they are" if keeps_outsiders else "left out; write SEG-Y to keep them"
            warn(f"{label}: {len(self.outsiders)} traces are auxiliary or have no position, and are {fate}")
        if self.unfilled_count:
            warn(
                f"{label}: {self.unfilled_count} missing traces have no live one within {self.reach} traces in their "
                "gather, and stay missing; raise --reach, or sort the other way with --gather"
            )
        pairs = zip(self.gathers, self.states, self.filled, strict=True)
        warn_of_delays(self.survey, [gather.index[states == State.LIVE] for gather, states, new in pairs if new.any()])
