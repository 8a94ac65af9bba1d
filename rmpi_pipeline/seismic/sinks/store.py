"""Writing an interpolation as a zarr store."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from rmpi_pipeline.seismic.faults import FAULT_NAMES
from rmpi_pipeline.seismic.plan import Tile
from rmpi_pipeline.seismic.sinks.base import Grades, Sink
from rmpi_pipeline.store.layout import ArraySpec
from rmpi_pipeline.store.writer import StoreWriter

CHUNK_ENTRIES = 2**16  # in the arrays that have no time axis
RAGGED_CHUNK_SAMPLES = 2**18


class Labelled(NamedTuple):
    values: np.ndarray
    dimensions: tuple[str, ...]


class StoreSink(Sink):
    def _open(self, stack: contextlib.ExitStack) -> None:
        plan, traces = self.plan, self.plan.traces
        self._rank = len(plan.shape) or 1  # a lone trace is stored as a gather of one
        self._shape = plan.shape or (1,)
        self._dimensions = plan.dimensions
        chunks = ((1, 1, *plan.core_shape))[-self._rank :]
        if plan.is_ragged:
            chunks = (min(max(1, RAGGED_CHUNK_SAMPLES // traces.samples), self._shape[0]),)
        per_trace, others = self._per_trace_arrays(), self._other_arrays()
        rows = (min(self._shape[0], max(1, CHUNK_ENTRIES // math.prod(self._shape[1:]))), *self._shape[1:])
        arrays = {
            "signal": ArraySpec(
                (*self._shape, traces.samples), (*chunks, traces.samples), traces.dtype, (*self._dimensions, "time")
            ),
            **{name: ArraySpec(self._shape, rows, array.dtype, self._dimensions) for name, array in per_trace.items()},
            **{
                name: ArraySpec(values.shape, (min(len(values), CHUNK_ENTRIES), *values.shape[1:]), values.dtype, names)
                for name, (values, names) in others.items()
            },
            **dict.fromkeys(
                ("gather_snr_db", "gather_gained_snr_db"),
                ArraySpec((len(plan.gathers),), (min(len(plan.gathers), CHUNK_ENTRIES),), float, ("estimate",)),
            ),
            "tile_energies": ArraySpec(
                self.energies.shape, (min(len(self.energies), 1024), self.energies.shape[1]), float, ("tile", "part")
            ),
            "suspect": ArraySpec(
                (traces.count,), (min(traces.count, CHUNK_ENTRIES),), np.int8, ("input_trace",), {"codes": FAULT_NAMES}
            ),
        }
        attributes: dict[str, object] = {
            "kind": "seismic",
            "sample_rate": traces.sample_interval and 1 / traces.sample_interval,
            "estimated_snr_db": None,
            "estimated_gained_snr_db": None,
            "suspect_traces": 0,
            "geometry": plan.geometry.describe(),
            "settings": plan.recorded_settings(),
            "command": plan.command,
            "source": {"path": traces.path and str(traces.path), "options": {}},
        }
        flags = {"overwrite": self.overwrite, "resume": self.resume}
        self._writer = stack.enter_context(StoreWriter(self.location, arrays, attributes, plan.identity(), **flags))
        self.done = self._writer.final.get("tile", 0)
        if self.done:
            self.energies[: self.done] = self._writer.array("tile_energies")[: self.done]
            self.faults[:] = self._writer.array("suspect")[:]
        else:
            self._writer.write("suspect", 0, self.faults.astype(np.int8))
            for name, array in per_trace.items():
                self._writer.write(name, (0,) * self._rank, array.reshape(self._shape))
            for name, (values, _) in others.items():
                self._writer.write(name, (0,) * values.ndim, values)

    def _other_arrays(self) -> dict[str, Labelled]:
        return {}

    def _per_trace_arrays(self) -> dict[str, np.ndarray]:
        plan, sizes = self.plan, np.diff(self.plan.starts)
        arrays = {"filled": plan.flat(plan.filled), "source_trace": plan.flat([g.index for g in plan.gathers])}
        if plan.is_ragged:
            arrays["gather_number"] = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        for column, key in enumerate(plan.geometry.gather_keys):
            arrays[key.name] = np.repeat([float(gather.label[column]) for gather in plan.gathers], sizes)
        for axis, key in enumerate(plan.geometry.grid_keys):
            arrays[key.name] = plan.flat([np.meshgrid(*gather.axes, indexing="ij")[axis] for gather in plan.gathers])
        return arrays

    def write(self, tile: Tile, values: np.ndarray) -> None:
        places = self.plan.places(tile)
        if not self.plan.is_ragged:
            corner = np.unravel_index(places.flat[0], self._shape)
            self._writer.write(
                "signal", (*map(int, corner), 0), np.expand_dims(values, tuple(range(self._rank - places.ndim)))
            )
            return
        for row, line in zip(places.reshape(-1, places.shape[-1]), values.reshape(-1, *values.shape[-2:]), strict=True):
            self._writer.write("signal", (int(row[0]), 0), line)

    def commit(self, done: int) -> None:
        if done == self.done:
            return
        self._writer.write("tile_energies", (self.done, 0), self.energies[self.done : done].copy())
        for first in sorted({trace - trace % CHUNK_ENTRIES for trace in self._unsaved_faults}):
            self._writer.write("suspect", first, self.faults[first : first + CHUNK_ENTRIES].astype(np.int8))
        self._unsaved_faults = []
        # Tiles come in order, so every place before the next tile's first is final.
        final = self.plan.places(self.plan.tiles[done]).flat[0] if done < len(self.plan.tiles) else self.plan.starts[-1]
        self._writer.commit(
            {"tile": done, "input_trace": len(self.faults), self._dimensions[0]: final // math.prod(self._shape[1:])}
        )
        self.done = done

    def finish(self, grades: Grades) -> None:
        if not self._writer.complete:
            self.commit(len(self.plan.tiles))
            for name, values in zip(("gather_snr_db", "gather_gained_snr_db"), grades.by_gather.T, strict=True):
                self._writer.write(name, 0, values.copy())
            suspects = int(np.count_nonzero(self.faults))
            self._writer.finish(
                estimated_snr_db=grades.raw, estimated_gained_snr_db=grades.gained, suspect_traces=suspects
            )
