"""The uniform discrete curvelet transform of the `curvelets` package, exact at any shape."""

from collections.abc import Sequence

import numpy as np
from curvelets.numpy import UDCT

from rmpi_pipeline.errors import InputError
from rmpi_pipeline.operators.base import Operator, as_shape, field_dtype


class Curvelet(Operator):
    """A tight dictionary of curvelets in two or three dimensions, with flat complex coefficients.

    The transform is only exact where each axis divides by its decimation, so it works on a padded shape; cropping
    a tight dictionary leaves it tight.
    """

    input_field = "complex"
    orthonormal_rows = True

    def __init__(self, shape: Sequence[int], scales: int = 3, is_complex: bool = False) -> None:
        shape = as_shape(shape)
        if len(shape) not in (2, 3) or not 2 <= scales <= 8:
            raise InputError(f"no curvelets of {scales} scales for shape {shape}; give 2 or 3 axes, and 2 to 8 scales")
        self.output_field = "complex" if is_complex else "real"
        step = max(4, 2 ** (scales - 1))
        self._padding = [(0, max(size + -size % step, 2 * step) - size) for size in shape]
        self._crop = tuple(slice(size) for size in shape)
        padded = tuple(size + extra for size, (_, extra) in zip(shape, self._padding, strict=True))
        # With more than three wedges the frame is no longer tight to rounding.
        self._transform = UDCT(padded, num_scales=scales, wedges_per_direction=3, transform_kind=self.output_field)
        probe = np.random.default_rng(0).standard_normal(shape)
        coefficients = self._adjoint(probe.astype(field_dtype(self.output_field, float)))
        super().__init__(coefficients.shape, shape)
        if not np.allclose(self._forward(coefficients), probe, atol=1e-6):
            raise InputError(f"curvelets of {scales} scales are not exact at shape {shape}; use fewer scales")

    def _forward(self, x: np.ndarray) -> np.ndarray:
        signal = np.asarray(self._transform.backward(self._transform.struct(x)))[self._crop]
        return signal.astype(field_dtype(self.output_field, x.dtype))

    def _adjoint(self, y: np.ndarray) -> np.ndarray:
        coefficients = self._transform.vect(self._transform.forward(np.pad(y, self._padding)))
        return coefficients.astype(field_dtype("complex", y.dtype), copy=False)
