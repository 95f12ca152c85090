"""Differential equations from scarce, noisy time series, with their uncertainty."""
