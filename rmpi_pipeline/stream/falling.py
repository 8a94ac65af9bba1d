"""The default reconstructor: a falling threshold on Gabor neighbourhoods, with momentum.

A sweep shrinks the estimate, pushed along its whitened residual, in a frame whose grid moves every time. The
threshold follows the local residual down, so each stretch of signal gets its own and none needs a noise level.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rmpi_pipeline.kernels import ledger as rows
from rmpi_pipeline.kernels.compiled import LANES, aligned_zeros, whole_vectors
from rmpi_pipeline.kernels.gabor import gabor_frame
from rmpi_pipeline.kernels.sweep import adapt, relax
from rmpi_pipeline.stream.sensing import Sensing
from rmpi_pipeline.stream.settings import Neighbourhood, Pace
from rmpi_pipeline.stream.warm import Start

GOLDEN = (3 - 5**0.5) / 2  # steps of this share of a hop spread the grid's positions evenly
ACQUISITION_THRESHOLD, ACQUISITION_TOLERANCE = 2.6, 1.5
LONGEST_SHORT_ATOM = 1024  # longer ones are for tones, which need the low side lobes that more overlap allows
USUAL_MEASUREMENTS = 100  # within one atom
BRISK_PATIENCE = 3
PARTS = 3
SAFE_THRESHOLD, HANDICAP, COLOURED_HANDICAP = 6.0, 0.02, 0.2

# Weights of a coefficient's own energy, the bins one and two away and the frames before; then how fast those fade.
WEIGHTS: dict[Neighbourhood, tuple[float, ...]] = {
    "narrow": (0.4, 0.3, 0.0, 0.0, 0.5),
    "wide": (0.3, 0.25, 0.1, 0.0, 0.5),
    "lasting": (0.2, 0.15, 0.05, 0.4, 0.2),
}


@dataclass(frozen=True)
class Schedule:
    gain: float  # the step along the residual, as a share of the inverse of the measured fraction
    momentum: float
    most_relaxation: float
    correction: float  # share of the Onsager term
    freedom: float  # share of the fitted degrees of freedom that the residual is corrected for
    boost: float  # the first threshold, over what the residual alone would give
    fall: float  # a level drops to no less than this share of itself in a sweep
    patience: int  # sweeps over which progress is judged
    limit: int


SCHEDULES: dict[Pace, Schedule] = {
    "brisk": Schedule(0.48, 0.44, 1.4, 0.45, 0.58, 1.6, 0.58, 3, 300),
    "careful": Schedule(0.2, 0.9, 1.0, 0.0, 1.0, 20.0, 0.85, 16, 800),
}


@dataclass(frozen=True)
class Choice:
    """What the tuner chooses."""

    atom: int
    threshold: float
    neighbourhood: Neighbourhood


class Falling:
    """One solve of one window. It fits `sensing.fitted`, or the mask given, until `include_held_back`."""

    def __init__(self, sensing: Sensing, choice: Choice, start: Start | None, fitted: np.ndarray | None = None) -> None:
        self.sensing, self.choice = sensing, choice
        self.schedule = SCHEDULES[sensing.plan.pace]
        self.sweeps, self.converged, self._acquired = 0, False, start is not None and start.tones is not None
        overlap = sensing.plan.settings.overlap or (1.6 if choice.atom <= LONGEST_SHORT_ATOM else 2)
        self._hop = max(LANES, int(choice.atom / overlap) // LANES * LANES)
        self._origin = whole_vectors(choice.atom)
        shape = (sensing.planes, sensing.samples + 2 * self._origin)
        self._estimate, self._shrunk, self._ahead = (aligned_zeros(shape, sensing.dtype) for _ in range(3))
        self.signal = self._estimate[:, self._origin : -self._origin]
        self.residual, predicted, push = (aligned_zeros(sensing.data.shape, sensing.dtype) for _ in range(3))
        self._fitted, self._ledger = (
            aligned_zeros(sensing.usable.shape, sensing.dtype),
            np.zeros((rows.ROWS, sensing.cells + 1)),
        )
        self._step = max(1.0, self.schedule.gain / sensing.fraction)
        self._fit(sensing.fitted if fitted is None else fitted)
        self._bind(predicted, push)
        if start is not None:
            start.fill(self._shrunk, self._origin)
        # A longer atom lifts a tone further above the interference, and the tone's aliases with it.
        headroom = max(1.0, choice.atom * sensing.fraction / USUAL_MEASUREMENTS)
        self._advance(1.0, 1.0, self.schedule.boost * headroom, 0.0)

    @property
    def freedom(self) -> np.ndarray:
        """Fitted degrees of freedom a measurement, in each cell."""
        return self._ledger[rows.DENSITY, :-1] / self.sensing.fraction

    def steering_errors(self) -> np.ndarray:
        """The squared misfit of each steering measurement, with a handicap for a low threshold.

        Under noise a low threshold can tie with a high one on these and still be much worse. Under coloured
        noise it even wins, by predicting their noise from that of the neighbours which it fitted.
        """
        exponent = COLOURED_HANDICAP if self.sensing.has_coloured_noise else HANDICAP
        handicap = max(SAFE_THRESHOLD / self.choice.threshold, 1) ** exponent
        return handicap * self.sensing.squared_misfits(self.residual, self.sensing.steering)

    def varied(self, choice: Choice) -> "Falling":
        """A solve with the same atom that carries on from this one."""
        other = Falling(self.sensing, choice, None)
        other._estimate[:], other._ahead[:] = self._estimate, self._ahead
        other.residual[:], other._ledger[:] = self.residual, self._ledger
        other._acquired = True
        return other

    def run(self, tolerance: float | None = None) -> "Falling":
        """Sweeps until the interference falls by less than `tolerance` decibels a sweep.

        It acquires the signal at one fixed threshold first: from nothing, a higher one would find nothing, and a
        lower one would fit aliases.
        """
        settings = self.sensing.plan.settings
        tolerance = settings.tolerance if tolerance is None else tolerance
        limit = (settings.max_iterations or self.schedule.limit) - 1
        if not self._acquired and self.choice.threshold != ACQUISITION_THRESHOLD:
            self._descend(ACQUISITION_THRESHOLD, max(tolerance, ACQUISITION_TOLERANCE), limit)
        self.converged = self._descend(self.choice.threshold, tolerance, limit)
        self._sweep(self.choice.threshold, settle=True)
        return self

    def _descend(self, threshold: float, tolerance: float, limit: int) -> bool:
        """Whether it converged. Each part of the window must, or a loud one would cut a quiet one short."""
        stagnant = 10 ** (-tolerance * BRISK_PATIENCE / 20)  # for sums of square roots of energies
        roots, edges = self._ledger[rows.ROOT_SUM], self.sensing.cells * np.arange(PARTS + 1) // PARTS
        history = [[math.inf] * PARTS] * self.schedule.patience
        while self.sweeps < limit:
            self._sweep(threshold)
            history.append([high - low for low, high in pairwise(roots[edges].tolist())])
            pairs = zip(history[-1 - self.schedule.patience], history[-1], strict=True)
            if all(now >= stagnant * before or now < self._exact / PARTS for before, now in pairs):
                return True
        return False

    def include_held_back(self) -> None:
        self._fit(self.sensing.usable)
        self._advance(0.0, 0.0, 1.0, 0.0)
        for _ in range(self.schedule.patience - 1):
            self._sweep(self.choice.threshold)
        self._sweep(self.choice.threshold, settle=True)

    def _fit(self, fitted: np.ndarray) -> None:
        self._fitted[:] = fitted
        self._ledger[rows.COUNT, :-1] = fitted.sum(1)
        np.cumsum(self._ledger[rows.COUNT, :-1], out=self._ledger[rows.COUNT_SUM, 1:])
        # The progress at which the residual is down to rounding errors.
        self._exact = (self._ledger[rows.COUNT] ** 0.5).sum() * 10 * np.spacing(self.sensing.dtype.type(1))

    def _bind(self, predicted: np.ndarray, push: np.ndarray) -> None:
        sensing, atom, ledger = self.sensing, self.choice.atom, self._ledger
        frame = gabor_frame(atom, self._hop, sensing.planes, sensing.dtype)
        # From a level a measurement to the energy of a coefficient of the pushed residual.
        self._factor = self._step**2 * sensing.fraction * self._hop / frame.bins
        layout = (sensing.cells, sensing.cell, self._origin, self._estimate.shape[1])
        colour = sensing.colour(frame)
        weights = np.array(WEIGHTS[self.choice.neighbourhood], np.float32)
        self._shrink = frame.bind_shrink(
            self._ahead, self._shrunk, colour, weights, ledger, *layout, atom, 3 * atom // 4
        )
        self._predict = sensing.bind_predict(self._shrunk, self._origin, predicted)
        self._adapt = adapt.bind(
            *(self.residual, sensing.data, predicted, self._fitted, push, ledger, *sensing.data.shape),
            max(atom // 2 // sensing.cell, 1),
            self._step,
            self.schedule.freedom / sensing.fraction,
            0.5 * (sensing.stated_noise or 0.0),
        )
        self._relax = relax.bind(self._estimate, self._shrunk, self._ahead, ledger, sensing.planes, *layout)
        self._spread = sensing.bind_spread(self._ahead, self._origin, push)

    def _sweep(self, threshold: float, settle: bool = False) -> None:
        """Settling ends on the shrunk signal itself, without the corrections that only speed up the next sweep."""
        schedule = self.schedule
        shift = int(self.sweeps * GOLDEN % 1 * self._hop) // LANES * LANES
        correction = 0.0 if settle else schedule.correction
        self._shrink(
            shift, self.sweeps % 2, threshold * self._factor, correction, 0.9 * min(self.sensing.fraction, 0.5)
        )
        most = 1.0 if settle else schedule.most_relaxation
        # A step of up to twice the exact projection is always stable.
        self._advance(min(1.5 / self._step, most), most, 1.0, schedule.fall, schedule.momentum)
        self.sweeps += 1

    def _advance(self, least: float, most: float, boost: float, fall: float, momentum: float = 0.0) -> None:
        self._predict()
        self._adapt(least, most, boost, fall)
        self._relax(momentum)
        self._spread()
