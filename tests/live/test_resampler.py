import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, noise

from sshybrid.live.resampler import Resampler

PAIRS = [(48_000, 16_000), (44_100, 16_000), (16_000, 44_100), (16_000, 16_000), (8000, 48_000)]


def tones(freqs, samples, rate):
    return np.sin(2 * np.pi * np.outer(np.arange(samples) / rate, freqs)).astype("f4")


@pytest.mark.parametrize("speed", [1, 1.0007])
@pytest.mark.parametrize(("rate", "new_rate"), PAIRS)
def test_tones_come_out_in_phase_and_within_2_ms(rate, new_rate, speed):
    freqs = np.array([0.01, 0.2, 0.4]) * min(rate, new_rate)
    resampler = Resampler(rate, new_rate, 3)
    resampler.speed = speed
    output = resampler(tones(freqs, rate // 4, rate))
    exact = tones(freqs * speed, len(output), new_rate)
    assert np.abs(output - exact)[100:].max() < 1e-3
    assert 0.25 - len(output) * speed / new_rate == pytest.approx(resampler.delay, abs=1e-4)
    assert resampler.delay < 0.002


def test_what_the_lower_rate_cannot_hold_is_removed():
    signal = tones([9700, 15_000, 23_000], 12_000, 48_000)
    assert decibels(signal[300::3], Resampler(48_000, 16_000, 3)(signal)[100:]) > 65


def test_at_a_ratio_of_one_the_samples_are_unchanged():
    signal = noise(500, 2).astype("f4")
    assert np.array_equal(Resampler(16_000, 16_000, 2)(signal), signal[:-12])


@given(st.sampled_from(PAIRS), st.lists(st.integers(0, 900), max_size=8))
def test_the_split_does_not_matter(pair, cuts):
    signal, resampler = noise(900, 2).astype("f4"), Resampler(*pair, 2)
    pieces = np.concatenate([resampler(block) for block in np.split(signal, sorted(cuts))])
    np.testing.assert_allclose(pieces, Resampler(*pair, 2)(signal), atol=1e-5)
