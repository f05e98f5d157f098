import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import sshybrid
from sshybrid.geometry.directions import nearest, to_angles, to_vectors
from sshybrid.geometry.grids import equiangular_grid, quadrature_weights


def test_axes_are_forward_left_up():
    np.testing.assert_allclose(to_vectors([0, 90, 0], [0, 0, 90]), np.eye(3), atol=1e-12)


@given(st.floats(-179.9, 179.9), st.floats(-89.9, 89.9))
def test_angles_survive_a_round_trip(azimuth, elevation):
    np.testing.assert_allclose(
        to_angles(to_vectors(azimuth, elevation)), (azimuth, elevation), atol=1e-8
    )


def test_a_tie_goes_to_the_same_direction_alone_and_in_company():
    grid = to_vectors(*equiangular_grid().T)
    ties = to_vectors(np.arange(3, 360, 6), 0)
    assert nearest(grid, ties).tolist() == [nearest(grid, tie[None])[0] for tie in ties]


def test_equiangular_weights_integrate_polynomials_exactly():
    grid = equiangular_grid()
    x, _, z = to_vectors(*grid.T).T
    moments = quadrature_weights(grid) @ np.stack([x**0, z, x**2, z**4, x**2 * z**2], 1)
    np.testing.assert_allclose(moments, [1, 0, 1 / 3, 1 / 5, 1 / 15], atol=1e-12)


def test_missing_rings_leave_the_others_in_proportion():
    grid = equiangular_grid()
    kept = grid[:, 1] > -60
    whole = quadrature_weights(grid)[kept]
    np.testing.assert_allclose(quadrature_weights(grid[kept]), whole / whole.sum(), atol=1e-12)


def test_a_lopsided_grid_is_weighted_by_area():
    vectors = np.random.default_rng(0).normal([0, 0, 1], 1, (3000, 3))
    grid = np.column_stack(to_angles(vectors))
    assert quadrature_weights(grid) @ to_vectors(*grid.T)[:, 2] == pytest.approx(0, abs=0.01)


def test_a_ring_is_weighted_by_arc_and_copies_share():
    grid = np.array([[0, 0], [90, 0], [180, 0], [360, 0]])
    np.testing.assert_allclose(quadrature_weights(grid), np.array([67.5, 90, 135, 67.5]) / 360)


def test_a_track_holds_each_sample_until_the_next():
    azimuth, _ = sshybrid.Track([1, 2], [10, 20]).at([0, 1, 1.99, 2, 9])
    assert azimuth.tolist() == [10, 10, 10, 20, 20]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0], [0, 0]), "backwards"),
        (([0, 1], [0, 0, 0]), "for each time"),
        (([0], [0], [91]), "elevation of 91"),
        (([0], [np.nan]), "azimuth of nan"),
        (([], []), "one or more"),
    ],
)
def test_impossible_tracks_are_refused(arguments, message):
    with pytest.raises(sshybrid.InputError, match=message):
        sshybrid.Track(*arguments)


def test_turning_left_moves_the_target_right_and_lost_tracking_holds():
    half = np.deg2rad(15)
    turns = np.array([[0, 0, 0, 1], [0, 0, np.sin(half), np.cos(half)], [np.nan] * 4, [0] * 4])
    for track in (
        sshybrid.Track.from_orientation(range(4), turns, (0, 0)),
        sshybrid.Track.from_orientation(
            range(4), np.roll(turns, 1, 1), (3, 1, 1), position=(1, 1, 1), scalar_first=True
        ),
    ):
        np.testing.assert_allclose(track.azimuth, [0, -30, -30, -30], atol=1e-9)
