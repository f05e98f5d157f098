"""Fit the neural post-filter to simulated scenes."""
