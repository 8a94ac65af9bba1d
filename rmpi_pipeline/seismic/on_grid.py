"""The methods for traces that lie on a grid."""

from collections.abc import Callable
from functools import partial

import numpy as np

from rmpi_pipeline.seismic.filling import Places
from rmpi_pipeline.seismic.methods.blend import Candidates, Estimate, Filler, MoveoutFinder
from rmpi_pipeline.seismic.methods.fourier import fourier_candidates
from rmpi_pipeline.seismic.methods.holdout import hold_back, long_gaps
from rmpi_pipeline.seismic.methods.learned import Model, fill_learned
from rmpi_pipeline.seismic.methods.linear import fill_linear
from rmpi_pipeline.seismic.settings import Settings

STEEP = Model()  # steep, straight events
CURVED = Model(line_width=12, volume_width=6, length=32, sharp_rounds=2, frequency_smoothing=0.7, slope_share=0.995)
# Flat events in noise.
NOISY = Model(
    line_width=24,
    sharp_rounds=0,
    space_smoothing=3,
    time_smoothing=4,
    frequency_smoothing=1.5,
    pooling=0.3,
    first_noise=0.2,
)
# Smooth sections, with long windows in time and then with short ones.
SMOOTH = Model(
    line_width=12,
    length=128,
    sharp_rounds=2,
    time_smoothing=0.5,
    frequency_smoothing=3,
    pooling=0.1,
    slope_share=0.95,
    first_noise=0.05,
    least_noise=3e-4,
)
BRIEF = Model(length=16, rounds=3, sharp_rounds=1, pooling=0.2, slope_share=0, first_noise=0.01, least_noise=5e-4)
LINE_MODELS = (STEEP, CURVED, NOISY, SMOOTH, BRIEF)
VOLUME_MODELS = LINE_MODELS[:3]  # 3-D costs more, and the other two add little there


class Grid(Places):
    def __init__(self, shape: tuple[int, ...]) -> None:
        sizes = tuple(size for size in shape if size > 1) or (1,)
        self.shape = (1, *sizes) if len(sizes) == 1 else sizes
        self.positions = np.indices(sizes, float).reshape(len(sizes), -1).T

    def _on_grid(
        self, function: Callable[[np.ndarray, np.ndarray], np.ndarray], values: np.ndarray, live: np.ndarray
    ) -> np.ndarray:
        return function(values.reshape(*self.shape, -1), live.reshape(self.shape)).reshape(values.shape)

    def linear(self, values: np.ndarray, live: np.ndarray) -> np.ndarray:
        return self._on_grid(fill_linear, values, live)

    def hold_back(self, live: np.ndarray) -> np.ndarray:
        return hold_back(live.reshape(self.shape)).ravel()

    def moveout_groups(self, live: np.ndarray) -> np.ndarray | None:
        """Local slopes serve across short gaps."""
        return np.zeros(len(live), int) if self.shape[0] == 1 and long_gaps(live) else None

    def candidates(self, settings: Settings, period: float, moveout: MoveoutFinder | None) -> Candidates:
        def learned(model: Model) -> Filler:
            def fill(values: np.ndarray, known: np.ndarray, wanted: np.ndarray) -> Estimate:
                shaped, graded = values.reshape(*self.shape, -1), model == STEEP
                filled, variance = fill_learned(shaped, known.reshape(self.shape), model, period, graded)
                return Estimate(filled.reshape(values.shape), variance.reshape(values.shape) if graded else None)

            return fill

        def plain(function: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> Filler:
            return lambda values, known, wanted: Estimate(self._on_grid(function, values, known))

        if len(self.shape) > 2:
            return fourier_candidates(self.positions, period, moveout, settings.method == "auto")
        if settings.method == "auto":
            models = LINE_MODELS if self.shape[0] == 1 else VOLUME_MODELS
            return Candidates(list(map(learned, models)), [learned(SMOOTH), learned(NOISY)] if moveout else [], moveout)
        filler = learned(STEEP)
        if settings.method != "learned":
            from rmpi_pipeline.seismic.methods.sparse import fill_sparse

            filler = plain(partial(fill_sparse, method=settings.method, solver=settings.solver))
        flat_fillers = [filler] if moveout and settings.velocity else []
        return Candidates([filler], flat_fillers, moveout, adds_neighbours=False)
