"""Frames in which signals are sparse."""
