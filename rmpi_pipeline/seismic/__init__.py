"""Interpolation of missing seismic traces."""
