"""The plan of a regularisation: the nodes of each gather, and an index from each tile to the traces around it."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.headers import Key
from rmpi_pipeline.seismic.geometry.acquisition import Acquisition, start_of, statics_of
from rmpi_pipeline.seismic.geometry.grids import ABSENT, Gather, Geometry
from rmpi_pipeline.seismic.geometry.keys import CABLE, RECEIVER, group_by, guess_keys
from rmpi_pipeline.seismic.geometry.survey import State, warn_of_delays
from rmpi_pipeline.seismic.onto import coordinates
from rmpi_pipeline.seismic.onto.coordinates import OFFSET_KEYS, Stations
from rmpi_pipeline.seismic.onto.request import AZIMUTH, MIDPOINT_X, MIDPOINT_Y, Request
from rmpi_pipeline.seismic.onto.task import OntoTask
from rmpi_pipeline.seismic.plan import Plan, Tile, split_to_fit

# By the number of axes: the nodes in a tile's core, the steps in its margin, and the traces that it may read.
CORE_NODES = {1: 128, 2: 576, 3: 2500, 4: 5200}
MARGIN = {1: 16, 2: 4, 3: 2, 4: 2}
MOST_TRACES = {1: 1024, 2: 8192, 3: 16384, 4: 16384}
MOST_NODES_PER_TRACE = 100
LEAST_REACHED = 0.02  # of the nodes
MIDPOINT_KEYS = {MIDPOINT_X, MIDPOINT_Y, headers.CDP, headers.CDP_X, headers.CDP_Y, headers.INLINE, headers.CROSSLINE}
_SHOT_KEYS = {headers.SOURCE_X, headers.SOURCE_Y, headers.FIELD_RECORD, headers.SOURCE_POINT}


class _Recorded(NamedTuple):
    """A gather's live traces, in order along the first axis. One near azimuth 0 or 360 appears at both."""

    traces: np.ndarray
    positions: np.ndarray  # in steps from the first node


class OntoPlan(Plan):
    """No node is a trace of the input. `nearest` and `distances` hold an array for each gather, like `filled`."""

    request: Request

    def _find_geometry(self) -> Geometry:
        survey, label = self.survey, self.traces.label
        assert self.settings.onto is not None
        self.request = request = self.settings.onto
        if not survey.fields:
            raise InputError(f"{label}: an array has no coordinates, which --onto needs; give SEG-Y or SU")
        coordinates.check_keys(survey, request)
        live = np.flatnonzero(survey.states == State.LIVE)
        if not len(live):
            raise InputError(f"{label}: has no live trace; check the trace codes in bytes 29-30")
        keys = self._gather_keys(live) if self.settings.gather is None else self.settings.gather
        groups, positions = group_by(survey, live, keys), coordinates.recorded_positions(survey, request, live)
        self.positions = np.full((self.traces.count, len(request.axes)), np.nan)
        self.positions[live] = positions
        # Gathers share a range, unless they roll along it, as the receivers of successive shots do.
        is_shared = (
            np.median([np.ptp(positions[part], axis=0) for _, part in groups], 0) >= np.ptp(positions, axis=0) / 2
        )
        shared = [axis.span(values) for axis, values in zip(request.axes, positions.T, strict=True)]
        spans = [
            [shared[n] if is_shared[n] else axis.span(positions[part, n]) for n, axis in enumerate(request.axes)]
            for _, part in groups
        ]
        count = sum(math.prod(size for _, size in each) for each in spans)
        if count > min(MOST_NODES_PER_TRACE * len(live), self.most_places):
            raise InputError(
                f"{label}: --onto asks for {count:,} traces from {len(live):,}, which span {self._extent()}; "
                "give larger steps or a smaller range"
            )
        gathers, self._recorded = [], []
        for (name, part), each in zip(groups, spans, strict=True):
            nodes = tuple(
                first + step * np.arange(size) for (first, size), step in zip(each, request.steps, strict=True)
            )
            gathers.append(Gather(np.broadcast_to(ABSENT, tuple(map(len, nodes))), nodes, name))
            self._recorded.append(self._index(live[part], nodes))
        return Geometry(gathers, tuple(keys), request.keys)

    def _extent(self) -> str:
        ends = zip(self.request.keys, np.nanmin(self.positions, 0), np.nanmax(self.positions, 0), strict=True)
        return ", ".join(f"{key.name} {low:.8g} to {high:.8g}" for key, low, high in ends)

    def _gather_keys(self, live: np.ndarray) -> tuple[Key, ...]:
        """Those of the file, unless the grid spans them."""
        found, wanted = guess_keys(self.survey, live, None, None)[0], set(self.request.keys)
        if wanted & MIDPOINT_KEYS:
            return found if found == (headers.OFFSET,) and not wanted & set(OFFSET_KEYS) else ()
        if (wanted & _SHOT_KEYS and found != tuple(RECEIVER)) or wanted & set(found):
            return ()
        return tuple(key for key in found if key != CABLE or len(wanted) == 1)

    def _index(self, traces: np.ndarray, nodes: tuple[np.ndarray, ...]) -> _Recorded:
        positions = (self.positions[traces] - [along[0] for along in nodes]) / self.request.steps
        if AZIMUTH in self.request.keys:
            axis = self.request.keys.index(AZIMUTH)
            turn = np.eye(len(nodes))[axis] * 360 / self.request.steps[axis]
            positions = np.concatenate([positions + turns * turn for turns in (-1, 0, 1)])
            is_near = abs(positions[:, axis] - (len(nodes[axis]) - 1) / 2) <= turn[axis] / 2 + MARGIN[len(nodes)]
            traces, positions = np.tile(traces, 3)[is_near], positions[is_near]
        order = np.lexsort(positions.T[::-1])
        return _Recorded(traces[order], positions[order])

    def _lay_tiles(self) -> None:
        largest = np.max([gather.index.shape for gather in self.gathers], axis=0).tolist()
        self.core_shape = split_to_fit(largest, CORE_NODES[self.axes])
        self.nearest, self.distances = [], []
        for number, (gather, recorded) in enumerate(zip(self.gathers, self._recorded, strict=True)):
            tree, shape = KDTree(recorded.positions), gather.index.shape
            distances, nearest = np.empty(shape, np.float32), np.empty(shape, np.int32)
            for core in self.cores(shape):
                distances[core], rows = tree.query(np.moveaxis(np.mgrid[core], 0, -1))
                nearest[core] = recorded.traces[rows]
                deepest = distances[core][distances[core] <= self.reach].max(initial=0)
                margin = MARGIN[self.axes] + max(math.ceil(deepest) - 2, 0)
                self.tiles.append(Tile(number, core, tuple(slice(c.start - margin, c.stop + margin) for c in core)))
            self.filled.append(distances <= self.reach)
            self.nearest.append(nearest)
            self.distances.append(distances)
        if sum(map(np.sum, self.filled)) <= LEAST_REACHED * sum(filled.size for filled in self.filled):
            raise InputError(
                f"{self.traces.label}: almost no node of --onto is near its traces, which span {self._extent()}; "
                "move the grid, or check --origin and --rotation"
            )

    def _outsiders(self) -> np.ndarray:
        return np.zeros(0, int)

    def _around(self, tile: Tile) -> _Recorded:
        traces, positions = self._recorded[tile.gather]
        low, high = np.array([(span.start, span.stop - 1) for span in tile.window]).T
        low, high = low - 1e-3, high + 1e-3
        first, last = np.searchsorted(positions[:, 0], [low[0], high[0]])
        rows = first + np.flatnonzero(((positions[first:last] >= low) & (positions[first:last] <= high)).all(1))
        return _Recorded(traces[rows], positions[rows])

    def _nodes(self, tile: Tile) -> np.ndarray:
        return np.argwhere(self.filled[tile.gather][tile.core]) + [span.start for span in tile.core]

    def stations(self, tile: Tile) -> Stations:
        """Of the nodes of a tile that are filled."""
        (traces, positions), nodes = self._around(tile), self._nodes(tile)
        first, steps = [along[0] for along in self.gathers[tile.gather].axes], self.request.steps
        recorded, nearest = (
            coordinates.recorded_stations(self.survey, self.request, traces),
            KDTree(positions).query(nodes)[1],
        )
        return coordinates.node_stations(
            recorded, first + positions * steps, first + nodes * steps, nearest, self.request.keys
        )

    def task(self, tile: Tile, is_local: bool, progress: Callable[[float], None]) -> OntoTask:
        (traces, positions), wanted = self._around(tile), self.filled[tile.gather][tile.core]
        kept = np.linspace(0, len(traces) - 1, min(len(traces), MOST_TRACES[self.axes]) * bool(wanted.any())).astype(
            int
        )
        traces, nodes, acquisition = traces[kept], self._nodes(tile), Acquisition()
        if wanted.any():
            offsets = coordinates.recorded_stations(self.survey, self.request, traces).offsets
            statics = np.r_[statics_of(self.survey, traces), np.zeros(len(nodes))]
            acquisition = Acquisition(
                np.r_[offsets, self.stations(tile).offsets],
                statics if self.settings.statics == "header" else None,
                start_of(self.survey, traces),
                self.traces.sample_interval,
            )
        places = np.r_[positions[kept], nodes]
        return OntoTask(self.traces, traces, places, wanted, self.settings, acquisition, progress if is_local else None)

    @property
    def dimensions(self) -> tuple[str, ...]:
        return ("trace",) if self.is_ragged else ("gather",) * (len(self.gathers) > 1) + self.key_names

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(key.name for key in self.request.keys)

    def warn_of_surprises(self, keeps_outsiders: bool) -> None:
        label, states = self.traces.label, self.survey.states
        if unused := int(np.isin(states, (State.AUXILIARY, State.DAMAGED)).sum()):
            warn(f"{label}: {unused} traces are auxiliary or hold NaN, and are left out")
        if self.unfilled_count:
            warn(
                f"{label}: {self.unfilled_count} nodes have no live trace within {self.reach} steps, and stay empty; "
                "raise --reach, or narrow --onto"
            )
        if (most := max(len(self._around(tile).traces) for tile in self.tiles)) > MOST_TRACES[self.axes]:
            warn(
                f"{label}: up to {most} traces lie around one tile, and only {MOST_TRACES[self.axes]} are used; "
                "give --onto smaller steps or more keys, or split the traces with --gather"
            )
        warn_of_delays(self.survey, [recorded.traces for recorded in self._recorded])
