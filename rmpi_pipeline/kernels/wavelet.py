"""One level of an undecimated wavelet transform, and its shrinkage. Each kernel is paired with its NumPy twin.

`filters` holds the low-pass taps and then the high-pass ones. Kernels run up to 32 entries past `size`.
"""

import numpy as np

from rmpi_pipeline.kernels.compiled import Kernel

Array = np.ndarray


def plain_split(x: Array, coarse: Array, detail: Array, filters: Array, taps: int, stride: int, size: int) -> None:
    """band[i] = sum over t of filter[t] x[i + t stride]."""
    for band, weights in zip((coarse, detail), filters.reshape(2, taps), strict=True):
        band[:size] = sum(weight * x[tap * stride :][:size] for tap, weight in enumerate(weights))


def plain_merge(x: Array, coarse: Array, detail: Array, filters: Array, taps: int, stride: int, size: int) -> None:
    """The adjoint of `plain_split` from entry (taps - 1) stride on, where every tap meets a coefficient."""
    bands = zip((coarse, detail), filters.reshape(2, taps)[:, ::-1], strict=True)
    x[:size] = sum(
        weight * band[tap * stride :][:size] for band, weights in bands for tap, weight in enumerate(weights)
    )


def plain_thin(
    real: Array,
    imaginary: Array,
    kept_real: Array,
    kept_imaginary: Array,
    variances: Array,
    slopes: Array,
    stride: int,
    size: int,
    share: float,
    factor: float,
) -> None:
    """The garrote on `size` coefficients from `stride` on, against `factor` times the variances.

    Half of a coefficient's energy is its own, and half that of its neighbours a stride away. `share` times the
    derivative of output by input is added to `slopes`.
    """
    power = real[: size + 2 * stride] ** 2 + imaginary[: size + 2 * stride] ** 2
    own = 0.5 * power[stride:-stride]
    energy = own + 0.25 * (power[:size] + power[2 * stride :]) + 1e-20
    excess = np.minimum(factor * variances[:size] / energy, 1)
    for kept, given in (kept_real, real), (kept_imaginary, imaginary):
        kept[stride : stride + size] = given[stride : stride + size] * (1 - excess)
    slopes[:size] += share * (excess < 1) * (1 - excess + 2 * excess * own / energy)


split = Kernel("wavelet", "split", plain_split)
merge = Kernel("wavelet", "merge", plain_merge)
thin = Kernel("wavelet", "thin", plain_thin)
