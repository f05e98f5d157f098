import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import decibels, glasses, noise

import sshybrid
from sshybrid.live.mixer import Mixer

RATE = 10_000


def mixed(mics, enhanced, ceiling=0.5, before_block=lambda mixer, start: None):
    """In hops of 8 ms, with the enhanced sound a hop late. The first microphones are references."""
    mics, enhanced = np.float32(mics), np.float32(enhanced)
    mixer, parts = Mixer(RATE, range(mics.shape[1]), enhanced.shape[1], ceiling), []
    for start in range(0, len(mics) + 80, 80):
        before_block(mixer, start)
        mixer.hear(mics[start : start + 80], mics[start : start + 80, : enhanced.shape[1]])
        parts.append(mixer.mix(enhanced[max(start - 80, 0) : start]))
    return np.concatenate(parts)


def tone(hertz, level, samples=RATE):
    return level * np.sin(2 * np.pi * hertz * np.arange(samples) / RATE)[:, None]


def test_ordinary_sound_is_untouched():
    mics = noise(4000).astype("f4")
    assert np.array_equal(mixed(mics, mics[:, 2:4] / 2), mics[:, 2:4] / 2)


@given(arrays("f4", (160, 4)), arrays("f4", (160, 2)), st.floats(0.001, 1), st.booleans())
def test_nothing_ever_exceeds_the_ceiling(mics, enhanced, ceiling, comparing):
    output = mixed(mics, enhanced, ceiling, lambda m, _: setattr(m, "comparing", comparing))
    assert np.abs(output).max() <= ceiling * (1 + 1e-6)


def test_limiting_turns_both_ears_down_alike_and_lets_go():
    loud = (
        tone(500, 1, 3 * RATE) * np.where(np.arange(3 * RATE) < RATE, 4, 0.1)[:, None] * [1, 0.25]
    )
    output = mixed(loud, loud)
    np.testing.assert_allclose(output[:, 1], output[:, 0] / 4, atol=1e-7)
    steady = slice(1000, RATE)  # turned down, not clipped
    assert decibels(loud[steady] / 8, output[steady] - loud[steady] / 8) > 25
    np.testing.assert_allclose(output[-1000:], loud[-1000:], atol=1e-4)


@pytest.mark.parametrize("mic", [0, 1, 3])
def test_a_microphone_that_starts_to_roar_makes_no_burst(mic):
    mics = np.repeat(0.05 * noise(RATE, 1), 6, axis=1)
    mics[RATE // 2 :, mic] = 3 * noise(RATE // 2, 1, seed=1)[:, 0]
    enhanced = sshybrid.enhance(
        mics, RATE, glasses(), direction=(0, 0), method="iso", reference=[1], check_mics=False
    )
    usual = np.abs(mics[: RATE // 2]).max()
    assert np.abs(enhanced).max() > 25 * usual
    assert np.abs(mixed(mics, enhanced)).max() <= 4 * usual


def test_dead_microphones_do_not_silence_the_rest():
    mics = noise(800) * [0, 0, 0, 0, 1, 1]
    np.testing.assert_allclose(mixed(mics, mics[:, 4:5] / 2), mics[:, 4:5] / 2, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "value", "share"), [("comparing", True, 1), ("floor_db", -20, 0.1)]
)
def test_a_change_of_mix_arrives_in_step_and_without_a_click(name, value, share):
    bare, enhanced = tone(310, 0.2), tone(310, -0.2)  # the worst pair to switch between

    def press(mixer, start):
        if start == 4000:
            setattr(mixer, name, value)

    output = mixed(bare, enhanced, before_block=press)
    np.testing.assert_allclose(output[:3900], enhanced[:3900], atol=1e-7)
    np.testing.assert_allclose(output[6000:], ((1 - 2 * share) * enhanced)[6000:], atol=1e-6)
    spectrum = np.fft.rfft(output[:, 0] * np.hanning(RATE))
    assert decibels(spectrum, spectrum[1000:]) > 80
