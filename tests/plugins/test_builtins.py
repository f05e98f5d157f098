import numpy as np
import pytest
import soundfile
from support import decibels, noise, plane_wave

import sshybrid
from sshybrid import testing

ARRAY = sshybrid.load_array("respeaker4")
ATF = ARRAY.atf(4000)


@pytest.mark.parametrize("name", ["isotropic", "identity", "anisotropic", "plane_wave"])
def test_fields_keep_the_contract(name):
    testing.check_noise_field(name)


def test_builders_keep_the_contract():
    testing.check_builder("parametric")
    testing.check_builder("kmeans", atf=ATF, noise=noise(4000, 4), clusters=5)


@pytest.mark.parametrize("name", ["pca", "neural"])
def test_post_filters_keep_the_contract(name):
    testing.check_postfilter(name)


def silence_input(frames):
    frames.input[:] = 0
    return frames.iso


@pytest.mark.parametrize(
    ("apply", "message"),
    [
        (lambda f: f.iso - f.iso.mean(axis=0), "how the stream is split"),
        (lambda f: f.iso * np.where(f.iso == 0, np.nan, 1), "not finite"),
        (silence_input, "alters its frames"),
    ],
)
def test_the_contract_catches_a_bad_post_filter(apply, message):
    with pytest.raises(sshybrid.PluginError, match=message):
        testing.check_postfilter(lambda dictionary: apply)


def test_the_contract_catches_a_random_field():
    rng = np.random.default_rng(0)
    with pytest.raises(sshybrid.PluginError, match="other models each time"):
        testing.check_noise_field(lambda atf: sshybrid.ncm_from_power(atf, rng.random()))


def test_the_anisotropic_field_is_the_papers_equation():
    ncm = sshybrid.ncm_from_field(ATF, "anisotropic")
    [model] = np.flatnonzero((ncm.peak_azimuth == 300) & (ncm.range_db == 24))
    angle = np.angle(np.exp(1j * np.deg2rad(ATF.azimuth.values - 300)))
    power = 10 ** (-24 * np.abs(angle) / (10 * np.pi)) * ATF.weight.values
    expected = np.einsum("d,fqd,fpd->fqp", power, ATF.values, ATF.values.conj())
    np.testing.assert_allclose(ncm[model], expected, atol=1e-12)


def test_a_noisy_microphone_gets_less_weight():
    dictionary = sshybrid.build_dictionary(ATF, fields={"identity": {"powers": [1, 1, 1, 7]}})
    np.testing.assert_allclose(
        abs(dictionary.weights([(0, 0)])[1, 9, :, 0]), np.array([7, 7, 7, 1]) / 22
    )


def test_a_plane_wave_model_nulls_its_direction():
    dictionary = sshybrid.build_dictionary(
        ATF, fields={"plane_wave": {"azimuths": [0, 120], "elevations": [0, 18]}}
    )
    weights = dictionary.weights([(0, 0)])[4, 16:, :, 0]
    assert (float(weights.peak_azimuth), float(weights.peak_elevation)) == (120, 18)
    h = ARRAY.atf(4000, directions=[(120, 18)])[16:, :, 0]
    assert np.abs(np.vecdot(weights.values, h.values)).max() < 0.01


def test_kmeans_learns_where_the_noise_comes_from(tmp_path):
    waves = [plane_wave(noise(8000)[:, 0], ARRAY.positions, a, 0, 4000) for a in (90, 200)]
    soundfile.write(tmp_path / "left.wav", np.pad(waves[0], ((0, 0), (1, 1))), 4000, "FLOAT")
    dictionary = sshybrid.build_dictionary(
        ATF, builder="kmeans", noise=[tmp_path, waves[1]], clusters=8
    )
    assert dictionary.models.field.values.tolist() == ["isotropic", *["kmeans"] * 8]
    truth = sshybrid.build_dictionary(ATF, fields={"plane_wave": {"azimuths": [90, 200]}})
    for wave in waves:
        learnt, best = (
            sshybrid.enhance(wave, 4000, d, method="hybrid") for d in (dictionary, truth)
        )
        iso = sshybrid.enhance(wave, 4000, dictionary, method="iso")
        assert decibels(learnt, best) < 0.5
        assert decibels(best, iso) < -4  # the rest is below 130 Hz, where no beam can cancel it


def test_one_cluster_is_the_mean_covariance():
    signal = noise(8000, 4) @ np.tri(4)
    learnt = (
        sshybrid.build_dictionary(ATF, builder="kmeans", noise=signal, clusters=1, normalise=False)
        .ncm[1]
        .values
    )
    y = sshybrid.stft(signal, 4000).values
    mean = np.einsum("tfq,tfp->fqp", y, y.conj())
    learnt, mean = (r / np.einsum("fqq->f", r)[:, None, None] for r in (learnt, mean))
    np.testing.assert_allclose(learnt, mean, atol=0.03)


@pytest.mark.parametrize("given", [noise(4000, 4), np.zeros((40_000, 4))])
def test_too_little_noise_is_explained(given):
    with pytest.raises(sshybrid.InputError, match="too few for 302 clusters"):
        sshybrid.build_dictionary(ATF, builder="kmeans", noise=given)
