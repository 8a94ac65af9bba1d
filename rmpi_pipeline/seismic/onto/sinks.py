"""Writing a regularisation, in which every trace is new."""

import numpy as np

from rmpi_pipeline.formats.segy import headers
from rmpi_pipeline.formats.segy.file import SegyFile
from rmpi_pipeline.formats.segy.headers import CDP, CDP_X, CDP_Y, CHANNEL, CROSSLINE, INLINE, Key
from rmpi_pipeline.seismic.onto import coordinates
from rmpi_pipeline.seismic.onto.plan import MIDPOINT_KEYS, OntoPlan
from rmpi_pipeline.seismic.onto.request import MIDPOINT_X, MIDPOINT_Y
from rmpi_pipeline.seismic.plan import Tile
from rmpi_pipeline.seismic.sinks.segy import OMITTED, SegySink
from rmpi_pipeline.seismic.sinks.store import Labelled, StoreSink

_OF_A_SHOT = (headers.FIELD_RECORD, headers.SOURCE_POINT, CHANNEL)


class OntoStoreSink(StoreSink):
    plan: OntoPlan

    def _per_trace_arrays(self) -> dict[str, np.ndarray]:
        plan, arrays = self.plan, super()._per_trace_arrays()
        arrays |= {"distance": plan.flat(plan.distances), "nearest_trace": plan.flat(plan.nearest)}
        return {name: array for name, array in arrays.items() if plan.is_ragged or name not in plan.key_names}

    def _other_arrays(self) -> dict[str, Labelled]:
        plan = self.plan
        arrays = {"recorded_position": Labelled(plan.positions, ("input_trace", "key"))}
        if not plan.is_ragged:
            for axis, name in enumerate(plan.key_names):
                nodes = np.array([gather.axes[axis] for gather in plan.gathers])
                is_shared = (nodes == nodes[0]).all()
                arrays[name if is_shared else f"{name}_node"] = (
                    Labelled(nodes[0], (name,)) if is_shared else Labelled(nodes, ("gather", name))
                )
        return arrays


class OntoSegySink(SegySink):
    """A node has the header of the nearest trace, with everything that says where it lies made afresh."""

    plan: OntoPlan
    keeps_layout = False

    def _arranged(self) -> tuple[np.ndarray, np.ndarray]:
        filled = self.plan.flat(self.plan.filled)
        largest = max(abs(self.plan.survey.exact[key]).max() for key in headers.COORDINATES)
        self._divisor = next((divisor for divisor in (100, 10) if largest * divisor < 2**30), 1)
        return np.where(filled, np.cumsum(filled) - 1, OMITTED), self.plan.outsiders

    def write(self, tile: Tile, values: np.ndarray) -> None:
        plan, filled = self.plan, self.plan.filled[tile.gather][tile.core]
        if not filled.any():
            return
        assert isinstance(plan.traces, SegyFile)
        distinct, copies = np.unique(plan.nearest[tile.gather][tile.core][filled], return_inverse=True)
        rows, slots = self._converted(plan.traces.records(distinct))[copies], self._slots[plan.places(tile)[filled]]
        fields = (
            dict.fromkeys((*headers.STATICS, headers.WEIGHTING), 0)
            | self._numbers(tile, filled)
            | self._positions(tile)
        )
        fields |= {
            headers.LINE_SEQUENCE: slots + 1,
            headers.FILE_SEQUENCE: slots + 1,
            headers.TRACE_CODE: headers.LIVE_CODE,
        }
        for key, field in fields.items():
            if not self._layout.is_su or key.byte <= 180:
                key.put(rows, "big", field)
        self._put_rows(slots, np.hstack([rows, self._encode(values[filled])]))

    def _positions(self, tile: Tile) -> dict[Key, object]:
        stations, survey = self.plan.stations(tile), self.plan.survey
        fields: dict[Key, object] = {headers.OFFSET: stations.offsets}
        if any(map(survey.has_exact, headers.COORDINATES)):
            source, receiver = self.plan.request.to_file(stations.ends).T * self._divisor
            points = [source, receiver, (source + receiver) / 2]
            parts = [part for point in points for part in (point.real, point.imag)]
            fields |= list(zip(headers.COORDINATES, parts, strict=True))[0 if coordinates.has_stations(survey) else 4 :]
            fields[headers.COORDINATE_SCALAR] = -self._divisor
        return fields

    def _numbers(self, tile: Tile, filled: np.ndarray) -> dict[Key, object]:
        """Bins count from 1 along the axes of midpoint, and the traces within a bin along the others."""
        gather, keys = self.plan.gathers[tile.gather], self.plan.request.keys
        nodes = dict(zip(keys, np.mgrid[tile.core][:, filled], strict=True))
        sizes = dict(zip(keys, gather.index.shape, strict=True))

        def count(among: list[Key]) -> object:
            return (
                1 + np.ravel_multi_index([nodes[key] for key in among], [sizes[key] for key in among]) if among else 1
            )

        bins, others = [key for key in keys if key in MIDPOINT_KEYS], [key for key in keys if key not in MIDPOINT_KEYS]
        fields: dict[Key, object] = {CHANNEL: count(others), headers.CDP_TRACE: count(others)}
        if bins:
            fields |= dict.fromkeys(_OF_A_SHOT, 0) | {CDP: count(bins)}
        if any(key in (MIDPOINT_X, MIDPOINT_Y, CDP_X, CDP_Y) for key in bins):
            fields[INLINE] = count([key for key in bins if key in (MIDPOINT_Y, CDP_Y)])
            fields[CROSSLINE] = count([key for key in bins if key in (MIDPOINT_X, CDP_X)])
        stated = {key: along[nodes[key]] for key, along in zip(keys, gather.axes, strict=True)}
        stated |= zip(self.plan.geometry.gather_keys, gather.label, strict=True)
        return fields | {key: field for key, field in stated.items() if key.byte and key not in headers.COORDINATES}
