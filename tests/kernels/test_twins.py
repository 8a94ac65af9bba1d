"""Each compiled kernel against its NumPy twin, and the transforms against outside ones."""

import numpy as np
import pytest
import scipy.linalg

from rmpi_pipeline.kernels import cell_table, framewise, hadamard, sweep
from rmpi_pipeline.kernels.banded import BandedWhitener
from rmpi_pipeline.kernels.compiled import Kernel, aligned, aligned_zeros
from rmpi_pipeline.kernels.gabor import GaborTransform

SINGLE, DOUBLE = np.dtype(np.float32), np.dtype(np.float64)


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def filled_table(rng, cells):
    table = rng.uniform(0.5, 1, (cell_table.ROWS, cells + 1))
    table[[cell_table.DENSITY, cell_table.ACTIVE]] *= 0.05
    table[cell_table.COUNT, 10:20] = 0  # a gap
    table[cell_table.AWAKE] = 1
    table[cell_table.AWAKE, 22:29] = 0
    table[:, -1] = table[cell_table.COUNT_SUM :] = 0
    for name in ("COUNT", "LEVEL", "AWAKE", "MISFIT", "EXPLAINED"):
        table[getattr(cell_table, f"{name}_SUM"), 1:] = np.cumsum(table[getattr(cell_table, name), :-1])
    return table


def assert_twins(kernel, *arguments, spoiled=None):
    """Floats are single precision in one call and double in the other; the cell table stays double."""
    outcomes = []
    for dtype in (SINGLE, DOUBLE):
        copies = [
            aligned(a, dtype if a.dtype == SINGLE else a.dtype) if isinstance(a, np.ndarray) else a for a in arguments
        ]
        kernel(*copies)
        outcomes.append([a for k, a in enumerate(copies) if isinstance(a, np.ndarray) and k != spoiled])
    for fast, plain in zip(*outcomes, strict=True):
        if fast.dtype == DOUBLE:  # the twin has no use for the rows of partial sums
            partial = [cell_table.CROSS_SUM, cell_table.CHANGE_SUM] if fast.ndim == 2 else []
            fast, plain = (np.delete(table, partial, 0) for table in (fast, plain))
        np.testing.assert_allclose(fast, plain, atol=2e-5, rtol=2e-5)
    given = [a for k, a in enumerate(arguments) if isinstance(a, np.ndarray) and k != spoiled]
    assert not all(map(np.array_equal, outcomes[0], given))


def noise(rng, *shape):
    return rng.standard_normal(shape, SINGLE)


@pytest.mark.parametrize("planes", [1, 2])
@pytest.mark.parametrize("atom", [128, 256, 512, 1024, 2048, 65536])
def test_analysis_is_the_tapered_fourier_transform(rng, atom, planes):
    frame, x = GaborTransform(atom, atom // 2, planes, SINGLE), aligned(noise(rng, planes, 2 * atom))
    bins = rng.choice(frame.bins, 40)
    waves = np.exp(-2j * np.pi * np.outer(np.arange(atom), frame.frequencies[bins]))
    signal = x[0] + 1j * x[1] if planes == 2 else x[0]
    np.testing.assert_allclose(frame.analyse(x)[2, bins], (signal[atom:] * frame.taper) @ waves, atol=1e-5)


@pytest.mark.parametrize("planes", [1, 2])
@pytest.mark.parametrize("dtype", [SINGLE, DOUBLE])
@pytest.mark.parametrize(("atom", "hop"), [(128, 32), (1024, 640), (4096, 2048), (200, 96)])
def test_the_frame_is_tight_with_an_exact_adjoint(rng, atom, hop, dtype, planes):
    frame, x = GaborTransform(atom, hop, planes, dtype), aligned(noise(rng, planes, atom + 9 * hop), dtype)
    coefficients, tolerance = frame.analyse(x), 100 * np.finfo(dtype).eps
    np.testing.assert_allclose(frame.synthesise(coefficients)[:, atom:-atom], x[:, atom:-atom], atol=tolerance)
    other = (noise(rng, *coefficients.shape) + 1j * noise(rng, *coefficients.shape)).astype(coefficients.dtype)
    sides = np.vdot(other, coefficients).real, np.vdot(frame.synthesise(other), x)
    assert abs(sides[0] - sides[1]) < tolerance * np.linalg.norm(x) * np.linalg.norm(other)


@pytest.mark.parametrize("planes", [1, 2])
@pytest.mark.parametrize(("atom", "hop", "backwards"), [(128, 64, 0), (512, 320, 1), (2048, 512, 1)])
def test_shrink(rng, atom, hop, backwards, planes):
    cells, cell = 40, 200
    length = cells * cell + 2 * atom
    x, table, outcomes = noise(rng, planes, length), filled_table(rng, cells), []
    for dtype in (SINGLE, DOUBLE):
        frame, out, copy = GaborTransform(atom, hop, planes, dtype), aligned_zeros(x.shape, dtype), table.copy()
        spectrum, weights = aligned(1.5 - abs(frame.frequencies - 0.5)), np.array([0.3, 0.15, 0.05, 0.3, 0.2], SINGLE)
        shrink = frame.bind_shrink(
            aligned(x, dtype), out, spectrum, weights, copy, cells, cell, atom, length, atom, atom
        )
        shrink(24, backwards, planes * hop / frame.bins * 0.7, 0.5, 0.1)
        outcomes.append((out, copy))
    (fast, fast_table), (plain, plain_table) = outcomes
    assert 0.05 < np.linalg.norm(plain) / np.linalg.norm(x) < 0.8
    np.testing.assert_allclose(fast, plain, atol=2e-3)
    np.testing.assert_allclose(fast_table, plain_table, atol=5e-3)


@pytest.mark.parametrize("planes", [1, 2])
def test_adapt_and_relax(rng, planes):
    shape, cells = (planes, 30, 24), 30
    fitted = (rng.random(shape[1:]) < 0.8).astype(SINGLE)
    residual, data, predicted, push = (noise(rng, *shape) for _ in range(4))
    numbers = (*shape, 2, 5.0, 6.0, 0.3, 0.2, 1.4, 1.5, 0.6)
    assert_twins(sweep.adapt, residual, data, predicted, fitted, push, filled_table(rng, cells), *numbers)
    signals = (noise(rng, planes, 30 * 16 + 80) for _ in range(3))
    assert_twins(sweep.relax, *signals, filled_table(rng, cells), planes, cells, 16, 40, 30 * 16 + 80, 0.4)


@pytest.mark.parametrize("is_local", [0, 1])
def test_choosing_the_cells_that_stay_awake(rng, is_local):
    table, cells = filled_table(rng, 80), 80
    table[cell_table.EXPLAINED, 40:55], table[cell_table.MISFIT, 60], table[cell_table.LEVEL, 65:75] = 0, 1e-4, 1e-2
    for row, total in (cell_table.EXPLAINED, cell_table.EXPLAINED_SUM), (cell_table.MISFIT, cell_table.MISFIT_SUM):
        table[total, 1:] = np.cumsum(table[row, :-1])
    table[cell_table.ROOT_SUM, 1:] = np.cumsum(table[cell_table.LEVEL, :-1] ** 0.5)
    outcomes = [(table.copy(), np.full((2, cells), 0.5)) for _ in range(2)]
    for kernel, arrays in zip((sweep.choose_awake, sweep.choose_awake.plain), outcomes, strict=True):
        kernel(*arrays, cells, 2, is_local, 0.01, 0.7, 0.15, 1, 0.7)
    for fast, plain in zip(*outcomes, strict=True):
        np.testing.assert_allclose(fast, plain)
    silent, quiet, converged, busy = outcomes[0][0][cell_table.AWAKE, [47, 60, 70, 33]]
    assert busy and silent == quiet == converged == (not is_local)


@pytest.mark.parametrize("planes", [1, 2])
def test_the_steps_around_a_frames_shrinkage(rng, planes):
    cells, length, table = 30, 30 * 16 + 80, filled_table(rng, 30)
    x, shrunk, out = (noise(rng, planes, length) for _ in range(3))
    variances, slopes = rng.random((2, length), SINGLE)
    assert_twins(framewise.variances, variances, table, cells, 16, 40, length, 2, 3.0, 50.0)
    assert_twins(framewise.shrink_samples, x, variances, shrunk, slopes, planes, length, 2.0)
    assert_twins(framewise.deposit, x, shrunk, slopes, out, table, x.size, cells, 16, 40, 0.3, 0.5)


@pytest.mark.parametrize(("channels", "span", "extent"), [(8, 100, 104), (1, 5, 8), (4, 52, 56), (15, 24, 72)])
def test_rmpi_products_and_whitening(rng, channels, span, extent):
    rows, x, values = noise(rng, 3, channels, extent), noise(rng, 7 * span + extent), noise(rng, 8 * channels)
    for kernel in (sweep.forward_blocks, sweep.adjoint_blocks):
        assert_twins(kernel, x, values, rows, 3, channels, extent, span, 2, 8, np.ones(4), 2)
    rows[1, -1] = rows[1, 0] * (channels > 1)  # dependent
    assert_twins(sweep.orthonormalise, rows, np.zeros((3, channels, 16), SINGLE), 3, channels, extent, 16)


@pytest.mark.parametrize("dtype", [SINGLE, DOUBLE])
@pytest.mark.parametrize("width", [2, 9, 20, 70])
def test_banded_whitening_is_the_cholesky_solve(rng, width, dtype):
    size = 64
    rows = np.array([np.roll(np.pad(rng.standard_normal(3 * width), (0, 3 * size)), 3 * k) for k in range(size)])
    rows[17] = 0
    gram, kept = rows @ rows.T, np.arange(size) != 17
    band = np.array([np.pad(gram[k, : k + 1], (width, 0))[-width:] for k in range(size)])
    factor, whitener = np.linalg.cholesky(gram[kept][:, kept]), BandedWhitener(band, dtype)
    assert (whitener.independent == kept).all()
    for transposed in (False, True):
        values = aligned(noise(rng, size), dtype)
        expected = np.linalg.solve(factor.T if transposed else factor, values[kept])
        whitener.solve(values, transposed)
        np.testing.assert_allclose(values[kept], expected, atol=1e-5)
        assert values[17] == 0


@pytest.mark.parametrize("size", [1, 2, 32, 64, 128, 256, 512])
@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64])
def test_walsh_hadamard_is_sylvester(rng, size, dtype):
    x = (noise(rng, 3, size) * (1 + 2j if dtype == np.complex64 else 1)).astype(dtype)
    found = hadamard.walsh_hadamard(x)
    assert found.dtype == dtype
    np.testing.assert_allclose(found, x @ scipy.linalg.hadamard(size), atol=1e-4)


@pytest.mark.parametrize("size", [8, 4096, 1 << 13, 1 << 16])
def test_hadamard_products(rng, size):
    x, values, permutation = noise(rng, 2 * size), noise(rng, 2 * size), rng.permutation(size).astype(np.int32)
    assert_twins(hadamard.forward, x, values, permutation, size, 2)
    assert_twins(hadamard.adjoint, x, values, permutation, size, 2, spoiled=1)


def test_a_kernel_refuses_an_array_that_it_would_misread():
    with pytest.raises(TypeError, match="contiguous float32"):
        Kernel("hadamard", "transform")(np.zeros(128, SINGLE)[::2], 1, 64)
