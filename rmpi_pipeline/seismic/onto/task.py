"""The work on one tile of a regularisation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rmpi_pipeline.formats.traces import Traces
from rmpi_pipeline.seismic.geometry.acquisition import Acquisition
from rmpi_pipeline.seismic.methods.grading import COLUMNS
from rmpi_pipeline.seismic.settings import Settings
from rmpi_pipeline.seismic.tiles import Finished


@dataclass(frozen=True)
class OntoTask:
    traces: Traces
    index: np.ndarray  # of the recorded traces to use
    places: np.ndarray  # (places, axes), in steps: those traces, and then the wanted nodes
    wanted: np.ndarray  # which nodes of the core those are
    settings: Settings
    acquisition: Acquisition
    progress: Callable[[float], None] | None

    def finish(self) -> Finished:
        from rmpi_pipeline.seismic.filling import fill_traces
        from rmpi_pipeline.seismic.onto.scattered import Scattered

        core = np.zeros((*self.wanted.shape, self.traces.samples), self.traces.dtype)
        if not self.wanted.any():
            return Finished(core, np.zeros(COLUMNS), self.index, self.index)
        assert self.settings.onto is not None
        live, in_file_order = np.arange(len(self.places)) < len(self.index), np.argsort(self.index)
        values = np.zeros((len(live), self.traces.samples), self.traces.dtype)
        values[in_file_order] = self.traces.read(self.index[in_file_order])
        places = Scattered(self.places, self.settings.onto, self.acquisition.offsets)
        filled = fill_traces(values, live, places, self.acquisition, self.settings, self.progress)
        core[self.wanted], faults = filled.values[~live], filled.faults[live]
        return Finished(core, filled.energies[~live].sum(0), self.index[faults > 0], faults[faults > 0])
