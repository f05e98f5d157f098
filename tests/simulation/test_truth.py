import numpy as np
import pytest
import soundfile
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, plane_wave

import sshybrid
from sshybrid.simulation.spec import load_spec
from sshybrid.simulation.turns import draw_turns, floor

RATE = 8000
TURNS = [[2, 0.2, 1], [1, 1.2, 3], [3, 1.8, 2.4]]  # the third interrupts


def simulate(**talkers):
    keys = {"duration": 3.2, "sample_rate": RATE, "talkers": {"count": 3, **talkers}}
    return sshybrid.simulate(keys, "respeaker6")


@pytest.fixture(scope="module")
def scene():
    return simulate(turns=TURNS)


def test_released_scenes_keep_their_sound():
    """The samples are those of version 0.1.0; the tolerance is for other processors."""
    scene = sshybrid.simulate(
        "cocktail_party", "linear4", seed=3, duration=2.2, talkers=2, noise={"loudspeakers": 1}
    )
    released = [0.0165682, -0.00469, -0.077026]
    np.testing.assert_allclose(scene.mixture[[50, 9000, 21_500], 2], released, atol=1e-6)


def test_without_a_room_the_truths_add_up_to_the_mixture(scene):
    for heard in (scene, simulate()):
        np.testing.assert_allclose(sum(t.direct for t in heard.truth), heard.mixture, atol=1e-7)
    assert [talker.turns for talker in heard.truth] == [((0, 3.2),)] * 3


def test_each_talker_is_heard_in_their_turn_alone_and_from_their_track(scene):
    assert scene.onset == 1.2
    for number, start, stop in TURNS:
        talker = scene.truth[number - 1]
        assert talker.turns == ((start, stop),)
        first, last = round(start * RATE), round(stop * RATE)
        outside = np.delete(talker.direct, np.s_[first : last + 80], axis=0)
        assert decibels(outside, talker.direct) < -80
        assert decibels(talker.direct[first : first + RATE // 4], talker.direct) > -20
        positions = scene.array.positions - scene.array.positions[0]
        wave = plane_wave(talker.direct[:, 0], positions, *talker.track.at(0), RATE)
        assert decibels(wave - talker.direct, wave) < -40


def test_the_floor_goes_to_who_began_last_and_comes_back(scene):
    for time, number in ((0, 2), (0.5, 2), (1.1, 2), (1.21, 1), (2, 3), (2.6, 1), (3.1, 1)):
        talker = scene.truth[number - 1]
        near = slice(round(time * RATE), round(time * RATE) + 400)
        assert scene.active_track.at(time) == talker.track.at(time)
        np.testing.assert_allclose(
            scene.active_reference[near], scene.at_reference(talker.direct)[near], atol=1e-9
        )


@given(st.integers(0, 10**6), st.integers(1, 5), st.floats(-1, 1))
def test_drawn_turns_go_round_with_the_gaps_asked_for(seed, count, gap):
    changes = {"duration": 40, "talkers": {"turn_seconds": [2, 4], "gap_seconds": [gap, gap]}}
    turns = draw_turns(load_spec("conversation", changes)[1], count, np.random.default_rng(seed))
    starts, stops, who = np.array(sorted((*t, n) for n, own in enumerate(turns) for t in own)).T
    assert (starts[0], who[0], len(set(who))) == (0.5, 0, count)
    assert 38.9 <= stops.max() <= 40
    np.testing.assert_array_equal(floor(turns, starts), who)
    if count > 1:
        assert np.diff(who).all()
        np.testing.assert_allclose((starts[1:] - stops[:-1])[stops[:-1] < 40], gap, atol=1e-9)


def test_the_noise_is_set_against_the_target_while_it_speaks():
    scene = sshybrid.simulate(
        "anechoic", "linear4", duration=3, talkers={"count": 1, "turns": [[1, 1, 1.5]]}
    )
    ratio = scene.reference[16_000:24_000].std() / scene.noise.std()
    assert 20 * np.log10(ratio) == pytest.approx(50, abs=0.1)


def test_the_truth_is_saved_and_replaces_an_earlier_one(scene, tmp_path):
    scene.save(tmp_path)
    truth = tmp_path / "truth"
    third = scene.truth[2]
    np.testing.assert_allclose(soundfile.read(truth / "talker3.wav")[0], third.direct, atol=1e-7)
    active = sshybrid.load_track(truth / "active.csv")
    np.testing.assert_array_equal(active.azimuth, scene.active_track.azimuth)
    assert np.loadtxt(truth / "turns.csv", delimiter=",", skiprows=1).tolist() == TURNS
    simulate(count=1).save(tmp_path)
    assert {file.stem for file in truth.iterdir()} == {"talker1", "active", "turns"}


def test_a_scene_needs_no_truth(scene, tmp_path):
    names = "mixture target noise reverberation interferers track sample_rate onset rt60 array info"
    bare = sshybrid.Scene(**{name: getattr(scene, name) for name in names.split()})
    assert bare.active_track is bare.track
    bare.save(tmp_path)
    sshybrid.plots.floor_plan(bare)
    assert len(list(tmp_path.iterdir())) == 5


@pytest.mark.parametrize(
    ("talkers", "message"),
    [
        ({"turns": [[2, 0, 1]]}, "target, has no turn"),
        ({"turns": [[1, 2, 1]]}, "0.05 s or more"),
        ({"turns": [[4, 0, 1]]}, "no talker 4"),
        ({"turn_seconds": [3, 1]}, "lower number first"),
        ({"gap_seconds": [0, 1]}, "Give turn_seconds"),
    ],
)
def test_impossible_turns_are_explained(talkers, message):
    with pytest.raises(sshybrid.InputError, match=message):
        simulate(**talkers)
