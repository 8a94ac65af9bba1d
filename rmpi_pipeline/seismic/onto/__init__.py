"""Regularisation: predicting a chosen grid from traces at their true coordinates."""
