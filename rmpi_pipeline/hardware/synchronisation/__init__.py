"""Finds the chip phase and the ADC's clock in a capture of an unknown signal."""
