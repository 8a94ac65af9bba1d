"""Plots, reports, pulse tables and export."""
