"""Writing an interpolation as SEG-Y or SU, keeping every byte of the input that need not change."""

import contextlib
from pathlib import Path

import numpy as np

from rmpi_pipeline.errors import InputError, warn
from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy import samples as segy_samples
from rmpi_pipeline.formats.segy.file import LARGEST_WEIGHTING, Layout, SegyFile
from rmpi_pipeline.formats.segy.headers import Key
from rmpi_pipeline.formats.segy.reader import FILE_HEADER_BYTES
from rmpi_pipeline.formats.segy.samples import FORMATS
from rmpi_pipeline.formats.segy.writer import is_whole, new_file_header, updated
from rmpi_pipeline.seismic.geometry.grids import ABSENT
from rmpi_pipeline.seismic.geometry.survey import State
from rmpi_pipeline.seismic.plan import Plan, Tile
from rmpi_pipeline.seismic.sinks.base import FileSink
from rmpi_pipeline.seismic.sinks.new_headers import interpolate_headers
from rmpi_pipeline.seismic.sinks.renumbering import renumberings

OMITTED = -1
LARGEST_FIELD = 2**16 - 1


class SegySink(FileSink):
    keeps_layout = True  # of an input in the same format

    def _open(self, stack: contextlib.ExitStack) -> None:
        plan, traces, is_su = self.plan, self.plan.traces, Path(self.location).suffix.lower() == ".su"
        self._source = traces if isinstance(traces, SegyFile) else None
        self._microseconds = (traces.sample_interval or 0) * 1e6
        if self._source and self._source.layout.is_su == is_su and self.keeps_layout:
            self._layout = self._source.layout
        else:
            self._check_conversion(is_su)
            self._layout = Layout(
                is_su, "big", segy_samples.IEEE_SINGLE, traces.samples, 0 if is_su else FILE_HEADER_BYTES
            )
        self.start, self.row_bytes = self._layout.start, self._layout.record_bytes
        self._slots, self._outsider_slots = self._arranged()
        self._renumbered = renumberings(plan)
        super()._open(stack)

    def _arranged(self) -> tuple[np.ndarray, np.ndarray]:
        return _arrange(self.plan, keeps_all=self._source is None)

    def _check_conversion(self, is_su: bool) -> None:
        traces = self.plan.traces
        if max(traces.samples, self._microseconds) > LARGEST_FIELD:
            raise InputError(
                f"{self.location}: a trace header cannot hold {traces.samples} samples {self._microseconds:g} "
                "microseconds apart; write .npy or .zarr"
            )
        if traces.dtype != np.float32:
            warn(f"{self.location}: samples are rounded to 32-bit floats; write .npy or .zarr to keep them exactly")
        if is_su and not is_whole(self._microseconds):
            warn(
                f"{self.location}: SU holds whole microseconds, so the sample interval of {self._microseconds:g} is "
                f"rounded to {round(self._microseconds)}; write .sgy or .zarr to keep it"
            )
        if not self._microseconds:
            warn(f"{self.location}: {traces.label} gives no sample interval, so 0 is written; set --sample-interval-ms")

    def _begin(self) -> None:
        count = int((self._slots != OMITTED).sum()) + len(self._outsider_slots)
        head, tail = b"" if self._layout.is_su else new_file_header(self._layout, self._microseconds), b""
        if self._source and self._source.layout is self._layout:
            head, tail = self._source.surroundings()
            if head:
                indices = [gather.index for gather in self.plan.gathers]
                old_fold = max(int((index != ABSENT).sum()) for index in indices)
                new_fold = old_fold if count == self._source.count else max(index.size for index in indices)
                head = updated(head, self._layout, count, old_fold, new_fold)
        self._file.write(head)
        self._file.seek(self.start + count * self.row_bytes)
        self._file.write(tail)
        for start in range(0, len(self._outsider_slots), 64) if self._source else ():
            records = self._records(self.plan.outsiders[start : start + 64])
            self._put_rows(self._outsider_slots[start : start + 64], records)

    def _records(self, indices: np.ndarray) -> np.ndarray:
        """The input's traces, in the output's layout."""
        assert self._source is not None
        records = self._source.records(indices)
        if self._source.layout is self._layout:
            return records
        return np.hstack([self._converted(records), self._encode(self._source.decode(records))])

    def _converted(self, records: np.ndarray) -> np.ndarray:
        """The headers of the input's records, in the output's layout."""
        assert self._source is not None
        old = self._source.layout
        if old is self._layout:
            return records[:, : old.header_bytes]
        rows = headers.to_big_endian(records, old.order, old.is_su)
        if (self._source.weights(records) != 1).any():  # the samples are now in volts
            headers.WEIGHTING.put(rows, "big", 0)
        headers.SAMPLES.put(rows, "big", old.samples)
        headers.INTERVAL.put(rows, "big", self._microseconds)
        return rows

    def _encode(self, values: np.ndarray) -> np.ndarray:
        return segy_samples.encode(values, self._layout.code, self._layout.order)

    def write(self, tile: Tile, values: np.ndarray) -> None:
        plan, order, header_bytes = self.plan, self._layout.order, self._layout.header_bytes
        places, values = plan.places(tile).ravel(), values.reshape(-1, values.shape[-1])
        index = plan.gathers[tile.gather].index[tile.core].ravel()
        states, filled = (grids[tile.gather][tile.core].ravel() for grids in (plan.states, plan.filled))
        records = np.zeros((len(index), self.row_bytes), np.uint8)
        if self._source:
            records[index != ABSENT] = self._records(index[index != ABSENT])
            self._give_positions(tile, records, filled)
            removed = (states == State.DEAD) & (plan.survey.states[index] == State.LIVE)
            is_replaced = plan.settings.denoise | plan.settings.repair & (self.faults[index] > 0)
            rewritten = filled | removed | (states == State.LIVE) & is_replaced
        else:
            self._number(tile, records, places)
            rewritten, removed = np.ones(len(index), bool), (states != State.LIVE) & ~filled
        if self._source and self._source.layout is self._layout and FORMATS[self._layout.code][0] != "f":
            values = values / self._reweigh(records, values, rewritten)
        records[rewritten, header_bytes:] = self._encode(values[rewritten])
        headers.TRACE_CODE.put(records, order, headers.LIVE_CODE, filled)
        headers.TRACE_CODE.put(records, order, headers.DEAD_CODE, removed)
        slots = self._slots[places]
        self._put_rows(slots[slots != OMITTED], records[slots != OMITTED])

    def _reweigh(self, records: np.ndarray, values: np.ndarray, rewritten: np.ndarray) -> np.ndarray:
        """The volts per count of each trace. In a weighted file, a new trace gets the factor that suits its peak."""
        assert self._source is not None
        if self._source.is_weighted:
            kind, size = FORMATS[self._layout.code]
            exponents = 8 * size - (kind == "i") - np.frexp(1.001 * abs(values[rewritten]).max(1, initial=0))[1]
            headers.WEIGHTING.put(records, self._layout.order, np.clip(exponents, 0, LARGEST_WEIGHTING), rewritten)
        return self._source.weights(records)

    def _give_positions(self, tile: Tile, records: np.ndarray, filled: np.ndarray) -> None:
        """Makes headers for new traces and for those whose own are blank, and renumbers if upsampling needs it."""
        assert self._source is not None
        plan, gather, order = self.plan, self.plan.gathers[tile.gather], self._layout.order
        index = gather.index[tile.window]
        known = (index != ABSENT) & ~(plan.survey.is_blank[index] & bool(plan.geometry.grid_keys))
        is_new = filled & ~known[tile.core_in_window].ravel()
        for key, renumbering in self._renumbered.items():
            key.put(records, order, renumbering.of(key.get(records, order)))
        if is_new.any():
            made = interpolate_headers(self._source, index, known, self._renumbered)
            made = made[tile.core_in_window].reshape(len(records), -1)
            records[is_new, : self._layout.header_bytes] = self._converted(made[is_new])
        along = np.meshgrid(*(axis[span] for axis, span in zip(gather.axes, tile.core, strict=False)), indexing="ij")
        for key, values in zip(plan.geometry.grid_keys, along, strict=True):
            wanted = values.ravel()[is_new]
            key.put(records, order, self._renumbered[key].of(wanted) if key in self._renumbered else wanted, is_new)
        for key, (first, factor) in self._renumbered.items():
            if not factor:
                key.put(records, order, first + plan.places(tile).ravel() - plan.starts[tile.gather])

    def _number(self, tile: Tile, records: np.ndarray, places: np.ndarray) -> None:
        """Headers for traces that come from an array, counted from 1."""
        position = [axis.ravel() + 1 for axis in np.mgrid[tile.core]]
        fields: dict[Key, object] = {
            headers.LINE_SEQUENCE: places + 1,
            headers.FILE_SEQUENCE: places + 1,
            headers.CDP: places + 1,
            headers.TRACE_CODE: headers.LIVE_CODE,
            headers.SAMPLES: self._layout.samples,
            headers.INTERVAL: self._microseconds,
        }
        if len(position) > 2:  # the axes after the first two count the traces within a bin
            shape = self.plan.gathers[0].index.shape
            within = np.ravel_multi_index([axis - 1 for axis in position[2:]], shape[2:]) + 1
            keys = (
                (headers.SOURCE_POINT, headers.CHANNEL) if self._layout.is_su else (headers.INLINE, headers.CROSSLINE)
            )
            fields |= {keys[0]: position[0], keys[1]: position[1], headers.CDP_TRACE: within}
            fields |= {headers.CDP: (position[0] - 1) * shape[1] + position[1], headers.FIELD_RECORD: tile.gather + 1}
        elif len(position) == 2 or len(self.plan.gathers) > 1:
            line = position[0] if len(position) == 2 else tile.gather + 1
            keys = (
                (headers.FIELD_RECORD, headers.CHANNEL) if self._layout.is_su else (headers.INLINE, headers.CROSSLINE)
            )
            fields |= {keys[0]: line, keys[1]: position[-1], headers.OFFSET: tile.gather * (len(position) - 1)}
        for key, values in fields.items():
            key.put(records, "big", values)


def _arrange(plan: Plan, keeps_all: bool) -> tuple[np.ndarray, np.ndarray]:
    """Where in the output each place of the grids goes, and each trace that is in no grid."""
    index = plan.flat([gather.index for gather in plan.gathers])
    present, written = index != ABSENT, (index != ABSENT) | plan.flat(plan.filled) | keeps_all
    if np.array_equal(present, written):
        return index, plan.outsiders
    orders = [np.arange(len(index))]
    if not plan.is_ragged:  # gathers may be interleaved, as offsets are within the bins of a volume
        orders.append(orders[0].reshape(len(plan.gathers), -1).T.ravel())
    order = next((order for order in orders if (np.diff(index[order][present[order]]) > 0).all()), None)
    if order is None:
        warn(f"{plan.traces.label}: is not sorted by its grid, so the output, which has new traces, is in a new order")
        order = orders[0]
    order = order[written[order]]
    # A trace that is in no grid stays in front of the trace that followed it.
    before = np.searchsorted(np.maximum.accumulate(index[order]), plan.outsiders)
    slots = np.full(len(index), OMITTED)
    slots[order] = np.arange(len(order)) + np.searchsorted(before, np.arange(len(order)), "right")
    return slots, before + np.arange(len(before))
