"""Windowed reconstruction of a measurement stream."""
