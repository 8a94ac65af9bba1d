"""Filling traces by sparsity in a frame, with the shared solvers."""

from functools import lru_cache

import numpy as np
import scipy.fft

from rmpi_pipeline.dictionaries.curvelet import Curvelet
from rmpi_pipeline.dictionaries.fk import WindowedFk
from rmpi_pipeline.dictionaries.wavelet import UndecimatedWavelet
from rmpi_pipeline.operators.base import Composition, Operator
from rmpi_pipeline.operators.mask import Mask
from rmpi_pipeline.seismic.methods.linear import fill_linear
from rmpi_pipeline.solvers.methods.falling import falling_threshold
from rmpi_pipeline.solvers.solve import solve

PRODUCTS = 150  # a solve stops after the iteration that passes this many transforms
WEIGHT = 0.005  # of the weight at which the l1 solution becomes zero
# Of the largest coefficient. A high start throws the linear guess away, and only f-k can then rebuild flat events.
FIRST_THRESHOLD, FIRST_FK_THRESHOLD, LAST_THRESHOLD = 0.01, 0.025, 0.002
MISFIT = 0.03  # NESTA's bound on the residual, relative to the data
BORDER = 4  # unmeasured traces around a tile, so that periodic frames do not join its two sides
NEGLIGIBLE_SLICE = 1e-3  # of the strongest slice's energy; weaker ones are interpolated linearly


class _Rationed(Composition):
    """Iterations are no measure of work: one of pgcg's may hold a whole run of conjugate gradients."""

    products = 0

    def _forward(self, x: np.ndarray) -> np.ndarray:
        self.products += 2  # and the adjoint that goes with it
        return super()._forward(x)

    def stop_when_spent(self, x: np.ndarray) -> None:
        if self.products >= PRODUCTS:
            raise StopIteration


@lru_cache(maxsize=4)
def _frame(method: str, shape: tuple[int, ...]) -> Operator:
    if method == "fk":
        return WindowedFk(shape, (32, 64), oversampling=2) if len(shape) == 2 else WindowedFk(shape, (12, 12, 32))
    if method == "wavelet":
        return UndecimatedWavelet(shape, "sym4", 3 if len(shape) == 2 else 2)
    return Curvelet(shape, is_complex=method == "slices")


def fill_sparse(values: np.ndarray, live: np.ndarray, method: str, solver: str | None) -> np.ndarray:
    """`values` is (lines, traces, samples). Live traces too come back as the frame models them."""
    grid = live if method == "slices" or len(live) > 1 else live[0]
    guess = np.pad(
        fill_linear(values, live).reshape(*grid.shape, -1), [(BORDER, BORDER)] * grid.ndim + [(0, 0)], "edge"
    )
    known = np.pad(grid, BORDER)
    solver = solver or "falling"
    if method == "slices":
        estimate = _fill_slices(guess, known, solver)
    else:
        frame = _frame(method, guess.shape)
        estimate = recover(Mask(guess.shape, known), frame, guess[known], guess, solver)[0]
    return estimate[(slice(BORDER, -BORDER),) * grid.ndim].reshape(values.shape)


def recover(
    mask: Operator, frame: Operator, data: np.ndarray, guess: np.ndarray, solver: str, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """The signal, and the coefficients where the solver has them. `start` gives coefficients to begin from."""
    norms = getattr(frame, "atom_norms", None)
    if solver == "falling":
        first = FIRST_FK_THRESHOLD if isinstance(frame, WindowedFk) else FIRST_THRESHOLD
        scales = 1.0 if norms is None else norms
        return falling_threshold(mask, frame, data, guess, first=first, last=LAST_THRESHOLD, weights=scales), None
    weights = None if norms is None else np.broadcast_to(norms / norms.max(), frame.input_shape)
    if solver == "nesta":
        bound = MISFIT * float(np.linalg.norm(data))
        return solve(
            mask,
            data,
            epsilon=bound,
            method=solver,
            analysis=frame.H,
            weights=weights,
            x0=guess,
            max_iterations=PRODUCTS // 2,
        ).x, None
    sensing = _Rationed(mask, frame)
    result = solve(
        sensing,
        data,
        WEIGHT * float(abs(sensing.adjoint(data)).max()),
        method=solver,
        weights=weights,
        x0=frame.adjoint(guess) if start is None else start,
        tol=1e-3,
        max_iterations=PRODUCTS,
        callback=sensing.stop_when_spent,
    )
    return frame.forward(result.x), result.x


def _fill_slices(guess: np.ndarray, known: np.ndarray, solver: str) -> np.ndarray:
    """Each frequency is a complex image, sparse in curvelets, and starts from the solution of the one below."""
    slices = scipy.fft.rfft(guess)
    energies = (abs(slices) ** 2).sum((0, 1))
    mask, frame, coefficients = Mask(known.shape, known), _frame("slices", known.shape), None
    for frequency in np.flatnonzero(energies > NEGLIGIBLE_SLICE * energies.max()):
        image = np.ascontiguousarray(slices[..., frequency])
        start = None if coefficients is None else carry_over(coefficients, frame.adjoint(image))
        slices[..., frequency], coefficients = recover(mask, frame, image[known], image, solver, start)
    return scipy.fft.irfft(slices, guess.shape[-1])


def carry_over(solved: np.ndarray, analysed: np.ndarray) -> np.ndarray:
    """A warm start. Neighbouring slices share their support but not their phases, so only the support is kept."""
    return np.where(solved != 0, analysed, 0)
