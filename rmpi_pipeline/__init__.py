"""Streaming reconstruction for compressive sensing hardware, and seismic interpolation."""

import lazy_loader

__version__ = "0.2.0"

# The names in __init__.pyi are imported on first use, so that the command starts without loading SciPy or numba.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
