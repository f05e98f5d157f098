from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import decibels, glasses, noise, plane_wave

import sshybrid
from sshybrid.simulation.sounds import SYNTHETIC_VOICES
from sshybrid.toolkit import dense
from sshybrid_plugins.neural import arithmetic
from sshybrid_plugins.neural.beams import ADAPTIVE, ISO, SUM, Beams
from sshybrid_plugins.neural.network import Network
from sshybrid_plugins.neural.weights import BUNDLED, SHAPES, load_weights, save_weights


@pytest.fixture(scope="module")
def scene():
    return sshybrid.simulate("cocktail_party", "easycom", seed=1, talkers=2)


def neural(scene, signal=None, **options):
    signal = scene.mixture if signal is None else signal
    return sshybrid.enhance(
        signal, 10_000, glasses(), direction=scene.track, **{"postfilter": "neural"} | options
    )


def plain_network(w, features, beams):
    """The network in float64, written from its description."""

    def affine(name, *parts):
        return np.concatenate(parts, -1) @ w[name][:-1].astype(float) + w[name][-1]

    def lstm(gates, cell):
        i, f, g, o = np.split(gates, 4, -1)
        cell = cell / (1 + np.exp(-f)) + np.tanh(g) / (1 + np.exp(-i))
        return np.tanh(cell) / (1 + np.exp(-o)), cell

    bins = np.arange(features.shape[2] - 1)
    band, band_cell, state, cell = np.zeros(96), 0, np.zeros((len(bins), 32)), 0
    previous = np.zeros(len(bins))
    for x, z in zip(features, beams, strict=True):
        x = np.pad(x[:, :-1].T, ((1, 1), (0, 0)))
        local = np.hstack([x[:-2], x[1:-1], x[2:]]) @ w["local"] + w["place"][bins.clip(0, 127)]
        local = np.maximum(local, 0)
        band, band_cell = lstm(
            affine("band", affine("squeeze", local[:64]).T.ravel(), band), band_cell
        )
        context = affine("expand", band).reshape(8, 65).T[bins.clip(0, 64)]
        state, cell = lstm(affine("bin", local, context, state), cell)
        gains = affine("gains", state).T
        neighbours = np.stack([np.r_[0, z[0, :-2]], z[0, 1:], previous * (-1) ** bins])
        target = (gains[:4] * z[:, :-1]).sum(0) + (
            (gains[4::2] + 1j * gains[5::2]) * neighbours
        ).sum(0)
        previous = z[0, :-1]
        yield np.r_[target, 0]


@pytest.mark.parametrize("freqs", [65, 81, 177])
def test_the_kernel_agrees_with_a_float64_network(freqs):
    rng, weights = np.random.default_rng(0), load_weights(BUNDLED)
    features = rng.standard_normal((12, 16, freqs), np.float32)
    beams = rng.standard_normal((12, 4, 2 * freqs), np.float32).view(np.complex64)
    expected = np.array(list(plain_network(weights, features, beams)))
    assert decibels(Network(weights, freqs, 0)(features, beams) - expected, expected) < -55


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
    dictionary = sshybrid.build_dictionary(array.atf(8000))

    def beams_of(azimuth):
        form, runs = Beams(7, 65), []
        wave = plane_wave(noise(16_000)[:, 0], array.positions, azimuth, 0, 8000)
        sshybrid.Enhancer(
            dictionary, postfilter=lambda _: lambda f: runs.append(form(f)[0]) or f.iso
        ).process(wave)
        return np.concatenate(runs)[125:].swapaxes(0, 1)

    target, other = beams_of(0), beams_of(50)
    assert decibels(target[ADAPTIVE] - target[SUM], target[SUM]) < -20
    assert decibels(other[ADAPTIVE], other[ISO]) < -8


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
    both = neural(scene, reference=[5, 6])
    left = neural(scene, reference=5)
    assert decibels(both[:, 0] - left, left) < -50
    assert decibels(*both[20_000:].T) == pytest.approx(
        decibels(*scene.target[20_000:, 4:].T), abs=1
    )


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
    (tmp_path / "cut.npz").write_bytes(BUNDLED.read_bytes()[:9999])
    np.savez(tmp_path / "newer.npz", format_version=2)
    save_weights(tmp_path / "odd.npz", dict.fromkeys(SHAPES, np.ones(3)))
    for name, message in (("cut", "Cannot read"), ("newer", "Upgrade"), ("odd", "wrong shape")):
        with pytest.raises(sshybrid.InputError, match=message):
            load_weights(tmp_path / f"{name}.npz")


def test_format_version_1_still_opens():
    stored = load_weights(Path(__file__).parents[1] / "data" / "weights_v1.npz")
    output = Network(stored, 81, 0)(np.ones((2, 16, 81), "f4"), np.ones((2, 4, 81), "c8"))
    np.testing.assert_allclose(output[:, :80], 0.5)  # this file halves the Iso beam


def test_training_is_seeded_resumes_and_matches_the_kernel(cli, tmp_path, monkeypatch):
    torch = pytest.importorskip("torch", reason="training needs the train extra")
    from sshybrid_plugins.neural.training import model, train

    def run(name):
        options = [
            "-a",
            "linear4",
            "--rooms",
            1,
            "--steps",
            4,
            "--jobs",
            1,
            "--work",
            tmp_path / "work",
        ]
        return cli(
            "train",
            "--speech",
            SYNTHETIC_VOICES,
            "-o",
            tmp_path / name,
            "--start-from",
            "bundled",
            *options,
        )

    def store_and_stop(*arguments):
        store(*arguments)
        raise KeyboardInterrupt

    store = train._store
    monkeypatch.setattr(train, "_CHECKPOINT_STEPS", 2)
    assert run("whole.npz").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(train, "_store", store_and_stop)
        assert run("resumed.npz").status == 130
    assert "Resuming after step 2" in run("resumed.npz").out
    whole, resumed = load_weights(tmp_path / "whole.npz"), load_weights(tmp_path / "resumed.npz")
    np.testing.assert_equal(whole, resumed)
    assert not np.array_equal(whole["gains"], load_weights(BUNDLED)["gains"])

    network = model.Model()
    network.adopt(whole)
    features, beams = torch.randn(1, 9, 81, 16), torch.randn(1, 9, 4, 81, dtype=torch.complex64)
    expected = model.mix(network(features), beams)[0].detach().numpy()
    actual = Network(whole, 81, 0)(
        features[0].transpose(1, 2).contiguous().numpy(), beams[0].numpy()
    )
    assert decibels(actual - expected, expected) < -55
