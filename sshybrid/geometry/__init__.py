"""Directions, grids, quadrature weights and tracks over time."""
