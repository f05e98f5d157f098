import numpy as np
import pytest
import soundfile
from support import glasses, noise, plane_wave

import sshybrid
from sshybrid.microphones.health import healthy_mics


@pytest.fixture(scope="module")
def scene():
    return sshybrid.simulate("cocktail_party", "easycom", duration=4)


def screen(signal, rate=10_000):
    mics = range(1, signal.shape[1] + 1)
    return healthy_mics(np.array_split(signal, 3), rate, [mic - 1 for mic in mics], mics)


FAULTS = {
    "is dead": lambda x: 1e-5 * noise(len(x))[:, 0] + 0.01,
    "is only noise": lambda x: noise(len(x))[:, 0],
    "is a duplicate of microphone 1": lambda x: x[:, 0],
    "is far quieter than the others": lambda x: 0.1 * x[:, 2],
    "has its polarity inverted": lambda x: -x[:, 2],
    "is clipping": lambda x: np.clip(100 * x[:, 2], -1, 1),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_microphone_that_is_bad_throughout_is_left_out(scene, fault):
    signal = scene.mixture.copy()
    signal[:, 2] = FAULTS[fault](signal)
    with pytest.warns(sshybrid.SSHybridWarning, match=f"Microphone 3 {fault} throughout"):
        output = sshybrid.enhance(signal, 10_000, glasses())
    by_hand = sshybrid.enhance(scene.mixture, 10_000, glasses(), mics=[1, 2, 4, 5, 6])
    np.testing.assert_array_equal(output, by_hand)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_starts_midway_is_timed(scene, fault):
    signal = scene.mixture.copy()
    signal[25_000:, 2] = FAULTS[fault](signal)[25_000:]
    with pytest.warns(
        sshybrid.SSHybridWarning, match=f"Microphone 3 {fault} between 2.5 s and 4.0"
    ):
        assert screen(signal) == [1, 2, 3, 4, 5, 6]


def test_a_microphone_on_the_same_side_stands_in_for_a_dead_ear(scene):
    with pytest.warns(sshybrid.SSHybridWarning) as caught:
        output = sshybrid.enhance(
            scene.mixture * [1, 1, 1, 1, 0, 1], 10_000, glasses(), reference=[5, 6]
        )
    assert "Microphone 1 stands in" in str(caught[-1].message)
    assert output.std(axis=0).all()


def test_mono_copied_to_every_channel_is_warned_of_and_kept(scene):
    with pytest.warns(sshybrid.SSHybridWarning, match="duplicate of microphone 1"):
        assert screen(scene.mixture[:, [0, 0, 0, 0]]) == [1, 2, 3, 4]


def test_healthy_simulations_raise_no_warning(scene):
    square = sshybrid.load_array("respeaker4").positions
    broadside = plane_wave(noise(20_000)[:, 0], square, 0, 0, 10_000)
    for signal in (scene.mixture, scene.target, 1e-8 * scene.noise, noise(20_000), broadside):
        assert len(screen(signal)) == signal.shape[1]


@pytest.mark.parametrize("name", ["easycom/array", "respeaker/one_talker", "respeaker/two_talkers"])
def test_healthy_real_recordings_raise_no_warning(real_data, name):
    signal, rate = soundfile.read(real_data / f"{name}.wav")
    assert len(screen(signal, rate)) == signal.shape[1]
