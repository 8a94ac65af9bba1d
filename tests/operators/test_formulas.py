"""Each operator against its formula or another package, and what it refuses."""

import numpy as np
import pytest
import pywt
import scipy.linalg
import scipy.ndimage
from scipy.sparse.linalg import LinearOperator

from rmpi_pipeline import InputError
from rmpi_pipeline import dictionaries as d
from rmpi_pipeline import operators as o

rng = np.random.default_rng(0)
X = rng.standard_normal(64)
CHIPS = rng.choice([-1, 1], (2, 64))
TABLE = rng.standard_normal((2, 21))


@pytest.mark.parametrize(
    ("options", "response"),
    [({}, np.ones((2, 8))), ({"decay": 0.9}, [0.9 ** np.arange(64)] * 2), ({"response": TABLE}, TABLE)],
)
def test_rmpi_mixes_filters_and_samples(options, response):
    expected = [gain * np.convolve(CHIPS[c] * X, response[c])[7:64:8] for c, gain in enumerate([2, 3])]
    np.testing.assert_allclose(o.Rmpi(CHIPS, 8, gain=[2, 3], **options).forward(X).T, expected)


def test_hadamard_is_in_sylvester_order():
    permutation = rng.permutation(32)
    expected = X.reshape(2, 32)[:, permutation] @ scipy.linalg.hadamard(32)[[3, 9]].T / np.sqrt(32)
    np.testing.assert_allclose(o.Hadamard([3, 9], permutation, blocks=2).forward(X), expected)


def test_convolution_is_centred_and_circular():
    image, kernel = X.reshape(8, 8), rng.standard_normal((3, 5))
    expected = scipy.ndimage.convolve(image, kernel, mode="wrap")
    np.testing.assert_allclose(o.Convolution((8, 8), kernel).forward(image), expected)


def test_partial_transforms_keep_rows_of_their_matrices():
    np.testing.assert_allclose(o.PartialFourier(64, [5, 2]).forward(X), scipy.linalg.dft(64, "sqrtn")[[5, 2]] @ X)
    row = np.cos(np.pi * 5 * (np.arange(64) + 0.5) / 64) / np.sqrt(32)
    np.testing.assert_allclose(o.PartialDct(64, [5]).forward(X), [row @ X])


def test_wavelets_match_pywavelets():
    decimated = pywt.wavedec(X, "db2", "periodization", 3)
    np.testing.assert_allclose(d.Wavelet(64, "db2", 3).adjoint(X), np.concatenate(decimated))
    frame = d.UndecimatedWavelet(64, "db2", 3)
    np.testing.assert_allclose(frame.adjoint(X), pywt.swt(X, "db2", 3, trim_approx=True, norm=True), atol=1e-12)
    np.testing.assert_allclose(frame.atom_norms.ravel() ** -2, [8, 8, 4, 2])


def test_a_tone_falls_in_its_gabor_bin():
    coefficients = d.Gabor(256, 32).adjoint(np.cos(2 * np.pi * 5 * np.arange(256) / 32))
    assert set(np.nonzero(abs(coefficients) > 1e-9)[1]) == {4, 5, 6}


def test_dot_test_exposes_a_wrong_adjoint():
    assert o.dot_test(o.as_operator(LinearOperator((64, 64), np.cumsum, np.cumsum, dtype=float))) > 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: d.Gabor(64, 16).adjoint(X + 1j), "complex"),
        (lambda: d.Gabor(64, 10), "overlap"),
        (lambda: d.Wavelet(64, "bior4.4"), "orthogonal"),
        (lambda: d.Wavelet(64, "dmey"), "orthogonal"),
        (lambda: d.Wavelet(64, levels=30), "levels"),
        (lambda: d.Union([d.Dct(4), d.Dct(5)]), "one shape"),
        (lambda: d.Dct(0), "shape"),
        (lambda: d.Dct(4) @ d.Dct(5), "compose"),
        (lambda: d.Gabor(64, 16).H @ d.Fourier(64, is_complex=True), "real values"),
        (lambda: o.Mask(8, [1, 1]), "distinct"),
        (lambda: o.Mask(8, [8]), "range"),
        (lambda: o.Mask(8, np.ones(7, bool)), "leading axes"),
        (lambda: o.Hadamard([0], np.arange(12)), "power of two"),
        (lambda: o.Rmpi(CHIPS, 7), "multiple of 7"),
        (lambda: o.Convolution(4, X), "fits"),
        (lambda: o.as_operator("matrix"), "not an operator"),
        (lambda: o.as_operator(LinearOperator((64, 64), np.cumsum, dtype=float)).adjoint(X), "no adjoint"),
        (lambda: o.as_operator(LinearOperator((64, 64), np.fft.fft, dtype=float)).forward(X), "declare it complex"),
    ],
)
def test_bad_input_is_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
