"""Fits a device's model to captures of known signals."""
