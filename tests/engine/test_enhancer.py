from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, glasses, noise, paper_method, paper_weights, plane_wave

import sshybrid

SWEEP = sshybrid.Track(np.arange(0, 9, 0.03), np.arange(300) * 7 % 360, 5)


@pytest.mark.parametrize("name", ["easycom", "linear4"])
def test_the_engine_agrees_with_a_float64_transcription_of_the_paper(name):
    array = sshybrid.load_array(name)
    dictionary = sshybrid.build_dictionary(array.atf(10_000))
    h = array.atf(10_000, directions=[(30, 9)]).values[..., 0]
    weights = paper_weights(
        dictionary.ncm.values, h, array.reference - 1, array.max_condition, array.uncertainty
    )
    signal = noise(4000, len(array.mics))
    expected, powers = paper_method(signal, weights, 10_000)
    for method in ("iso", "hybrid", "ssh"):
        output, models = sshybrid.enhance(
            signal, 10_000, dictionary, direction=(30, 9), method=method, return_models=True
        )
        assert decibels(output - expected[method], output) < (-100 if method == "iso" else -50)
    chosen = np.take_along_axis(powers, models.values[: len(powers), None], axis=1)[:, 0]
    np.testing.assert_allclose(chosen, powers.min(axis=1), rtol=1e-3, atol=1e-7)


def test_post_filters_are_told_the_mean_power_of_all_beams():
    seen = []
    signal = noise(800)

    def spy(_):
        return lambda frames: seen.append(frames) or frames.hybrid

    sshybrid.Enhancer(glasses(), postfilter=spy).process(signal)
    _, powers = paper_method(signal, glasses().weights([(0, 0)]).values[..., 0], 10_000)
    at_reference = seen[0].mean_power * np.abs(seen[0].steering[:, 1]) ** 2
    np.testing.assert_allclose(at_reference, powers[:10].mean(axis=1), rtol=1e-3)


@given(
    st.lists(st.integers(0, 3000), max_size=12), st.sampled_from(["ssh", "hybrid", "iso", "pass"])
)
def test_any_split_into_blocks_equals_the_offline_result(cuts, method):
    signal = noise(3000)
    offline = sshybrid.enhance(signal, 10_000, glasses(), direction=SWEEP, method=method)
    enhancer = sshybrid.Enhancer(glasses(), method=method)
    blocks = np.split(np.pad(signal, ((0, enhancer.latency), (0, 0))), sorted(cuts))
    outputs = [enhancer.process(block, SWEEP) for block in blocks]
    assert [len(output) for output in outputs] == [len(block) for block in blocks]
    np.testing.assert_allclose(np.concatenate(outputs)[enhancer.latency :], offline, atol=1e-6)


@given(st.integers(200, 1900))
def test_no_output_depends_on_input_later_than_the_latency(moment):
    signal, latency = noise(2000), sshybrid.Enhancer(glasses()).latency
    changed = np.vstack([signal[:moment], noise(2000 - moment, seed=1)])
    before, after = (sshybrid.enhance(x, 10_000, glasses()) for x in (signal, changed))
    assert latency < 160
    assert moment - latency <= np.flatnonzero(before != after)[0] <= moment


def test_a_direction_for_each_hop_equals_a_track():
    signal, enhancer = noise(2400), sshybrid.Enhancer(glasses())
    hops = [
        enhancer.process(signal[i : i + 80], np.array(SWEEP.at((i + 79) / 10_000)))
        for i in range(0, 2400, 80)
    ]
    whole = sshybrid.Enhancer(glasses()).process(signal, SWEEP)
    np.testing.assert_allclose(np.concatenate(hops), whole, atol=1e-6)


def test_the_target_passes_and_a_talker_elsewhere_does_not():
    array = sshybrid.load_array("uma8")
    dictionary = sshybrid.build_dictionary(array.atf(16_000))
    wave = plane_wave(noise(8000)[:, 0], array.positions, 60, 0, 16_000)
    kept, cut = (sshybrid.enhance(wave, 16_000, dictionary, direction=(a, 0)) for a in (60, -60))
    assert decibels(kept - wave[:, 0], wave[:, 0]) < -25
    assert decibels(cut, wave[:, 0]) < -20


def test_each_binaural_channel_is_the_mono_output_at_that_ear():
    both = sshybrid.enhance(noise(2000), 10_000, glasses(), reference=[5, 6])
    for column, ear in enumerate((5, 6)):
        mono = sshybrid.enhance(noise(2000), 10_000, glasses(), reference=ear)
        np.testing.assert_array_equal(both[:, column], mono)


def test_threads_change_nothing():
    signal = noise(80_000)
    one, two = (
        sshybrid.enhance(signal, 10_000, glasses(), direction=SWEEP, threads=n) for n in (1, 2)
    )
    np.testing.assert_array_equal(one, two)


def test_enhancers_share_a_dictionary_across_threads_while_its_cache_churns():
    dictionary = glasses().subset([1, 2, 3, 4])
    dictionary.cache_bytes = 3 * 2**20

    def run(seed):
        return sshybrid.Enhancer(dictionary).process(noise(10_000, seed=seed), SWEEP)

    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(6))), [run(i) for i in range(6)])


def test_a_sample_that_is_not_finite_counts_as_zero():
    signal = noise(2000)
    signal[500, 2] = signal[900, 0] = 0
    expected = sshybrid.Enhancer(glasses()).process(signal)
    signal[500, 2], signal[900, 0] = np.nan, -np.inf
    with pytest.warns(sshybrid.SSHybridWarning, match="not finite"):
        np.testing.assert_array_equal(sshybrid.Enhancer(glasses()).process(signal), expected)


def test_nothing_compiles_once_a_stream_has_begun():
    from numba.core import event

    enhancer, frozen = sshybrid.Enhancer(glasses()), noise(400).astype(np.float32)
    frozen.flags.writeable = False
    with event.install_recorder("numba:compiler_lock") as recorder:
        for block in (
            noise(80),
            noise(0),
            frozen,
            np.asfortranarray(noise(999)),
            np.ones((90, 6), "i2"),
        ):
            enhancer.process(block, (len(block) % 360, 0))
    assert not recorder.buffer


def test_chosen_models_are_labelled_and_point_at_the_noise():
    array = sshybrid.load_array("uma8")
    wave = plane_wave(noise(4000)[:, 0], array.positions, 120, 0, 8000) + 0.01 * noise(4000, 7)
    _, models = sshybrid.enhance(wave, 8000, array, return_models=True)
    assert models.dims == ("time", "freq")
    np.testing.assert_allclose(np.diff(models.time), 0.008)
    assert abs(float(models.peak_azimuth.median()) - 120) < 30
