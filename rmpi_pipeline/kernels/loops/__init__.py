"""Numba source of the fused kernels. Imported only to compile; `kernels.compiled` loads the result."""
