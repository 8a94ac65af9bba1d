"""The outputs of an interpolation."""
