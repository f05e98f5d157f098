import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, glasses, noise, plane_wave

import sshybrid
from sshybrid.spectra.interleaved import InterleavedAdder, InterleavedFramer, Interleaving

TURNING = sshybrid.Track(np.arange(0, 0.4, 0.01), np.linspace(0, 40, 40))


@given(st.integers(4, 400), st.floats(0.1, 0.99), st.integers(1, 300))
def test_the_frames_add_up_to_the_signal(half, share, block):
    layout = Interleaving(half, max(2, int(share * (2 * half - 1))))
    framer, adder, signal = (
        InterleavedFramer(layout, 2),
        InterleavedAdder(layout, 2),
        noise(1500, 2),
    )
    output = np.empty((0, 2))
    for start in range(0, len(signal), block):
        frames = framer.push(signal[start : start + block], np.arange(2))
        output = np.r_[output, adder.add(np.fft.rfft(frames))]
        assert len(output) >= min(start + block, len(signal)) - layout.latency
    np.testing.assert_allclose(output, signal[: len(output)], atol=1e-5)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "iso"},
        {"method": "hybrid"},
        {"direction": TURNING},
        {"postfilter": "neural", "reference": [5, 6]},
    ],
)
def test_no_output_sample_depends_on_input_more_than_the_latency_ahead(options):
    def enhance(signal):
        return sshybrid.enhance(
            signal, 10_000, glasses(), latency=0.005, check_mics=False, **options
        )

    signal = noise(4000)
    before, reach = enhance(signal), []
    for change in range(2000, 2080, 3):
        after = enhance(np.r_[signal[:change], noise(4000 - change, seed=1)])
        reach.append(change - np.nonzero(after != before)[0].min())
    assert 45 < max(reach) <= 50


@given(st.lists(st.integers(0, 4000), max_size=12))
def test_a_stream_is_the_same_however_it_is_split_and_just_the_latency_late(cuts):
    options = {"latency": 0.005, "direction": TURNING, "postfilter": "neural"}
    signal, enhancer = noise(4000), sshybrid.Enhancer(glasses(), **options)
    streamed = np.concatenate([enhancer.process(block) for block in np.split(signal, sorted(cuts))])
    whole = sshybrid.enhance(signal, 10_000, glasses(), check_mics=False, **options)
    assert (enhancer.latency, enhancer.hop) == (50, 20)
    assert decibels(streamed[50:] - whole[:-50] + 1e-15, whole) < -90


@pytest.mark.parametrize(("rate", "latency"), [(8000, 0.003), (16_000, 0.005), (44_100, 0.01)])
def test_the_target_passes_whole(rate, latency):
    array = sshybrid.load_array("linear4")
    source = np.convolve(noise(rate // 2)[:, 0], np.hanning(6), "same")
    wave = plane_wave(source, array.positions, 30, 0, rate)
    output = sshybrid.enhance(wave, rate, array, direction=(30, 0), latency=latency, method="iso")
    assert decibels(output - wave[:, array.reference - 1], output) < -15


def test_a_postfilter_sees_frames_half_a_window_apart_and_may_ask_the_latency():
    made = []

    def factory(dictionary, *, latency=None):
        seen = []
        made.append((latency, seen))
        return lambda frames: seen.extend(frames.input[:, 0, 9]) or frames.iso

    tone = np.cos(2 * np.pi * 570 * np.arange(2000) / 10_000)[:, None] * np.ones(6)
    sshybrid.Enhancer(glasses(), postfilter=factory, latency=0.005).process(tone)
    assert [latency for latency, _ in made] == [0.005] * 4
    for _, seen in made:
        turns = np.array(seen[3:]) / seen[2:-1]
        np.testing.assert_allclose(turns, np.exp(2j * np.pi * 570 * 0.008), atol=0.03)


def test_a_latency_that_the_window_meets_changes_nothing():
    outputs = [sshybrid.Enhancer(glasses(), latency=s).process(noise(900)) for s in (None, 0.016)]
    np.testing.assert_array_equal(*outputs)


@pytest.mark.parametrize("latency", [0, 0.001, 5, np.nan, "5ms"])
def test_an_impossible_latency_is_refused(latency):
    with pytest.raises(sshybrid.InputError, match=r"latency=0\.005"):
        sshybrid.enhance(noise(99), 10_000, glasses(), latency=latency)
