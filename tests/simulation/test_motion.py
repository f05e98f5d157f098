import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import butter, sosfilt
from scipy.spatial.transform import Rotation
from support import decibels, noise

import sshybrid
from sshybrid.geometry.directions import to_vectors, wrap
from sshybrid.simulation.layout import draw_layout
from sshybrid.simulation.motion import draw_routes
from sshybrid.simulation.spec import load_spec

TETRAHEDRON = sshybrid.Array(0.02 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]))
CENTRE, RATE = np.array([3.5, 3, 1.2]), 8000
ROOM = {"size": [7, 6, 3], "rt60": 0.25}


def simulate(**keys):
    return sshybrid.simulate({"duration": 1.5, "sample_rate": RATE}, TETRAHEDRON, **keys)


def test_a_walking_tone_at_a_nodding_head_is_as_the_closed_form(tmp_path):
    soundfile.write(tmp_path / "tone.wav", np.sin(np.arange(3 * RATE) * np.pi / 4), RATE, "FLOAT")
    start, velocity = np.array([5.5, 1.5, 1.7]), np.array([-1.2, 1.6, 0])
    scene = simulate(
        speech=tmp_path,
        talkers={"paths": [[[0, *start], [1.5, *(start + 1.5 * velocity)]]]},
        wearer={"yaw": [[0, 20], [1.5, -70]], "pitch": [[0, -30], [1.5, 30]]},
    )
    time = np.arange(800, 11_000)[:, None] / RATE
    now = start + velocity * time - CENTRE
    # The travel time T solves |now - velocity T| = c T.
    a, b = 343**2 - velocity @ velocity, now @ velocity[:, None]
    travel = (np.sqrt(b**2 + a * (now**2).sum(axis=1, keepdims=True)) - b) / a
    head = Rotation.from_euler("ZY", np.hstack([20 - 60 * time, 30 - 40 * time]), degrees=True)
    towards = head.apply(now - velocity * travel, inverse=True) / (343 * travel)
    phase = 2000 * np.pi * (time - travel + towards @ TETRAHEDRON.positions.T / 343)
    basis = np.stack([(wave(phase) / travel).ravel() for wave in (np.sin, np.cos)], axis=1)
    heard = scene.target[800:11_000].ravel()
    assert decibels(heard - basis @ np.linalg.lstsq(basis, heard)[0], heard) < -50

    seen = head.apply(now, inverse=True)[::80]
    cosine = np.vecdot(to_vectors(*scene.track.at(time[::80, 0] + 1e-9)), seen)
    np.testing.assert_allclose(cosine, np.linalg.norm(seen, axis=1))


def test_a_level_head_hears_the_same_by_either_way_of_rendering():
    keys = {"room": ROOM, "talkers": 2, "noise": {"loudspeakers": 1}}
    plain, level = (
        simulate(wearer={"yaw": [[0.3, 0], [0.9, 48]], **pitch}, **keys)
        for pitch in ({}, {"pitch": [[0, 0]]})
    )
    band = butter(8, 3000, fs=RATE, output="sos")  # they differ where the band rolls off
    for ours, theirs in ((level.target, plain.target), (level.noise, plain.noise)):
        assert decibels(sosfilt(band, ours - theirs, axis=0), theirs) < -45


def test_a_nod_turns_the_whole_room():
    tilt = Rotation.from_euler("y", -27, degrees=True)
    tilted = sshybrid.Array(tilt.apply(TETRAHEDRON.positions))
    keys = {"duration": 1, "sample_rate": RATE, "room": ROOM}
    expected = sshybrid.simulate(keys, tilted).reverberation[4000:]
    for pitch, least, most in ((27, -np.inf, -25), (0, -20, 0)):
        nodded = sshybrid.simulate(keys, TETRAHEDRON, wearer={"pitch": [[0, 0], [0.1, pitch]]})
        heard = nodded.reverberation[4000:]
        assert least < decibels(heard * expected.std() / heard.std() - expected, expected) < most


def test_reverberation_keeps_its_level_on_a_walk_and_ends_as_at_that_place(tmp_path):
    soundfile.write(tmp_path / "hiss.wav", noise(3 * RATE, 1), RATE, "FLOAT")
    here, there = (list(CENTRE + 2 * to_vectors(azimuth, 10)) for azimuth in (20, 45))
    walked, stood = (
        simulate(speech=tmp_path, room={"rt60": 0.3}, talkers={"paths": [path]})
        for path in ([[0.3, *here], [1, *there]], [[0, *there]])
    )
    assert np.corrcoef(walked.noise[8100:, 0], stood.noise[8100:, 0])[0, 1] > 0.9
    high = sosfilt(butter(4, 1500, "high", fs=RATE, output="sos"), walked.reverberation, axis=0)
    assert 20 * np.log10(high[2400:8000].std() / high[8000:].std()) == pytest.approx(0, abs=0.6)


@given(st.integers(0, 10**6), st.floats(0.2, 2), st.sampled_from(["cocktail_party", "meeting"]))
def test_walkers_keep_their_pace_and_their_distance(seed, speed, name):
    changes = {"duration": 20, "talkers": {"count": 3, "walk_speed": speed, "walkers": [1, 3]}}
    spec, rng = load_spec(name, changes)[1], np.random.default_rng(seed)
    layout = draw_layout(spec, rng)
    first, second, third = (r.at(np.arange(0, 20, 0.1)) for r in draw_routes(spec, layout, rng))
    assert (second == layout.talkers[1]).all()
    for path in (first, third):
        pace = np.linalg.norm(np.diff(path, axis=0), axis=1) / 0.1
        assert 0.7 * speed < pace.max() < 1.001 * speed
        assert np.all((path > 0) & (path < layout.size))
        assert np.linalg.norm(path - layout.wearer, axis=1).min() > 0.69
        assert np.linalg.norm(path - second, axis=1).min() > 0.39


def test_a_drawn_nod_stays_in_its_range_and_changes_nothing_else():
    still, nodding = (
        simulate(duration=4, wearer={"turn_degrees": 40, "nod_degrees": nod}) for nod in (0, 15)
    )
    assert still.info["positions"] == nodding.info["positions"]
    cosine = np.vecdot(*(to_vectors(s.track.azimuth, s.track.elevation) for s in (still, nodding)))
    assert 3 < np.rad2deg(np.arccos(cosine.min())) <= 15


def test_a_head_tracker_is_off_and_drifts_while_the_truth_stays():
    exact, tracked = (
        simulate(errors=errors) for errors in ({}, {"heading_degrees": 15, "drift_degrees": 2})
    )
    np.testing.assert_array_equal(tracked.mixture, exact.mixture)
    np.testing.assert_allclose(tracked.truth[0].track.azimuth, exact.track.azimuth)
    np.testing.assert_allclose(tracked.track.elevation, exact.track.elevation)
    line = np.polyfit(exact.track.time, wrap(tracked.track.azimuth - exact.track.azimuth), 1)
    np.testing.assert_allclose(np.abs(line), [2, 15])


@pytest.mark.parametrize(
    ("talkers", "message"),
    [
        ({"paths": [[[0, 1, 1, 1], [9, 9, 1, 1]]]}, "Talker 1 .* outside the room"),
        ({"paths": [[[0, 2, 3, 1.2], [2, 5, 3, 1.2]]]}, "passes within 0.2 m"),
        ({"paths": [[[0, 1, 1, 1], [0, 2, 1, 1]]]}, "over 10 m/s"),
        ({"paths": [[[0, 1, 1, 1]]], "count": 2}, "as many talkers.paths"),
        ({"walkers": [1]}, "need a walk_speed"),
        ({"walkers": [2], "walk_speed": 1}, "no talker 2"),
    ],
)
def test_impossible_walks_are_explained(talkers, message):
    with pytest.raises(sshybrid.InputError, match=message):
        simulate(talkers=talkers)
