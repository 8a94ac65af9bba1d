"""Matrix-free linear maps with exact adjoints."""

from rmpi_pipeline.lazy import lazy_names

_HOME_OF = {
    "Convolution": "transforms",
    "Diagonal": "matrix",
    "Hadamard": "transforms",
    "Mask": "mask",
    "Matrix": "matrix",
    "Operator": "base",
    "PartialDct": "transforms",
    "PartialFourier": "transforms",
    "Rmpi": "rmpi",
    "as_operator": "foreign",
    "dot_test": "laws",
}

__all__ = sorted(_HOME_OF)
__getattr__ = lazy_names(__name__, _HOME_OF)
