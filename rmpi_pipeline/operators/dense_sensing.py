"""Sensing by one matrix that measures every block, whitened once."""

import numpy as np

from rmpi_pipeline.kernels.cell_table import DEPENDENT
from rmpi_pipeline.operators.base import Operator, field_dtype
from rmpi_pipeline.operators.matrix import Blockwise, Matrix
from rmpi_pipeline.operators.sensing import OperatorSensing, as_planes, from_planes

_COLUMNS_AT_ONCE = 1024  # bounds the double-precision copies of a large matrix


class WhitenedMatrix:
    """`rows` = `mixer` @ matrix is orthonormal where `independent`, and zero elsewhere.

    The mixer is the inverse of the pivoted Cholesky factor of the Gram matrix, which finds the rank as it goes.
    """

    def __init__(self, matrix: np.ndarray, dtype: np.dtype) -> None:
        from scipy import linalg

        exact, (width, length) = np.result_type(matrix, float), matrix.shape
        pieces = [np.s_[:, start : start + _COLUMNS_AT_ONCE] for start in range(0, length, _COLUMNS_AT_ONCE)]
        gram = np.zeros((width, width), exact)
        for piece in pieces:
            columns = matrix[piece].astype(exact)
            gram += columns @ (columns.conj() if exact.kind == "c" else columns).T
        norms = np.sqrt(gram.diagonal().real)
        norms[norms == 0] = np.inf
        factorise, invert = linalg.get_lapack_funcs(("pstrf", "trtri"), (gram,))
        factor, pivots, rank, _ = factorise(gram / np.outer(norms, norms), tol=DEPENDENT, lower=True)
        kept = pivots[:rank] - 1
        self.independent = np.isin(np.arange(width), kept)
        self.mixer = np.zeros((width, width), exact)
        self.mixer[np.ix_(kept, kept)] = np.tril(invert(factor[:rank, :rank], lower=True)[0]) / norms[kept]
        # Patterns of 0 and 1 measure the block's mean whole. That direction gets a slot of its own, to be treated
        # apart.
        level, self.essential = self.mixer @ matrix.sum(1) / length**0.5, np.zeros(width, bool)
        if np.vdot(level, level).real > 0.5 > 2 * rank / length:
            self.essential[abs(level).argmax()] = True
            mirror = _mirror(level[:, None], self.essential)
            self.mixer -= 2 * mirror @ (mirror.conj().T @ self.mixer)
        rows = np.empty(matrix.shape, field_dtype("complex" if exact.kind == "c" else "real", dtype))
        for piece in pieces:
            rows[piece] = self.mixer @ matrix[piece]
        self.rows, self.noise_gain = Matrix(rows), float(np.vdot(self.mixer, self.mixer).real) / rank


class DenseSensing(OperatorSensing):
    """A lost measurement leaves one direction of its row's whitened values unknown.

    A reflection turns those directions onto the slots of the lost measurements, so nothing is factorised again.
    """

    def __init__(self, measurements: np.ndarray, whitened: WhitenedMatrix, dtype: np.dtype) -> None:
        self._whitened, self.noise_gain, self.essential = whitened, whitened.noise_gain, whitened.essential
        lost = ~np.isfinite(measurements) & whitened.independent
        counts, rank = lost.sum(1), whitened.independent.sum()
        partial = np.flatnonzero((counts > 0) & (counts < rank)).tolist()
        self._reflected = _Reflected(
            Blockwise(whitened.rows, len(measurements)),
            {row: _mirror(whitened.mixer[:, lost[row]], lost[row]) for row in partial},
        )
        super().__init__(measurements, self._reflected, dtype)
        self.fraction = rank / self.block_size

    def _whiten(self, parts: np.ndarray, present: np.ndarray) -> np.ndarray:
        values = self._reflected.reflect(from_planes(parts) @ self._whitened.mixer.T)
        return super()._whiten(as_planes(values), present & self._whitened.independent)


def _mirror(directions: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Orthonormal U such that I - 2 U U* swaps the span of the columns `directions` with that of as many `axes`."""
    unknown = np.linalg.qr(directions)[0]
    left, _, right = np.linalg.svd(unknown[axes])
    bisector = unknown @ (left @ right).conj().T
    bisector[axes] += np.eye(len(left))
    return np.linalg.qr(bisector)[0]


class _Reflected(Operator):
    def __init__(self, operator: Operator, mirrors: dict[int, np.ndarray]) -> None:
        super().__init__(operator.input_shape, operator.output_shape)
        self._operator, self._mirrors = operator, mirrors

    def reflect(self, values: np.ndarray) -> np.ndarray:
        for row, mirror in self._mirrors.items():
            values[row] -= 2 * (mirror @ (values[row].conj() @ mirror).conj())
        return values

    def _forward(self, x: np.ndarray) -> np.ndarray:
        return self.reflect(self._operator.forward(x))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        return self._operator.adjoint(self.reflect(y.copy()))
