"""Counting from sound: any elevation, any attitude, and what is no second talker."""

import functools
import warnings

import numpy as np
import pytest
import soundfile
from scipy.spatial.transform import Rotation
from support import plane_wave

import sshybrid
from sshybrid.geometry.directions import to_vectors

pytestmark = pytest.mark.filterwarnings("ignore:The array is planar")

RATE = 16_000
BOARD = 0.035 * to_vectors(np.arange(5) * 72, 0)
THREE = [[180, 20], [-130, 45], [30, 80]]


@functools.cache
def voices():
    """Three dry voices, of 4 s."""
    scene = sshybrid.simulate("anechoic", "linear4", talkers=3, duration=4, sample_rate=RATE)
    return [scene.at_reference(talker.direct) for talker in scene.truth]


def hissing(signal):
    return signal + 0.01 * signal.std() * np.random.default_rng(0).standard_normal(signal.shape)


def heard(directions, positions=BOARD, sounds=None):
    pairs = zip(voices() if sounds is None else sounds, directions, strict=False)
    return hissing(sum(plane_wave(voice, positions, *way, RATE) for voice, way in pairs))


def located(signal, positions=BOARD):
    found = sshybrid.locate(signal, RATE, sshybrid.Array(positions), sources=None)
    return to_vectors(*np.reshape(found, (-1, 2)).T)


def errors(found, true):
    """The degrees from each true vector to the nearest that was found."""
    assert len(found) == len(true)
    return np.rad2deg(np.arccos((true @ found.T).max(axis=1).clip(-1, 1)))


@pytest.mark.parametrize("seed", range(3))
def test_three_at_once_are_found_however_the_arrays_axes_are_drawn(seed):
    rotation, true = Rotation.random(rng=seed), to_vectors(*np.transpose(THREE))
    found = rotation.inv().apply(located(heard(THREE), rotation.apply(BOARD)))
    found[:, 2] = np.abs(found[:, 2])  # a board cannot tell its two sides apart
    assert errors(found, true).max() < 8


def test_a_nearly_flat_array_does_not_hear_one_talker_twice():
    positions = BOARD + np.outer([1, -1, 0, 1, -1], [0, 0, 0.001])
    assert len(located(heard([[20, 40]], positions + np.roll(positions, 1) / 30), positions)) == 1


def test_a_strong_reflection_is_no_talker():
    voice = voices()[0]
    found = located(heard([[0, 20], [120, 30]], sounds=[voice, 0.6 * np.roll(voice, 90)]))
    assert errors(found, to_vectors([0], [20])).max() < 8


def test_a_talker_30_db_down_is_found_in_the_others_pause():
    loud, quiet = (
        np.roll(np.pad(voice, (0, 4 * RATE)), k * 4 * RATE) for k, voice in enumerate(voices()[:2])
    )
    signal = sum(plane_wave(x, BOARD, a, 20, RATE) for x, a in ((loud, 0), (0.03 * quiet, 30)))
    signal += 1e-3 * signal.std() * np.random.default_rng(0).standard_normal(signal.shape)
    assert errors(located(signal), to_vectors([0, 30], 20)).max() < 8


def test_hiss_that_all_channels_share_is_no_talker_and_hides_none():
    signal = heard([[40, 15]])
    signal += signal.std() * np.random.default_rng(1).standard_normal((len(signal), 1))
    assert errors(located(signal), to_vectors([40], [15])).max() < 12


def test_ten_talkers_get_a_warning_of_the_limit():
    turns = [np.pad(voices()[k % 3][RATE : 3 * RATE], (0, RATE // 4)) for k in range(10)]
    signal = np.vstack([plane_wave(x, BOARD, 30 * k, 10, RATE) for k, x in enumerate(turns)])
    with pytest.warns(sshybrid.SSHybridWarning, match="limit of 8 talkers .* More talk at"):
        assert len(located(hissing(signal))) == 8


@pytest.mark.parametrize("metres", [0.6, 1])
def test_a_spaced_pair_finds_its_second_talker_as_precisely_as_its_first(metres):
    pair = sshybrid.Array([[0, metres / 2, 0], [0, -metres / 2, 0]])
    talkers = {"directions": [[38, 0], [-28, 0]], "distance": 1.8, "onset": 0}
    keys = {"duration": 6, "room": {"rt60": 0.25}, "noise": {"sensor_snr_db": 35}}
    scene = sshybrid.simulate(keys, pair, sample_rate=16_000, talkers=talkers)
    with pytest.warns(sshybrid.SSHybridWarning, match="linear"):
        found = sshybrid.locate(scene.mixture, 16_000, pair, sources=None)
    assert sorted(azimuth for azimuth, _ in found) == pytest.approx([-28, 38], abs=1.5)


@pytest.mark.slow
def test_one_who_walks_through_120_degrees_is_one_talker_and_is_followed():
    scene = sshybrid.simulate("lecture", "respeaker6", room={"rt60": 0.2})
    [talker], [truth] = sshybrid.separate(scene.mixture, RATE, "respeaker6"), scene.truth
    time = truth.track.time
    cosines = np.vecdot(to_vectors(*talker.track.at(time)), to_vectors(*truth.track.at(time)))
    assert np.median(cosines) > np.cos(np.deg2rad(8))


@pytest.mark.parametrize(
    ("name", "count"),
    [("one_talker", 1), ("two_talkers", 2), ("three_talkers", 3), ("three_talkers_far", 3)],
)
def test_the_real_respeaker_recordings_are_counted(real_data, name, count):
    signal, rate = soundfile.read(real_data / "respeaker" / f"{name}.wav")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = sshybrid.locate(signal, rate, "respeaker4", sources=None)
    # The recordings' axes are turned by 135° from the board's.
    true = to_vectors(np.array([180, 225, 270]) + 135, [20, 35, 50])[:count]
    assert errors(to_vectors(*np.transpose(found)), true).max() < 12


@pytest.mark.filterwarnings("ignore:There may be a talker")
def test_the_real_ring_of_sixteen_hears_one_talker(real_data):
    signal, _ = soundfile.read(real_data / "rings" / "one_talker_16ch.wav")
    [(x, y, _)] = located(signal, 0.05 * to_vectors(22.5 * np.arange(16), 0))
    assert np.rad2deg(np.arctan2(y, x)) == pytest.approx(59, abs=4)
