"""Readers and writers of capture and seismic files."""
