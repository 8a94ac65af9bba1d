"""Finds the pulses in a signal and estimates their parameters."""
