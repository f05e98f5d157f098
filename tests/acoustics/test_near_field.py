import math

import numpy as np
import pyroomacoustics as pra
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special
from scipy.signal import butter, sosfiltfilt
from support import decibels

import sshybrid
from sshybrid.acoustics.impulse import ImpulseResponses
from sshybrid.acoustics.transfer import transfer
from sshybrid.geometry.directions import to_vectors
from sshybrid.simulation.render import Renderer

TABLET = sshybrid.Array([[0, y, z] for y in (-0.1, 0.1) for z in (-0.06, 0.06)] + [[0.02, 0, 0]])
GLASSES = sshybrid.load_array("easycom")
FREQS = np.array([0, 60, 700, 3000, 8000.0])
AROUND = to_vectors([0, 40, 100, 180, -70], [0, -30, 10, 0, 60])


def test_a_near_source_in_free_field_is_as_in_pyroomacoustics():
    offset, rate = 0.3 * to_vectors(50, 20), 16_000
    room = pra.AnechoicRoom(fs=rate)
    room.add_source(offset).add_microphone_array(TABLET.positions.T)
    room.compute_rir()
    theirs = np.stack([np.pad(rir[0], (0, 500))[:400] for rir in room.rir], axis=1)
    band = butter(4, (300, 5000), "band", fs=rate, output="sos")
    errors = []
    for near in (True, False):
        renderer = Renderer(ImpulseResponses(TABLET, rate), np.zeros(400), near)
        ours = renderer.direct(np.eye(1, 400, 40)[0], offset)  # theirs are 40 samples late
        errors.append(decibels(sosfiltfilt(band, ours - theirs, axis=0), theirs))
    assert errors[0] < -40 < -15 < errors[1]


@given(st.floats(1.5, 30), st.floats(200, 8000))
def test_on_a_sphere_it_is_the_classical_series(radii, freq):
    """H = -(ρ / μ) exp(jμρ) Σ (2n + 1) P_n h_n(μρ) / h_n'(μ), for ρ = s / a and μ = ka."""
    a, n = 0.09, np.arange(60)
    ears = sshybrid.Array([[0, a, 0], [0, -a, 0]], response=sshybrid.RigidSphere(a))
    mu = 2 * np.pi * freq / 343 * a

    def hankel(x, slope=False):
        return special.spherical_jn(n, x, slope) - 1j * special.spherical_yn(n, x, slope)

    legendre = special.eval_legendre(n, (ears.positions @ AROUND.T / a)[..., None])
    series = legendre @ ((2 * n + 1) * hankel(mu * radii) / hankel(mu, True))
    [ours] = transfer(ears, np.array([freq]), AROUND, radii * a)
    np.testing.assert_allclose(ours, -radii / mu * np.exp(1j * mu * radii) * series, atol=1e-4)


def test_no_air_flows_through_a_sphere_off_the_origin_even_beside_the_source():
    sphere, step = GLASSES.response, 1e-5
    normals = np.repeat(AROUND, 2, axis=0)
    radii = sphere.radius + np.tile([0, step], len(AROUND))[:, None]
    probes = GLASSES.replace()
    vars(probes).update(positions=sphere.center + radii * normals, gains_db=np.zeros(10))
    mouth = sphere.center + 1.1 * sphere.radius * to_vectors(0, -35)
    reach = np.linalg.norm(mouth)
    h = transfer(probes, FREQS, mouth[None] / reach, reach)[..., 0]
    assert np.abs((h[:, 1::2] - h[:, ::2]) / h[:, ::2]).max() < 0.01 * step / sphere.radius


@pytest.mark.parametrize("array", [TABLET, GLASSES], ids=["free", "sphere"])
def test_far_away_it_is_a_plane_wave(array):
    np.testing.assert_allclose(
        transfer(array, FREQS, AROUND, 1e5), transfer(array, FREQS, AROUND), atol=1e-4
    )


@pytest.mark.parametrize("array", [TABLET, GLASSES], ids=["free", "sphere"])
def test_a_near_talker_passes_unharmed_only_when_steered_at_as_near(array):
    seat = np.array([3.5, 3, 1.2]) + 0.3 * to_vectors(48, 18)
    keys = {"duration": 1, "sample_rate": 8000, "talkers": {"positions": [seat.tolist()]}}
    scene = sshybrid.simulate(keys, array, near_field=True)
    errors = []
    for steered in (array.replace(distance=0.3), array):
        options = {"direction": (48, 18), "method": "iso", "check_mics": False}
        output = sshybrid.enhance(scene.mixture, 8000, steered, **options)
        errors.append(decibels(output - scene.reference, scene.reference))
    assert errors[0] < -25 < -12 < errors[1]


def test_the_simulator_takes_no_notice_of_the_distance_steered_with():
    near, far = (
        sshybrid.simulate("anechoic", array, duration=0.3).mixture
        for array in (TABLET.replace(distance=0.3), TABLET)
    )
    np.testing.assert_array_equal(near, far)


def test_a_talker_who_walks_up_close_is_a_spherical_wave_too():
    far, near = [4.5, 3.5, 1.2], [3.7, 3.2, 1.3]
    walked, stood = (
        sshybrid.simulate(
            {"duration": 1}, TABLET, near_field=True, talkers={"paths": [path]}
        ).target
        for path in ([[0, *far], [0.5, *near]], [[0, *near]])
    )
    walked, stood = (x[8200:] / x[8200:].std() for x in (walked, stood))
    assert decibels(walked - stood, stood) < -35


@pytest.mark.parametrize(
    ("array", "distance", "message"),
    [
        (TABLET, 0.1, "from 0.13 to 10 m"),
        (GLASSES, 0.17, "from 0.19 to 10 m"),
        (TABLET, 30, "Give the metres"),
        (TABLET, math.nan, "must be from"),
        (TABLET, "near", "must be from"),
    ],
)
def test_impossible_distances_are_explained(array, distance, message):
    with pytest.raises(sshybrid.InputError, match=message):
        array.replace(distance=distance)


def test_measured_responses_have_no_near_field():
    response = sshybrid.Measured(np.ones((2, 2, 4)), [[0, 0], [90, 0]], 16_000)
    with pytest.raises(sshybrid.InputError, match="Leave out distance"):
        sshybrid.Array(response=response, distance=0.3)
    with pytest.raises(sshybrid.InputError, match="Leave out near_field"):
        sshybrid.simulate("anechoic", sshybrid.Array(response=response), near_field=True)
