from types import SimpleNamespace

import numpy as np
import pytest
from support import glasses, noise

import sshybrid
from sshybrid import registry

ATF = sshybrid.load_array("linear4").atf(8000)
EYE = np.tile(np.eye(4), (65, 1, 1))


def plugin(hook="sshybrid_noise_fields", **offers):
    return type("Mine", (), {hook: staticmethod(sshybrid.hookimpl(lambda: offers))})()


def test_a_plugin_works_from_a_file_outside_the_package(rear_plugin):
    sshybrid.register(rear_plugin)
    sshybrid.register(rear_plugin)
    dictionary = sshybrid.build_dictionary(ATF, fields={"rear": {"range_db": 10}, "isotropic": {}})
    assert dictionary.models.field.values.tolist() == ["isotropic", "rear"]
    power = 10 ** (-(1 + np.cos(np.deg2rad(ATF.azimuth.values))) / 2) * ATF.weight.values
    expected = np.einsum("d,fqd,fpd->fqp", power, ATF.values, ATF.values.conj())
    np.testing.assert_allclose(dictionary.ncm[1], expected, atol=1e-12)


def test_a_broken_file_in_a_folder_is_named_and_the_rest_work(rear_plugin):
    (rear_plugin.parent / "broken.py").write_text("import nothing_of_the_kind")
    with pytest.warns(sshybrid.SSHybridWarning, match="broken.py did not load"):
        sshybrid.register(rear_plugin.parent)
    assert sshybrid.ncm_from_field(ATF, "rear").shape == (1, 65, 4, 4)


def test_a_broken_entry_point_is_named_and_the_rest_work(monkeypatch):
    points = [*registry.importlib.metadata.entry_points(group="sshybrid")]
    points.append(SimpleNamespace(value="their_plugin", dist=None, load=lambda: 1 / 0))
    monkeypatch.setattr(registry.importlib.metadata, "entry_points", lambda group: points)
    registry._discover.cache_clear()
    with pytest.warns(sshybrid.SSHybridWarning, match="their_plugin.*ZeroDivisionError"):
        assert len(sshybrid.build_dictionary(ATF).models) == 302


def test_code_in_the_working_directory_is_not_run(rear_plugin, monkeypatch):
    monkeypatch.chdir(rear_plugin.parents[1])
    with pytest.raises(sshybrid.InputError, match="Unknown noise field 'rear'"):
        sshybrid.build_dictionary(ATF, fields=["rear"])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        (plugin(identity=len), "Mine offers a duplicate of the noise field 'identity'"),
        (plugin("sshybrid_noise_field", a=len), "Mine .* Did you mean 'sshybrid_noise_fields'"),
        (plugin(a=1), "Mine must return a dict"),
        (SimpleNamespace(), "has no hook"),
    ],
)
def test_a_wrong_plugin_is_refused_by_name(bad, message):
    with pytest.raises(sshybrid.PluginError, match=message):
        sshybrid.register(bad)


@pytest.mark.parametrize(
    ("field", "message"),
    [
        (lambda atf: EYE[1:], "shape"),
        (lambda atf: None, "shape"),
        (lambda atf: EYE + np.tri(4), "not Hermitian"),
        (lambda atf: EYE * [1, 1, 1, -0.1], "indefinite"),
        (lambda atf: EYE * np.nan, "not finite"),
        (lambda atf: 1 / 0, "ZeroDivisionError"),
    ],
)
def test_a_wrong_covariance_names_its_plugin(field, message):
    sshybrid.register(plugin(odd=field))
    with pytest.raises(sshybrid.PluginError, match=f"'odd' \\(from Mine\\).*{message}"):
        sshybrid.build_dictionary(ATF, fields=["odd"])


@pytest.mark.parametrize(
    ("apply", "message"),
    [(lambda f: f.iso[:, 0], "shape"), (lambda f: f.iso * np.nan, "not finite")],
)
def test_wrong_spectra_name_their_plugin(apply, message):
    sshybrid.register(plugin("sshybrid_postfilters", odd=lambda dictionary: apply))
    with pytest.raises(sshybrid.PluginError, match=f"'odd' \\(from Mine\\).*{message}"):
        sshybrid.enhance(noise(900), 10_000, glasses(), postfilter="odd")


def test_a_builders_models_follow_iso_and_keep_their_labels(tmp_path):
    def builder(atf):
        pair = sshybrid.ncm_from_power(atf, np.ones((2, atf.sizes["direction"])))
        return [pair.assign_coords(azimuth=("model", [1, 2]), room=("model", ["a", "é"])), EYE]

    sshybrid.register(plugin("sshybrid_dictionary_builders", mine=builder))
    sshybrid.build_dictionary(ATF, builder="mine").save(tmp_path / "d.nc")
    weights = sshybrid.load_dictionary(tmp_path / "d.nc").weights([(0, 0)])
    assert weights.field.values.tolist() == ["isotropic", "mine", "mine", "mine"]
    assert weights.room.values.tolist() == ["", "a", "é", ""]
    np.testing.assert_array_equal(weights.model_azimuth, [np.nan, 1, 2, np.nan])
