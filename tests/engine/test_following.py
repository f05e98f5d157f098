import functools

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from support import glasses, noise, score_easycom

import sshybrid
import sshybrid.testing
from sshybrid import Enhancer, Follow, InputError, PluginError, SSHybridWarning, Track
from sshybrid.geometry.directions import wrap

RATE = 10_000


@functools.cache
def dictionary():
    return sshybrid.build_dictionary(glasses().atf, fields=[])


@functools.cache
def scene(turns=False):
    """Talkers 45° to either side, the second louder. They take turns, or else the head does."""
    talkers = {"positions": [[4.3, 3.8, 1.2], [4.3, 2.2, 1.2]], "interferer_db": 4}
    yaw = [[1.5, 0], [2.5, -70], [3.2, -70], [4, -20]]
    return sshybrid.simulate(
        {"duration": 5, "room": {"rt60": 0.3}, "noise": {"sensor_snr_db": 25}},
        "easycom",
        sample_rate=RATE,
        talkers=talkers | ({"turns": [[1, 0.2, 2.3], [2, 2.6, 5]]} if turns else {}),
        wearer={"position": [3.5, 3, 1.2]} | ({} if turns else {"yaw": yaw}),
    )


def steer(signal, direction, enhancer=None):
    """The azimuth after each tenth of a second."""
    enhancer, azimuths = enhancer or Enhancer(dictionary(), direction=direction), []
    for block in signal.reshape(-1, RATE // 10, 6):
        enhancer.process(block, direction)
        azimuths.append(enhancer.direction[0])
    return np.array(azimuths)


def errors(azimuths, talker=0):
    return np.abs(wrap(azimuths - scene().truth[talker].track.at(np.arange(1, 51) / 10)[0]))


@pytest.mark.parametrize(("talker", "hint"), [(0, 45), (1, -45), (0, (28, 10))])
def test_one_hint_is_followed_through_head_turns_beside_another_talker(talker, hint):
    missed = errors(steer(scene().mixture, Follow(hint)), talker)[8:]
    assert np.median(missed) < 4
    assert missed.max() < 20


def test_the_hint_is_held_until_its_time():
    azimuths = steer(scene().mixture, Follow((115, 0), at=2.8))
    assert set(azimuths[:27]) == {114}
    assert errors(azimuths)[-5:].max() < 7


def test_a_drifting_track_is_refined():
    true = scene().track
    rough = Track(true.time, true.azimuth + 15 + 3 * true.time)
    assert errors(steer(scene().mixture, Follow(rough)))[10:].max() < 9


def test_a_new_hint_switches_to_who_is_there_now():
    enhancer = Enhancer(dictionary(), direction=Follow(45))
    first, rest = np.split(scene().mixture, [RATE])
    azimuths = np.r_[steer(first, None, enhancer), steer(rest, Follow(-45), enhancer)]
    assert errors(azimuths, 0)[:10].max() < 7
    assert np.median(errors(azimuths, 1)[10:]) < 4
    enhancer.process(first, (90, 0))
    assert enhancer.direction == (90, 0)


def test_active_goes_to_each_talker_as_they_start_and_follow_does_not():
    active, followed = (steer(scene(True).mixture, way) for way in ("active", Follow(45)))
    assert np.abs(active[6:25] - 45).max() < 7
    assert np.abs(active[29:] + 45).max() < 7
    assert np.abs(followed - 45).max() < 7


@pytest.mark.filterwarnings("ignore:Several talkers")
@settings(max_examples=8)
@given(st.lists(st.integers(0, 20_000), max_size=6), st.booleans())
def test_the_output_is_the_same_however_split_and_though_the_hint_is_repeated(cuts, active):
    def aim():
        return "active" if active else Follow((45, 0), at=0.3)

    signal, enhancer = scene().mixture[:20_000], Enhancer(dictionary(), direction=aim())
    parts = [enhancer.process(part, aim()) for part in np.split(signal, sorted(cuts))]
    whole = Enhancer(dictionary(), direction=aim()).process(signal)
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-6)


def test_a_lost_talker_is_reported_once_and_held_and_found_again():
    speech, enhancer = scene(True).mixture[: 2 * RATE], Enhancer(dictionary(), direction=Follow(45))
    enhancer.process(speech)
    assert not enhancer.lost
    with pytest.warns(SSHybridWarning, match="lost at .* held") as warned:
        azimuths = steer(0.02 * noise(12 * RATE), None, enhancer)
    assert (len(warned), enhancer.lost) == (1, True)
    assert np.abs(azimuths - 45).max() < 7
    enhancer.process(speech)
    assert not enhancer.lost


def test_a_hint_at_nobody_is_reported():
    signal = np.tile(scene(True).mixture, (2, 1))
    with pytest.warns(SSHybridWarning, match=r"Nobody has been heard yet at the hint \(170°"):
        Enhancer(dictionary(), direction=Follow((170, 0))).process(signal)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Follow("active"), "Cannot follow"),
        (lambda: Follow((0, 100)), "elevation"),
        (lambda: Follow([(0, 0), (9, 0)]), "one direction"),
        (lambda: Follow(0, at=-1), "seconds"),
        (lambda: Follow(0, at=np.nan), "seconds"),
        (lambda: Follow(0, tracker="compas"), "Did you mean 'compass'"),
        (lambda: Enhancer(dictionary(), direction=Follow(0), mics=[2]), "two or more"),
        (lambda: sshybrid.enhance(noise(99), RATE, dictionary(), direction=Follow(0, 5)), "lasts"),
    ],
)
def test_wrong_input_is_explained(make, message):
    with pytest.raises(InputError, match=message):
        make()


def echo(dictionary, *, aside=0):
    return lambda spectra, hints: hints + np.array([aside, 0])


def test_a_plugins_tracker_gets_the_hints_and_steers():
    follow = Follow(Track([0, 1], [0, 60]), tracker=functools.partial(echo, aside=30))
    assert steer(noise(2 * RATE), follow).tolist() == [30] * 10 + [90] * 10


@pytest.mark.parametrize("tracker", ["compass", "active", echo])
def test_trackers_keep_the_contract(tracker):
    sshybrid.testing.check_tracker(tracker)


@pytest.mark.parametrize(
    ("track", "message"),
    [
        (lambda y, hints: hints[:, 0], "shape"),
        (lambda y, hints: np.full_like(hints, 100), "impossible"),
        (lambda y, hints: np.full_like(hints, len(y) % 90), "split"),
        (lambda y, hints: 50.0 * (abs(y[:, 0, :2]) > 1), "level"),
        (lambda y, hints: np.nan_to_num(hints, copy=False), "alters"),
        (lambda y, hints: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_breach_of_the_contract_is_named(track, message):
    with pytest.raises(PluginError, match=message):
        sshybrid.testing.check_tracker(lambda dictionary: track)


def test_the_command_saves_a_track_that_gives_the_same_output(cli, tmp_path):
    sound, first, second, track = (tmp_path / n for n in ("in.wav", "1.wav", "2.wav", "t.csv"))
    soundfile.write(sound, scene().mixture, RATE, "FLOAT")
    common = "enhance", sound, "-a", "easycom", "--method", "iso", "--no-check-mics", "-o"
    follow = "--direction", "45", "--follow", "--at", "0.5", "--plot", tmp_path / "plot.png"
    assert cli(*common, first, *follow, "--save-track", track).status == 0
    assert cli(*common, second, "--track", track).err == ""
    np.testing.assert_allclose(soundfile.read(first)[0], soundfile.read(second)[0], atol=1e-6)
    assert sshybrid.load_track(track).at(3)[0] == pytest.approx(115, abs=7)
    assert "Give that too" in cli(*common, first, "--direction", "45", "--at", "1").err
    assert "one of them" in cli(*common, first, "--direction", "active", "--follow").err
    assert "two outputs" in cli(*common, first, "--direction", "0", "--save-track", first).err


def test_one_hint_comes_near_the_pose_file_on_the_real_recording(real_data):
    signal, rate = soundfile.read(real_data / "easycom" / "array.wav")
    poses = sshybrid.load_track(real_data / "easycom" / "ht.json", target_id=4)
    outputs = (
        sshybrid.enhance(signal, rate, glasses(), direction=direction, check_mics=False)
        for direction in (poses, Follow(poses.at(0)))
    )
    true, followed = (score_easycom(real_data, output, rate)["stoi"] for output in outputs)
    assert followed > true - 0.015
