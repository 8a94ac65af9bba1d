"""The laws that every operator and dictionary obeys. A new one needs only a row in the table."""

import pickle

import numpy as np
import pylops
import pytest
import scipy.sparse
from scipy.sparse.linalg import aslinearoperator

from rmpi_pipeline import InputError
from rmpi_pipeline import dictionaries as d
from rmpi_pipeline import operators as o
from rmpi_pipeline.operators.base import field_dtype, known_norm
from rmpi_pipeline.operators.laws import random_array

rng = np.random.default_rng(0)
CHIPS = rng.choice([-1, 1], (3, 60))
REAL = rng.standard_normal((7, 12))
COMPLEX = REAL + 1j * rng.standard_normal((7, 12))

OPERATORS = {
    "matrix": lambda: o.Matrix(REAL),
    "complex matrix": lambda: o.Matrix(COMPLEX),
    "sparse matrix": lambda: o.Matrix(scipy.sparse.csr_array(COMPLEX * (REAL > 0))),
    "diagonal": lambda: o.Diagonal(COMPLEX),
    "mask": lambda: o.Mask(20, [7, 2, 19]),
    "trace mask": lambda: o.Mask((7, 12, 5), REAL > 0),
    "partial dct": lambda: o.PartialDct((7, 12), REAL > 0),
    "partial fourier": lambda: o.PartialFourier(30, [0, 3, 17]),
    "hadamard": lambda: o.Hadamard([1, 5, 8], np.random.default_rng(1).permutation(16), blocks=3),
    "convolution": lambda: o.Convolution((9, 15), REAL[:3, :4]),
    "complex convolution": lambda: o.Convolution(20, COMPLEX[0]),
    "rmpi": lambda: o.Rmpi(CHIPS, 10),
    "leaky rmpi": lambda: o.Rmpi(CHIPS, 10, gain=[1, 2, 3], decay=[0.9, 0.95, 0.99]),
    "measured rmpi": lambda: o.Rmpi(CHIPS, 5, response=REAL[:3]),
    "scipy": lambda: o.as_operator(aslinearoperator(COMPLEX)),
    "pylops": lambda: o.as_operator(pylops.FirstDerivative(15)),
    "gabor": lambda: d.Gabor(61, 16),
    "gabor shorter than its atom": lambda: d.Gabor(9, 15, overlap=3),
    "complex gabor": lambda: d.Gabor(64, 16, overlap=2, is_complex=True),
    "sliding gabor": lambda: d.SlidingGabor(300, 128),
    "complex sliding gabor": lambda: d.SlidingGabor(61, 24, overlap=1.5, is_complex=True),
    "multiscale gabor": lambda: d.MultiscaleGabor(60, [8, 32]),
    "fourier": lambda: d.Fourier((6, 8)),
    "odd fourier": lambda: d.Fourier(9),
    "complex fourier": lambda: d.Fourier((3, 5), is_complex=True),
    "dct": lambda: d.Dct((4, 5)),
    "wavelet": lambda: d.Wavelet(64, "db4", 5),
    "padded 3-d wavelet": lambda: d.Wavelet((3, 5, 6), "db2", 2),
    "undecimated wavelet": lambda: d.UndecimatedWavelet(50, "db3", 3),
    "2-d undecimated wavelet": lambda: d.UndecimatedWavelet((5, 6), "haar"),
    "curvelet": lambda: d.Curvelet((5, 7), 2),
    "complex curvelet": lambda: d.Curvelet((3, 6), 2, is_complex=True),
    "windowed f-k": lambda: d.WindowedFk((5, 7), (4, 4), oversampling=2),
    "3-d windowed f-k": lambda: d.WindowedFk((1, 2, 3), (2, 2, 4)),
    "differences": lambda: d.Differences(11),
    "2-d differences": lambda: d.Differences((5, 6)),
    "real union": lambda: d.Union([d.Dct(32), d.Wavelet(32, "haar")]),
    "mixed union": lambda: d.Union([d.Gabor(32, 8), d.Wavelet(32, "haar")]),
    "rmpi of gabor": lambda: o.Rmpi(CHIPS, 10) @ d.Gabor(60, 12),
    "mask of gabor": lambda: o.Mask(60, [3, 4, 50]) @ d.Gabor(60, 12),
    "fourier of real gabor": lambda: o.PartialFourier(60, [3, 4, 57]) @ d.Gabor(60, 12),
    "analysis": lambda: d.Gabor(60, 12).H,
    "adjoint of a basis": lambda: d.Dct(8).H,
}
DTYPES = [np.float32, np.float64, np.complex64, np.complex128]


@pytest.fixture(params=OPERATORS)
def operator(request):
    return OPERATORS[request.param]()


def draw(shape, field, dtype=np.float64, seed=0):
    return random_array(shape, field_dtype(field, dtype), np.random.default_rng(seed))


@pytest.mark.parametrize("dtype", DTYPES)
def test_adjoint_is_exact_and_shape_precision_and_argument_are_kept(operator, dtype):
    assert o.dot_test(operator, dtype) < 300 * np.finfo(dtype).eps
    for side in (operator, operator.H):
        x = draw(side.input_shape, side.input_field, dtype)
        y = side.forward(x)
        assert (y.shape, y.dtype) == (side.output_shape, field_dtype(side.output_field, dtype))
        assert np.array_equal(x, draw(side.input_shape, side.input_field, dtype))
        assert not np.shares_memory(x, y)


def test_is_linear(operator):
    x, z = (draw(operator.input_shape, operator.input_field, complex, seed) for seed in (1, 2))
    factor = -1.5 if operator.real_linear or operator.input_field == "real" else 2 - 1j
    assert abs(operator.forward(x)).max() > 0
    np.testing.assert_allclose(
        operator.forward(x + factor * z), operator.forward(x) + factor * operator.forward(z), atol=1e-12
    )


def test_claims_of_tightness_and_norm_are_true(operator):
    y = draw(operator.output_shape, operator.output_field)
    assert np.allclose(operator.forward(operator.adjoint(y)), y, atol=1e-10) == operator.orthonormal_rows
    if not operator.orthonormal_rows and operator.norm_bound is not None:  # tight ones have just shown their norm
        exported = operator.to_scipy()
        assert np.linalg.norm(exported @ np.eye(exported.shape[1]), 2) <= known_norm(operator) * (1 + 1e-10)


def test_survives_pickling(operator):
    x = draw(operator.input_shape, operator.input_field)
    assert np.array_equal(pickle.loads(pickle.dumps(operator)).forward(x), operator.forward(x))


def test_refuses_a_wrong_shape(operator):
    with pytest.raises(InputError, match="shape"):
        operator.forward(np.zeros((*operator.input_shape, 1)))


def test_goes_out_to_scipy_and_pylops(operator):
    exported = operator.to_scipy()
    left, right = (draw((size, 4), "any", exported.dtype, seed) for seed, size in enumerate(exported.shape))
    np.testing.assert_allclose((exported.H @ left).conj().T @ right, left.conj().T @ (exported @ right), atol=1e-10)
    x = draw(operator.input_shape, operator.input_field)
    np.testing.assert_allclose(operator.to_pylops() @ x.ravel(), operator.forward(x).ravel())
    assert o.dot_test(o.as_operator(operator.to_pylops())) < 1e-12
