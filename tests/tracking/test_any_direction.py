"""Trackers have no horizon, and "active" goes to speech or else to the microphone."""

import functools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import noise

import sshybrid
from sshybrid import Enhancer, Follow, SSHybridWarning, toolkit
from sshybrid.acoustics.attitude import random_attitude, rotation
from sshybrid.geometry.directions import to_angles, to_vectors
from sshybrid.localization.axes import principal_axes

RATE = 8000


@functools.cache
def dictionary(name, attitude=(0, 0, 0)):
    array = sshybrid.load_array(name).turned(*attitude)
    return sshybrid.build_dictionary(array.atf(RATE), fields=[])


def scene(name, *directions, **keys):
    """Talkers who take turns of 2 s."""
    turns = [[k + 1, 2 * k + 0.3, 2 * k + 2] for k in range(len(directions))]
    talkers = {"directions": directions, "distance": 1.2, "turns": turns}
    room = {"duration": 2 * len(directions), "room": {"rt60": 0.2}, "noise": {"sensor_snr_db": 35}}
    return sshybrid.simulate(room, name, sample_rate=RATE, talkers=talkers, **keys)


def steered(dictionary, signal, direction):
    """The unit vector that is steered to after each tenth of a second."""
    enhancer, angles = Enhancer(dictionary, direction=direction), []
    for block in np.split(signal, len(signal) * 10 // RATE):
        enhancer.process(block)
        angles.append(enhancer.direction)
    return to_vectors(*np.transpose(angles))


def error(vectors, direction, axes=(0, 1)):
    """The median distance in degrees, along the axes that the array resolves."""
    apart = (vectors - to_vectors(*direction))[:, list(axes)]
    return np.median(np.degrees(np.linalg.norm(apart, axis=1)))


@settings(max_examples=20)
@given(st.integers(0, 9999), st.sampled_from([1, 2]))
def test_the_principal_axes_fold_directions_onto_ones_that_sound_the_same(seed, rank):
    rng, vectors = np.random.default_rng(seed), dictionary("uma8").vectors
    positions = rng.uniform(-0.05, 0.05, (6, 3)) * (np.arange(3) < rank)
    positions = (positions - positions.mean(axis=0)) @ rotation(*random_attitude(rng))
    axes = principal_axes(np.exp(7j * positions @ vectors.T), vectors, worn=False)
    azimuth, elevation = axes.from_array(*to_angles(vectors))
    assert (axes.flat, axes.line is not None) == (True, rank == 1)
    assert 0 <= elevation.min() <= elevation.max() <= (0.1 if rank == 1 else 90)
    folded = to_vectors(*axes.to_array(azimuth, elevation))
    np.testing.assert_allclose(folded @ positions.T, vectors @ positions.T, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "talkers", "axes"),
    [
        ("uma8", [(20, 88), (120, 40)], (0, 1)),
        ("uma8", [(60, 75), (60, 20)], (0, 1)),
        ("linear4", [(40, 20), (-20, 0)], (1,)),
        ("easycom", [(40, 0), (-30, 0)], (0, 1)),
    ],
)
def test_talkers_are_tracked_overhead_and_however_the_description_is_turned(name, talkers, axes):
    mixture = scene(name, *talkers).mixture
    for attitude in ((0, 0, 0), (70, -50, 115)):
        turn, described = rotation(*attitude), dictionary(name, attitude)
        active = steered(described, mixture, "active") @ turn
        assert error(active[8:20], talkers[0], axes) < 10
        assert error(active[28:], talkers[1], axes) < 10
        hint = to_angles(turn @ to_vectors(*talkers[0]))
        followed = steered(described, mixture, Follow(hint)) @ turn
        assert error(followed[28:], talkers[0], axes) < 10


@pytest.mark.parametrize(
    "steady",
    [{"fans": {"level_db": 5, "directions": [[-45, -30]]}}, {"electrical": {"hiss_db": 5}}],
)
def test_active_goes_to_speech_and_not_to_louder_steady_noise(steady):
    mixture = scene("uma8", (100, 20), (100, 20), **steady).mixture
    vectors = steered(dictionary("uma8"), mixture, "active")[15:]
    assert np.mean([error(vector[None], (100, 20)) < 20 for vector in vectors]) >= 0.8


def test_active_gives_the_microphone_for_a_fan_alone():
    fan = scene("uma8", (0, 0), (0, 0), fans={"level_db": 60}).mixture
    with pytest.warns(SSHybridWarning, match="No talker was found"):
        output = sshybrid.enhance(
            fan, RATE, dictionary("uma8"), direction="active", check_mics=False
        )
    np.testing.assert_allclose(output, fan[:, 0], atol=1e-4 * np.abs(fan).max())


def test_active_gives_the_microphone_and_says_so_when_sound_comes_from_nowhere():
    talker = scene("uma8", (100, 20)).mixture
    bursts = noise(5 * RATE, 7) * (np.arange(5 * RATE) * 5 // RATE % 3 > 0)[:, None]
    signal = np.vstack([talker, talker.std() * (bursts + 0.02 * noise(5 * RATE, 7, 1))])
    with pytest.warns(SSHybridWarning, match="no talker can be located"):
        output = sshybrid.enhance(
            signal, RATE, dictionary("uma8"), direction="active", check_mics=False
        )
    assert not np.allclose(output[RATE : 2 * RATE], signal[RATE : 2 * RATE, 0], atol=1e-4)
    np.testing.assert_allclose(output[-RATE:], signal[-RATE:, 0], atol=1e-5)


def at_once(name, *directions, turns):
    talkers = {"directions": directions, "distance": 1.2, "turns": turns}
    room = {"duration": 6, "room": {"rt60": 0.2}, "noise": {"sensor_snr_db": 35}}
    return sshybrid.simulate(room, name, sample_rate=RATE, talkers=talkers).mixture


def test_active_keeps_one_of_several_who_talk_at_once_and_says_so():
    talkers = (0, 10), (120, 10), (-120, 10)
    mixture = at_once("uma8", *talkers, turns=[[k, 0.1, 6] for k in (1, 2, 3)])
    with pytest.warns(SSHybridWarning, match="Several talkers or other sounds are heard at once"):
        vectors = steered(dictionary("uma8"), mixture, "active")[20:]
    assert max(np.mean([error(v[None], one) < 20 for v in vectors]) for one in talkers) >= 0.9


def test_a_hint_ends_with_its_own_talker_though_a_neighbour_speaks_first():
    mixture = at_once("uma8", (40, 10), (65, 10), turns=[[1, 2, 6], [2, 0, 2]])
    vectors = steered(dictionary("uma8"), mixture, Follow((40, 10)))
    assert error(vectors[10:20], (65, 10)) < 10  # or else this shows nothing
    assert error(vectors[40:], (40, 10)) < 10


def test_a_wide_pair_is_searched_finely():
    pair = sshybrid.Array([[0, 0.5, 0], [0, -0.5, 0]])
    wide = sshybrid.build_dictionary(pair.atf(RATE), fields=[])
    assert error(steered(wide, scene(pair, (27, 0)).mixture, "active")[8:], (27, 0), (1,)) < 1.5


def test_the_tracks_for_a_display_are_in_the_arrays_axes_and_say_who_speaks():
    attitude, talkers = (0, -90, 0), [(90, 40), (-90, 40)]
    tracker = sshybrid.registry.choose("tracker", "active")[0](dictionary("uma8", attitude))
    spectra = sshybrid.stft(scene("uma8", *talkers).mixture[: -RATE // 4], RATE).values
    tracker(spectra.swapaxes(1, 2), np.full((len(spectra), 2), np.nan))
    left, right = tracker.talkers
    assert isinstance(left, toolkit.TrackedTalker)
    assert [*left[:2], *right[:2]] == pytest.approx([50, 0, -50, 0], abs=8)
    assert (left.speaking, right.speaking) == (False, True)
