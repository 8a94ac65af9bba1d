"""Reconstruction of a window by the l1 methods of `solve`."""
