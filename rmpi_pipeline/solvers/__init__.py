"""Sparse-recovery problems and the methods that solve them."""
