from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from support import glasses, paper_weights

import sshybrid
from sshybrid.dictionary.dictionary import solver_of
from sshybrid.dictionary.mvdr import regularise
from sshybrid.dictionary.packing import pack, unpack


def covariance(seed, mics, rank):
    vectors = np.random.default_rng(seed).standard_normal((mics, 2 * rank)).view(complex)
    return vectors @ vectors.conj().T


def test_the_default_is_the_papers_302_models():
    models = glasses().models
    assert models.field.values.tolist() == ["isotropic", "identity", *["anisotropic"] * 300]
    assert np.unique(models.range_db[2:]).tolist() == [8, 16, 24, 32, 40]
    assert np.unique(models.peak_azimuth[2:]).tolist() == list(range(0, 360, 6))


def test_the_papers_table_can_be_had_and_every_model_is_distortionless():
    directions = [(az, el) for az in range(-90, 91, 6) for el in range(-27, 28, 9)]
    weights = glasses().weights(directions)
    assert weights.sizes == {"model": 302, "freq": 81, "mic": 6, "direction": 217}
    h = sshybrid.load_array("easycom").atf(10_000, directions=directions)
    response = np.einsum("mfqd,fqd->mfd", weights.values, (h / h.sel(mic=2)).values.conj())
    assert np.abs(response - 1).max() < 1e-9


def test_weights_agree_with_the_papers_equations():
    weights = glasses().weights([(31, 2)], reference=5)
    assert (float(weights.azimuth[0]), float(weights.elevation[0])) == (30, 0)
    h = sshybrid.load_array("easycom").atf(10_000, directions=[(30, 0)]).values[..., 0]
    expected = paper_weights(glasses().ncm.values, h, 4, 1e4, [0, 0, 0, 0, 1, 1])
    np.testing.assert_allclose(weights[..., 0], expected, atol=1e-8)


def test_the_free_field_isotropic_model_is_sinc_coherence():
    array = sshybrid.load_array("uma8")
    ncm = sshybrid.build_dictionary(array.atf(16_000), fields=[]).ncm[0]
    distance = np.linalg.norm(array.positions[:, None] - array.positions, axis=-1)
    expected = np.sinc(2 * ncm.freq.values[:, None, None] * distance / 343)
    np.testing.assert_allclose(ncm, expected, atol=1e-3)


@given(st.integers(0, 99), st.integers(2, 8), st.integers(1, 9), st.floats(1.5, 1e6))
def test_loading_is_just_enough_to_meet_the_condition_limit(seed, mics, rank, kappa):
    ncm = covariance(seed, mics, rank)
    condition = np.linalg.cond(regularise(ncm, np.zeros(mics), kappa))
    assert condition == pytest.approx(min(kappa, np.linalg.cond(ncm)), rel=1e-6)


@given(st.integers(0, 99), st.integers(1, 8))
def test_packing_is_reversible(seed, mics):
    ncm = covariance(seed, mics, 3)
    assert pack(ncm).dtype == float
    np.testing.assert_allclose(unpack(pack(ncm)), ncm, atol=1e-12)


@pytest.mark.filterwarnings("ignore:With max_condition inf")
def test_no_condition_limit_survives_dc():
    atf = sshybrid.load_array("linear4").atf(8000)
    weights = sshybrid.build_dictionary(atf, max_condition=np.inf).weights([(0, 0)])
    np.testing.assert_allclose(weights.sum("mic"), 1, atol=1e-6)


def test_a_subset_is_the_dictionary_of_the_smaller_array():
    built = sshybrid.build_dictionary(sshybrid.load_array("easycom").subset([5, 2, 1]).atf(10_000))
    xr.testing.assert_allclose(
        glasses().subset([5, 2, 1]).weights([(12, 9)]), built.weights([(12, 9)])
    )


def test_the_cache_stays_within_its_bytes():
    dictionary = glasses().subset([1, 2, 3])
    dictionary.cache_bytes = 2 * 2**20
    dictionary.prepare([(azimuth, 0) for azimuth in range(0, 120, 6)])
    held = sum(beams.weights.nbytes for beams in solver_of(dictionary)._cache.values())
    assert 2**20 < held <= 2 * 2**20


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("dictionary") / "glasses.nc"
    glasses().save(path)
    return path


def test_a_saved_dictionary_comes_back_whole(saved):
    loaded = sshybrid.load_dictionary(saved)
    xr.testing.assert_identical(loaded.ncm, glasses().ncm)
    xr.testing.assert_identical(loaded.atf, glasses().atf)
    xr.testing.assert_identical(loaded.weights([(6, 0)]), glasses().weights([(6, 0)]))


@pytest.mark.parametrize("damage", ["truncated", "flipped", "zeroed", "newer", "foreign"])
def test_a_file_that_cannot_be_trusted_is_refused(saved, tmp_path, damage):
    data, path = bytearray(saved.read_bytes()), tmp_path / "copy.nc"
    data[len(data) // 2] ^= damage == "flipped"
    if damage == "zeroed":  # where HDF5 itself would hang
        heap = data.index(b"GCOL") + 16
        data[heap : heap + 64] = bytes(64)
    path.write_bytes(data[: len(data) // 2] if damage == "truncated" else data)
    if damage in ("newer", "foreign"):
        with h5py.File(path, "r+") as file:
            file.attrs.update({"format_version": 2} if damage == "newer" else {"format": "other"})
    message = {"newer": "Upgrade sshybrid", "foreign": "not a dictionary"}.get(damage, "damaged")
    with pytest.raises(sshybrid.InputError, match=message):
        sshybrid.load_dictionary(path)


def test_format_version_1_still_opens():
    stored = sshybrid.load_dictionary(Path(__file__).parents[1] / "data" / "dictionary_v1.nc")
    pair = sshybrid.Array([[0, 0.03, 0], [0.01, -0.03, 0]], reference=2, uncertainty=[0.5, 0])
    fields = {"identity": {}, "anisotropic": {"azimuths": [90], "ranges_db": [20]}}
    atf = pair.atf(2000, directions=[(0, 0), (90, 0), (180, 0), (-90, 0)])
    xr.testing.assert_allclose(
        stored.weights(), sshybrid.build_dictionary(atf, fields=fields).weights()
    )
    assert (stored.sample_rate, stored.models.range_db[2]) == (2000, 20)


def test_too_little_loading_is_warned_of_where_it_cancels_the_target():
    scene = sshybrid.simulate("anechoic", "linear4", talkers=1, duration=1, sample_rate=10_000)
    with pytest.warns(sshybrid.SSHybridWarning, match="max_condition inf.*cancel the target"):
        unloaded = sshybrid.build_dictionary(scene.array.atf(10_000), max_condition=np.inf)
    output = sshybrid.enhance(scene.mixture, 10_000, unloaded, direction=scene.track)
    assert output.std() < 0.5 * scene.reference.std()
    glasses = sshybrid.load_array("easycom").atf(10_000)
    sshybrid.build_dictionary(glasses, fields=[], max_condition=np.inf)  # harmless, so no warning
