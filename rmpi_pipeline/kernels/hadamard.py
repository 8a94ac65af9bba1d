"""The Walsh-Hadamard transform, and products with a Hadamard device."""

import numpy as np

from rmpi_pipeline.kernels.compiled import Kernel

_transform = Kernel("hadamard", "transform")


def walsh_hadamard(x: np.ndarray) -> np.ndarray:
    """`x @ H` along the last axis, unnormalised, with H in Sylvester order. Single precision is compiled."""
    size = x.shape[-1]
    if size < 1 or size & (size - 1):
        raise ValueError(f"the Walsh-Hadamard transform needs a power of two, not {size}")
    if np.iscomplexobj(x):
        return walsh_hadamard(x.real) + 1j * walsh_hadamard(x.imag)
    if x.dtype != np.float32 or not _transform.is_available:
        return plain_walsh_hadamard(x)
    result = np.array(x, order="C")
    _transform(result, result.size // size, size)
    return result


def plain_walsh_hadamard(x: np.ndarray) -> np.ndarray:
    """The same in NumPy, as products with Sylvester matrices of up to 32 rows."""
    result, done, size = np.array(x, np.result_type(x, np.float32)), 1, x.shape[-1]
    while done < size:
        radix = min(32, size // done)
        numbers = np.arange(radix)
        matrix = np.where(np.bitwise_count(numbers[:, None] & numbers) % 2, -1, 1).astype(result.dtype)
        result = result.reshape(-1, radix) @ matrix if done == 1 else matrix @ result.reshape(-1, radix, done)
        done *= radix
    return result.reshape(x.shape)


def plain_forward(x: np.ndarray, values: np.ndarray, permutation: np.ndarray, size: int, blocks: int) -> None:
    """Every row of the orthonormal transform of each permuted block."""
    values[:] = plain_walsh_hadamard(x[: blocks * size].reshape(blocks, size)[:, permutation]).ravel() / size**0.5


def plain_adjoint(x: np.ndarray, values: np.ndarray, inverse: np.ndarray, size: int, blocks: int) -> None:
    """Adds the adjoint of `plain_forward` to `x`, given the inverse permutation. The kernel spoils `values`."""
    x[: blocks * size] += plain_walsh_hadamard(values.reshape(blocks, size))[:, inverse].ravel() / size**0.5


forward = Kernel("hadamard", "forward", plain_forward)
adjoint = Kernel("hadamard", "adjoint", plain_adjoint)
