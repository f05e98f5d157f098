"""Grids of directions, and the weights that integrate over them."""

import numpy as np

from sshybrid.base.aliases import Real
from sshybrid.geometry.directions import to_vectors


def equiangular_grid(azimuth_step: float = 6, elevation_step: float = 9) -> Real:
    """Rings of constant elevation and the two poles, as (direction, 2) angles."""
    azimuths = 180 - np.arange(0, 360, azimuth_step)[::-1]
    elevations = np.arange(-90 + elevation_step, 90 - elevation_step / 2, elevation_step)
    rings = np.stack(np.meshgrid(azimuths, elevations), axis=-1).reshape(-1, 2)
    return np.vstack([[0, -90], rings, [0, 90]]).astype(float)


def quadrature_weights(directions: Real) -> Real:
    """Each direction's share of the grid; the shares sum to 1.

    Driscoll-Healy weights on an equiangular grid, arc lengths on a single ring and spherical
    Voronoi areas on any other grid. Copies of a direction share its weight.
    """
    vectors = to_vectors(*directions.T)
    _, first, copy_of, copies = np.unique(
        vectors.round(5) + 0.0, axis=0, return_index=True, return_inverse=True, return_counts=True
    )
    vectors = vectors[first]
    if len(vectors) < 3:
        weights: Real = np.ones(len(vectors))
    elif (arcs := _arc_lengths(vectors)) is not None:
        weights = arcs
    elif (rings := _driscoll_healy(directions[first])) is not None:
        weights = rings
    else:
        from scipy.spatial import SphericalVoronoi

        weights = SphericalVoronoi(vectors).calculate_areas()
    weights = (weights / copies)[copy_of.ravel()]
    return weights / weights.sum()


def _arc_lengths(vectors: Real) -> Real | None:
    """Half the way to each neighbour, if the directions lie on one circle."""
    centre = vectors.mean(axis=0)
    _, spread, axes = np.linalg.svd(vectors - centre, full_matrices=False)
    if spread[2] > 1e-3 * spread[0]:
        return None
    angle = np.arctan2(vectors @ axes[1], vectors @ axes[0])
    order = np.argsort(angle)
    gaps = np.diff(angle[order], append=angle[order[0]] + 2 * np.pi)
    return (gaps + np.roll(gaps, 1))[np.argsort(order)] / 2


def _driscoll_healy(directions: Real) -> Real | None:
    """q ∝ sin θ Σ_p sin((2p + 1)θ) / (2p + 1), Hafezi et al. (2023), eq. 8.

    θ is the inclination. The number of rings comes from their spacing, so some may be missing.
    None if the grid is not equiangular.
    """
    azimuth, elevation = directions.T
    off_pole = np.abs(elevation) < 90 - 1e-3
    rings = np.unique(elevation[off_pole].round(2))
    if len(rings) < 3:
        return None
    spacing = np.diff(rings).min()
    steps = np.diff(rings) / spacing
    if np.abs(steps - steps.round()).max() > 0.02:
        return None
    per_ring = off_pole.sum() / len(rings)
    for ring in rings:
        around = np.sort(azimuth[elevation.round(2) == ring] % 360)
        if not np.allclose(np.diff(around, append=around[0] + 360), 360 / per_ring, atol=0.05):
            return None
    theta = np.deg2rad(90 - elevation)
    odd = 2 * np.arange(np.ceil(round(180 / spacing) / 2)) + 1
    return np.maximum(np.sin(theta) * (np.sin(np.outer(theta, odd)) @ (1 / odd)), 0)
