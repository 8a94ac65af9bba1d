"""The shapes and the kinds of number that an operator's two sides hold."""

from typing import Literal

import numpy as np
from numpy.typing import DTypeLike

Shape = tuple[int, ...]
Field = Literal["any", "real", "complex"]


def field_dtype(field: Field, like: DTypeLike) -> np.dtype:
    """The dtype in `field` that has the precision of `like`."""
    dtype = np.dtype(like)
    if field == "any":
        return dtype
    return np.dtype(dtype.char.upper() if field == "complex" else dtype.char.lower())
