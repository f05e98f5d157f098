from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, glasses, noise, plane_wave

import sshybrid
from sshybrid.toolkit import dense
from sshybrid_plugins.neural import arithmetic
from sshybrid_plugins.neural.beams import Beams
from sshybrid_plugins.neural.features import Features
from sshybrid_plugins.neural.layout import (
    ADAPTIVE,
    BEAMS,
    DIFFUSE,
    DRY,
    FEATURES,
    GAINS,
    ISO,
    POWERS,
    SUM,
)
from sshybrid_plugins.neural.mixing import Mixer
from sshybrid_plugins.neural.network import Network
from sshybrid_plugins.neural.weights import (
    BUNDLED,
    BUNDLED_5MS,
    STAGES,
    VERSION,
    Weights,
    load_weights,
    save_weights,
    shapes,
)

DATA = Path(__file__).parents[1] / "data"


@pytest.fixture(scope="module")
def scene():
    return sshybrid.simulate("cocktail_party", "easycom", seed=1, talkers=2)


def neural(scene, signal=None, **options):
    signal = scene.mixture if signal is None else signal
    return sshybrid.enhance(
        signal, 10_000, glasses(), direction=scene.track, **{"postfilter": "neural"} | options
    )


def test_the_stages_run_side_by_side_only_if_allowed_and_change_nothing(scene, monkeypatch):
    relay, relayed = Network._relay, []
    monkeypatch.setattr(Network, "_relay", lambda *given: relayed.append(relay(*given)))
    alone = neural(scene, threads=1)
    assert not relayed
    np.testing.assert_array_equal(neural(scene, threads=2), alone)
    assert relayed


def beams_of(signal, array, rate, direction=(0, 0)):
    """The beams and the powers, each (kind, frame, freq), once the filters have had two seconds."""
    dictionary = sshybrid.build_dictionary(array.atf(rate), fields=["identity"])
    form, runs = Beams(dictionary), []
    sshybrid.Enhancer(
        dictionary, postfilter=lambda _: lambda f: runs.append(form(f)) or f.iso
    ).process(signal, direction)
    return [np.concatenate([run[i] for run in runs])[250:].swapaxes(0, 1) for i in (0, 1)]


def plain_stage(w, inputs):
    """One stage's states, gains and gate in float64, written from its description."""

    def affine(name, *parts):
        return np.concatenate(parts, -1) @ w[name][:-1].astype(float) + w[name][-1]

    def lstm(gates, cell):
        i, f, g, o = np.split(gates, 4, -1)
        cell = cell / (1 + np.exp(-f)) + np.tanh(g) / (1 + np.exp(-i))
        return np.tanh(cell) / (1 + np.exp(-o)), cell

    bins = np.arange(inputs.shape[1])
    band, band_cell, state, cell = np.zeros(len(w["expand"]) - 1), 0, np.zeros((len(bins), 32)), 0
    for x in inputs:
        x = np.pad(x, ((1, 1), (0, 0)))
        local = np.hstack([x[:-2], x[1:-1], x[2:]]) @ w["local"] + w["place"][bins.clip(0, 128)]
        local = np.maximum(local, 0)
        band, band_cell = lstm(
            affine("band", affine("squeeze", local[:64]).T.ravel(), band), band_cell
        )
        context = affine("expand", band).reshape(8, 65).T[bins.clip(0, 64)]
        narrow = np.pad(affine("narrow", local), ((8, 8), (0, 0)))
        context += [narrow[f : f + 17].T.ravel() @ w["wide"] for f in bins]
        state, cell = lstm(affine("bin", local, context, state), cell)
        yield state, affine("gains", state).T, affine("gate", state).T


@pytest.mark.parametrize("freqs", [65, 81, 177])
def test_the_kernels_agree_with_a_float64_network(freqs):
    rng = np.random.default_rng(0)
    stages = [
        {name: rng.normal(0, shape[0] ** -0.5, shape) for name, shape in shapes(*sizes).items()}
        for sizes in STAGES
    ]
    features = rng.standard_normal((12, FEATURES, freqs), np.float32)
    beams = rng.standard_normal((12, BEAMS, 2 * freqs), np.float32).view(np.complex64)
    x = features[..., :-1].swapaxes(1, 2)
    states, first, gate = map(np.array, zip(*plain_stage(stages[0], x), strict=True))
    second = plain_stage(stages[1], np.concatenate([x, states], -1))
    _, more, further = map(np.array, zip(*second, strict=True))
    gains = (first + more) * (1 + np.tanh(gate + further))

    iso, dry = (np.pad(beams[:, beam], ((1, 0), (1, 0))) for beam in (ISO, DRY))
    previous = iso[:-1, 1:-1] * (-1) ** np.arange(freqs - 1)
    terms = iso[1:, :-2], iso[1:, 2:], previous, dry[1:, 1:-1], dry[1:, :-2], dry[1:, 2:]
    expected = (gains[:, :4] * beams[:, :4, :-1]).sum(1)
    expected += ((gains[:, 4::2] + 1j * gains[:, 5::2]) * np.stack(terms, 1)).sum(1)
    actual = Mixer(freqs, 0, False).target(beams, Network(Weights(stages), freqs)(features))
    assert decibels(actual - np.pad(expected, ((0, 0), (0, 1))), expected) < -55


@given(st.floats(-60, 60))
def test_the_elementary_functions_are_as_close_as_they_claim(x):
    assert arithmetic.log(np.float32(np.exp(x))) == pytest.approx(x, abs=2e-5)
    assert arithmetic.tanh(np.float32(x)) == pytest.approx(np.tanh(x), abs=1e-4)


def test_dense_is_a_matrix_product():
    weights, x, out = (noise(*shape).astype("f4") for shape in ((5, 16), (5, 48), (16, 48)))
    numba.njit(lambda *arrays: dense(*arrays))(weights, x, out)
    np.testing.assert_allclose(out, weights.T @ x, atol=1e-7)
    with pytest.raises(ValueError, match="matching shapes"):
        dense(weights, x[:4], out)


def test_the_adaptive_beam_keeps_the_target_and_learns_to_cancel_another_source():
    array = sshybrid.load_array("uma8")
    target, other = (
        beams_of(plane_wave(noise(24_000)[:, 0], array.positions, azimuth, 0, 8000), array, 8000)[0]
        for azimuth in (0, 50)
    )
    assert decibels(target[ADAPTIVE] - target[SUM], target[SUM]) < -20
    assert decibels(target[DRY] - target[SUM], target[SUM]) < -12
    assert decibels(other[ADAPTIVE], other[ISO]) < -8


def test_the_dry_beam_loses_echoes_from_the_targets_own_direction():
    array, sound = sshybrid.load_array("uma8"), noise(48_000)[:, 0]
    sound *= np.arange(len(sound)) % 1600 < 300  # bursts, as syllables are
    direct, heard = (
        beams_of(plane_wave(x, array.positions, 0, 0, 8000), array, 8000)[0]
        for x in (sound, sum(0.6**n * np.roll(sound, 384 * n) for n in range(12)))
    )
    assert decibels(heard[ADAPTIVE] - direct[SUM], direct[SUM]) > -4
    assert decibels(heard[DRY] - direct[SUM], direct[SUM]) < -10


def test_the_diffuse_power_is_that_of_the_iso_beam_in_diffuse_noise_whatever_the_target():
    array, rng = sshybrid.load_array("uma8"), np.random.default_rng(0)
    directions = zip(
        rng.uniform(0, 360, 80), np.degrees(np.arcsin(rng.uniform(-1, 1, 80))), strict=True
    )
    diffuse = sum(
        plane_wave(rng.normal(size=20_000), array.positions, *d, 8000) for d in directions
    )
    target = plane_wave(rng.normal(0, 20, 20_000), array.positions, 0, 0, 8000)
    passed = np.abs(beams_of(diffuse, array, 8000)[0][ISO, :, 40:60]) ** 2
    told = beams_of(diffuse + target, array, 8000)[1][DIFFUSE, :, 40:60]
    assert 10 * np.log10(told.mean() / passed.mean()) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize("offset", [-1, 1])
@pytest.mark.parametrize("bin_", [10, 11])
def test_the_features_tell_which_half_of_a_bin_a_tone_is_in(offset, bin_):
    tone = np.sin(2 * np.pi * 62.5 * (bin_ + offset / 4) * np.arange(2000) / 8000)
    spectra = sshybrid.stft(tone, 8000).values.astype("c8")
    beams, powers = np.stack([spectra] * BEAMS, 1), np.stack([np.abs(spectra) ** 2] * POWERS, 1)
    lower, upper = Features(65)(*map(np.ascontiguousarray, (beams, powers)))[-1, 25:27, bin_]
    assert offset * (upper - lower) > 0.8  # 9 dB


def test_it_beats_the_papers_post_filter():
    options = {"scenes": 3, "talkers": [2], "metrics": ["stoi", "si_sdr"], "jobs": 1}
    results = sshybrid.compare("cocktail_party", "easycom", methods=["ssh", "neural"], **options)
    gain = results.sel(algorithm="neural") - results.sel(algorithm="ssh")
    assert gain.stoi.min() > 0.03
    assert gain.si_sdr.min() > 0
    assert gain.si_sdr.mean() > 2


@pytest.mark.parametrize("rate", [8000, 44_100])
def test_a_clean_target_is_unharmed_at_any_rate(rate):
    clean = sshybrid.simulate("anechoic", "easycom", talkers=1, duration=3, sample_rate=rate)
    output = sshybrid.enhance(
        clean.target, rate, "easycom", direction=clean.track, postfilter="neural"
    )
    scores = sshybrid.evaluate(clean.reference, output, rate, metrics=["stoi", "snr"])
    assert scores["stoi"] > 0.97
    assert scores["snr"] > 12


@pytest.mark.parametrize("level", [1e-8, 32768])
def test_it_is_independent_of_level(scene, level):
    usual = neural(scene)
    assert decibels(neural(scene, level * scene.mixture / 0.03) * 0.03 / level - usual, usual) < -40


def test_both_ears_get_one_filter_so_interaural_cues_stay(scene):
    both = neural(scene, reference=[5, 6], postfilter={"neural": {"keep_room": False}})
    left = neural(scene, reference=5)
    assert decibels(both[:, 0] - left, left) < -50
    for output in (
        both,
        neural(scene, reference=[5, 6], postfilter={"neural": {"keep_room": True}}),
    ):
        assert decibels(*output[20_000:].T) == pytest.approx(
            decibels(*scene.target[20_000:, 4:].T), abs=1
        )


def test_what_is_left_of_another_sound_stays_on_its_own_side():
    talkers = {"positions": [[4.5, 2, 1.2], [3.5, 4.5, 1.2]], "onset": 2.8}
    scene = sshybrid.simulate({"duration": 3, "talkers": talkers}, "easycom", sample_rate=10_000)

    def side(ears):
        return decibels(*np.diff(ears[5000:27_000], axis=0).T)

    kept, collapsed = (
        side(neural(scene, reference=[5, 6], postfilter={"neural": {"keep_room": keep}}))
        for keep in (True, False)
    )
    assert collapsed < 0 < 2 < side(scene.mixture[:, 4:])
    assert kept == pytest.approx(side(scene.mixture[:, 4:]), abs=2.5)


def test_sound_that_stops_dead_and_starts_again_gives_no_burst(scene):
    signal = scene.mixture * (np.arange(len(scene.mixture)) % 20_000 < 12_000)[:, None]
    output = neural(scene, signal, check_mics=False)
    assert np.abs(output).max() < np.abs(signal).max()
    assert not output[14_000:19_500].any()


def test_a_floor_sets_how_much_noise_is_left(scene):
    iso = neural(scene, method="iso", postfilter="pca")[5000:19_000]
    left = [
        neural(scene, postfilter={"neural": {"floor_db": db}})[5000:19_000]
        for db in (-6, -12, None)
    ]
    assert decibels(left[0], iso) == pytest.approx(-6, abs=1)
    assert decibels(left[2], iso) < decibels(left[1], iso) < -9


def test_an_unfamiliar_dictionary_is_warned_of():
    dictionary = sshybrid.build_dictionary(
        sshybrid.load_array("linear4").atf(4000), fields=["plane_wave"]
    )
    with pytest.warns(
        sshybrid.SSHybridWarning, match="fields other than the paper's or a rate below 8 kHz"
    ):
        output = sshybrid.enhance(noise(900, 4), 4000, dictionary, postfilter="neural")
    assert np.isfinite(output).all()


def test_the_bundled_weights_are_small_and_bad_files_are_refused(tmp_path):
    assert BUNDLED.stat().st_size <= 10**6
    assert BUNDLED_5MS.stat().st_size <= 10**6
    (tmp_path / "cut.npz").write_bytes(BUNDLED.read_bytes()[:9999])
    np.savez(tmp_path / "newer.npz", format_version=VERSION + 1)
    save_weights(tmp_path / "odd.npz", [dict.fromkeys(shapes(1, 1), np.ones(3))] * 2)
    for name, message in (("cut", "Cannot read"), ("newer", "Upgrade"), ("odd", "wrong shape")):
        with pytest.raises(sshybrid.InputError, match=message):
            load_weights(tmp_path / f"{name}.npz")


@pytest.mark.parametrize("latency", [None, 0.005])
def test_one_file_serves_every_latency_and_one_stage_can_be_chosen(scene, latency):
    def heard(**options):
        enhancer = sshybrid.Enhancer(glasses(), postfilter={"neural": options}, latency=latency)
        return enhancer.process(scene.mixture[20_000:23_000])

    usual, small = heard(), heard(stages=1)
    np.testing.assert_array_equal(usual, heard(weights=BUNDLED))
    np.testing.assert_array_equal(small, heard(weights=BUNDLED_5MS))
    assert decibels(usual - small, usual) > -40
    with pytest.raises(sshybrid.InputError, match="must be 1 or 2"):
        heard(stages=3)
    with pytest.raises(sshybrid.InputError, match="Leave out stages"):
        heard(stages=1, weights=BUNDLED)


@pytest.mark.parametrize("lacking", [("wide",), ("gate",), ("wide", "gate")])
def test_leaving_out_layers_that_are_all_zeros_changes_no_bit(lacking, monkeypatch):
    stages = [
        {name: matrix * (name not in lacking) for name, matrix in layers.items()}
        for layers in load_weights(BUNDLED).stages
    ]
    assert not any(map(Weights(stages).has, lacking))
    features = np.random.default_rng(0).standard_normal((20, FEATURES, 81), np.float32)
    spared = Network(Weights(stages), 81)(features)
    monkeypatch.setattr(Weights, "has", lambda *_: True)
    np.testing.assert_array_equal(spared, Network(Weights(stages), 81)(features))


def test_format_version_1_still_opens():
    gains = Network(load_weights(DATA / "weights_v1.npz"), 81)(np.ones((2, FEATURES, 81), "f4"))
    halved = 0.5 * (np.arange(GAINS) == ISO)  # this file halves the Iso beam
    np.testing.assert_allclose(gains, np.broadcast_to(halved[:, None], gains.shape))


def test_format_version_2_opens_without_wide_layer_and_gate(tmp_path):
    rng, sizes = np.random.default_rng(0), shapes(*STAGES[0])
    old = "local", "place", "squeeze", "band", "expand", "bin", "gains"
    stored = {name: rng.normal(0, 0.1, sizes[name]).astype("f2") for name in old}
    np.savez(tmp_path / "v2.npz", format_version=2, **{f"{name}1": stored[name] for name in old})
    features = rng.standard_normal((6, FEATURES, 81), np.float32)
    layers = {name: stored.get(name, np.zeros(size)) for name, size in sizes.items()}
    expected = np.array([gains for _, gains, _ in plain_stage(layers, features[..., :-1].mT)])
    actual = Network(load_weights(tmp_path / "v2.npz"), 81)(features)
    assert decibels(actual - expected, expected) < -55


def test_weights_get_the_dictionary_that_they_were_trained_with(scene, tmp_path):
    old, new = DATA / "c26bb30" / "weights.npz", tmp_path / "new.npz"
    silent = {name: np.zeros(shape) for name, shape in shapes(*STAGES[1]).items()}
    save_weights(new, [*load_weights(old).stages, silent])
    signal, atf = scene.mixture[20_000:30_000], glasses().atf
    for weights, builder in ((old, "parametric"), (new, "compact")):
        options = {"postfilter": {"neural": {"weights": weights}}, "check_mics": False}
        np.testing.assert_allclose(
            sshybrid.enhance(signal, 10_000, "easycom", **options),
            sshybrid.enhance(
                signal, 10_000, sshybrid.build_dictionary(atf, builder=builder), **options
            ),
            atol=1e-6,
        )
