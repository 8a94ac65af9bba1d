"""The methods for traces that lie anywhere."""

import numpy as np

from rmpi_pipeline.formats.segy.headers import GROUP_X, GROUP_Y, SOURCE_X, SOURCE_Y
from rmpi_pipeline.seismic.filling import Places
from rmpi_pipeline.seismic.methods.blend import Candidates, MoveoutFinder
from rmpi_pipeline.seismic.methods.fourier import fourier_candidates
from rmpi_pipeline.seismic.methods.holdout import hold_back, scattered
from rmpi_pipeline.seismic.methods.neighbours import Neighbours
from rmpi_pipeline.seismic.onto.coordinates import OFFSET_KEYS
from rmpi_pipeline.seismic.onto.request import AZIMUTH, Request
from rmpi_pipeline.seismic.settings import Settings

OFFSET_EMPHASIS = 3.0  # in choosing neighbours, since moveout makes offset matter more than anything else
SUPERGATHER = 3  # steps along each axis of midpoint, in a velocity analysis


class Scattered(Places):
    """`places` (places, axes) are in steps of the output grid."""

    are_stations = False

    def __init__(self, places: np.ndarray, request: Request, offsets: np.ndarray | None) -> None:
        self._places = self.positions = places
        moves_offset = (*OFFSET_KEYS, SOURCE_X, SOURCE_Y, GROUP_X, GROUP_Y)
        self._is_midpoint = np.array([key not in moves_offset for key in request.keys])
        steps = [axis.step for axis in request.axes if axis.key in OFFSET_KEYS and axis.key != AZIMUTH]
        if offsets is not None and steps and len(request.axes) > 1:
            self.positions = np.c_[places, OFFSET_EMPHASIS * abs(offsets) / min(steps)]

    def linear(self, values: np.ndarray, live: np.ndarray) -> np.ndarray:
        filled = values.copy()
        around = Neighbours(self.positions[live], self.positions[~live], 2 * self._places.shape[1])
        filled[~live] = around.mean_of(values[live], 0)
        return filled

    def hold_back(self, live: np.ndarray) -> np.ndarray:
        """As on the grid of bins that hold a trace, so that a hidden trace leaves no twin behind."""
        bins = np.rint(self._places).astype(int)
        bins -= bins.min(0)
        is_occupied = np.zeros(bins.max(0) + 1, bool)
        is_occupied[tuple(bins[live].T)] = True
        # A copy of the gaps in a periodic layout can hide most of the traces, and leave too few to learn from.
        for choose in (hold_back, scattered):
            held = choose(is_occupied)[tuple(bins.T)] & live
            if 0 < 2 * held.sum() <= live.sum():
                return held
        return np.zeros_like(live)

    def moveout_groups(self, live: np.ndarray) -> np.ndarray:
        if not self._is_midpoint.any():
            return np.zeros(len(live), int)
        return np.unique(self._places[:, self._is_midpoint] // SUPERGATHER, axis=0, return_inverse=True)[1].ravel()

    def candidates(self, settings: Settings, period: float, moveout: MoveoutFinder | None) -> Candidates:
        return fourier_candidates(self._places, period, moveout, settings.method == "auto")
