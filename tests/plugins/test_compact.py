import numpy as np
import pytest
from support import decibels, glasses, noise

import sshybrid
from sshybrid.dictionary.dictionary import of_models


def compact(atf, **options):
    return sshybrid.build_dictionary(atf, builder="compact", **options)


@pytest.mark.parametrize("size", [3, 24, 70])
def test_its_models_are_the_papers_with_their_labels(size):
    small, paper = compact(glasses().atf, size=size), glasses()
    assert small.models.field.values.tolist()[:3] == ["isotropic", "identity", "anisotropic"]
    peaks, ranges = small.label("peak_azimuth")[2:], small.label("range_db")[2:]
    same = [0, 1, *(2 + 5 * peaks / 6 + ranges / 8 - 1).astype(int)]
    assert small.size == len(set(same)) == size
    np.testing.assert_allclose(small.ncm, paper.ncm[same], atol=1e-12)


def test_it_is_nearly_the_papers_in_a_scene_and_better_than_a_blind_choice():
    scene = sshybrid.simulate("cocktail_party", "easycom", duration=3, talkers={"onset": 0})
    blind = of_models(glasses(), [0, 1, *np.linspace(2, 301, 22).astype(int)])

    def run(dictionary, method):
        options = {"direction": scene.track, "method": method, "check_mics": False}
        return sshybrid.enhance(scene.mixture, 10_000, dictionary, **options)

    small = compact(glasses().atf)
    ours, papers = (
        sshybrid.evaluate(scene.reference, run(d, "ssh"), 10_000, metrics=["stoi"])["stoi"]
        for d in (small, glasses())
    )
    assert ours > papers - 0.01
    assert decibels(run(small, "hybrid"), run(blind, "hybrid")) < 0


@pytest.mark.parametrize(
    "atf",
    [
        lambda: sshybrid.load_array("linear4").subset([2]).atf(8000),
        lambda: sshybrid.load_array("linear4").atf(1000, directions=[(0, 0)]),
        lambda: sshybrid.load_array("linear4").atf(8000).where(lambda h: h.freq < 1000, 0),
    ],
    ids=["one microphone", "one direction", "no treble"],
)
@pytest.mark.filterwarnings("ignore:With max_condition inf")
def test_odd_arrays_get_their_models_too(atf):
    dictionary = compact(atf(), size=8, max_condition=np.inf)
    assert dictionary.size == 8
    assert np.isfinite(dictionary.weights([(0, 0)])).all()


@pytest.mark.parametrize("size", [2, 303, 16.5, "many"])
def test_an_impossible_size_is_refused(size):
    with pytest.raises(sshybrid.InputError, match="whole number of models from 3 to 302"):
        compact(glasses().atf, size=size)


def test_the_network_warns_only_of_fewer_models_than_it_copes_with():
    sshybrid.Enhancer(compact(glasses().atf, size=16), postfilter="neural").process(noise(800))
    with pytest.warns(sshybrid.SSHybridWarning, match="with as few as 8 noise models, and"):
        sshybrid.Enhancer(compact(glasses().atf, size=8), postfilter="neural")


def test_calibration_does_not_change_the_choice():
    array = sshybrid.load_array("linear4")
    plain, louder = (compact(a.atf(8000)) for a in (array, array.replace(gains_db=[0, 9, 0, -6])))
    for name in ("peak_azimuth", "range_db"):
        np.testing.assert_array_equal(louder.label(name), plain.label(name))
