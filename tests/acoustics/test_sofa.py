"""The many ways in which SOFA files say where a sound came from."""

import ctypes
import ctypes.util
import os

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import sshybrid
from sshybrid.errors import collect_warnings
from sshybrid.geometry.directions import to_vectors

AZIMUTH, ELEVATION = (grid.ravel() for grid in np.meshgrid(np.arange(5.0, 360, 30), [-40, 10, 65]))
TRUTH, ZERO = to_vectors(AZIMUTH, ELEVATION), np.zeros(36)
RESPONSES = np.arange(36 * 3 * 8.0).reshape(36, 3, 8)


def load(folder, responses=RESPONSES, kind="FIR", **variables):
    """The array and the warnings, of variables given as (values, Type, Units) or values alone."""
    with h5py.File(folder / "a.sofa", "w") as file:
        file.attrs["DataType"], file["Data.IR"], file["Data.SamplingRate"] = kind, responses, [8000]
        for name, entry in variables.items():
            values, *labels = entry if isinstance(entry, tuple) else [entry]
            file[name] = np.atleast_2d(values).astype(float)
            file[name].attrs.update(zip(("Type", "Units"), labels, strict=False))
    with collect_warnings() as said:
        return sshybrid.load_array(folder / "a.sofa"), " ".join(said)


def spherical(*columns, units="degree, degree, metre"):
    return np.stack(np.broadcast_arrays(*columns), axis=-1), "spherical", units


def assert_directions(array, truth=TRUTH):
    np.testing.assert_allclose(to_vectors(*array.response.directions.T), truth, atol=1e-9)


@pytest.mark.parametrize("radians", [False, True])
@pytest.mark.parametrize("colatitude", [False, True])
def test_colatitudes_and_radians_are_recognised_and_named(tmp_path, radians, colatitude):
    def stored(azimuth, elevation, radius):
        angles = np.array([azimuth, 90 - elevation if colatitude else elevation])
        return spherical(*np.deg2rad(angles) if radians else angles, radius)

    array, said = load(
        tmp_path,
        SourcePosition=stored(AZIMUTH, ELEVATION, 2),
        ReceiverPosition=stored(AZIMUTH[::12], ELEVATION[::12], 0.04),
        ListenerView=spherical(0, 0, 1),
    )
    assert_directions(array)
    np.testing.assert_allclose(array.positions, 0.04 * TRUTH[::12], atol=1e-9)
    assert ("as radians" in said, "as colatitudes" in said) == (radians, colatitude)


@pytest.mark.parametrize(
    "variables",
    [
        {"SourcePosition": spherical(*np.deg2rad([AZIMUTH, ELEVATION]), 2, units="radian")},
        {"SourcePosition": spherical(AZIMUTH, ELEVATION % 360, 2)},
        {"SourcePosition": spherical(AZIMUTH, ELEVATION, 0)},
        {
            "SourcePosition": spherical(AZIMUTH, ELEVATION, 2),
            "ListenerPosition": spherical(0, 0, 0),
        },
        {"SourcePosition": spherical(0, 0, 0), "ListenerPosition": -2 * TRUTH},
        {"SourcePosition": [0, 0, 0], "EmitterPosition": 2 * TRUTH.T[None]},
        {"SourcePosition": spherical(0, 0, 0), "EmitterPosition": spherical(AZIMUTH, ELEVATION, 2)},
        {"SourcePosition": (900 * TRUTH + 500, "cartesian", "mm"), "ListenerPosition": [0.5] * 3},
    ],
)
def test_the_same_directions_said_in_other_ways(tmp_path, variables):
    array, said = load(tmp_path, **variables)
    assert_directions(array)
    assert not said


@pytest.mark.parametrize("up", [[0, 0, 1], [0, 90, 1], spherical(0, 0, 1), spherical(30, 90, 1)])
@pytest.mark.parametrize("source", [[2, 0, 0], spherical(0, 0, 0)])
def test_a_turntable_stands_upright(tmp_path, up, source):
    view = spherical(-AZIMUTH, -ELEVATION * 0, 1)
    array, _ = load(tmp_path, SourcePosition=source, ListenerView=view, ListenerUp=up)
    assert_directions(array, to_vectors(AZIMUTH, ZERO))


def test_small_turns_of_the_head_are_not_radians(tmp_path):
    turn = np.linspace(-3.1, 3.3, 36)
    sources = to_vectors(AZIMUTH + turn, ELEVATION)
    array, said = load(tmp_path, SourcePosition=sources, ListenerView=spherical(turn, 0, 1))
    assert_directions(array)
    assert not said


def test_elevation_may_go_on_over_the_top(tmp_path):
    arc = np.linspace(0, 180, 36)
    array, said = load(tmp_path, SourcePosition=spherical(0, arc, 2))
    assert_directions(array, to_vectors(0, arc))
    assert "over the top" in said


@given(st.integers(0, 2**32 - 1))
def test_listener_and_loudspeaker_may_stand_and_face_anywhere(tmp_path_factory, seed):
    rng = np.random.default_rng(seed)
    head, stand = Rotation.random(36, rng), Rotation.random(36, rng)
    listener, source = rng.normal(size=(2, 36, 3))
    emitters = stand.inv().apply(listener + head.apply(2 * TRUTH) - source)
    variables = {"ListenerPosition": listener, "SourcePosition": source}
    for who, turn in (("Listener", head), ("Source", stand)):
        variables |= {f"{who}View": turn.apply([1, 0, 0]), f"{who}Up": turn.apply([0, 0, 1])}
    folder = tmp_path_factory.mktemp("sofa")
    assert_directions(load(folder, EmitterPosition=emitters.T[None], **variables)[0])


@pytest.mark.parametrize(("kind", "axes"), [("FIRE", (0, 2, 1, 3)), ("FIR-E", (0, 2, 3, 1))])
def test_each_of_several_loudspeakers_is_a_direction(tmp_path, kind, axes):
    delays = np.arange(36 * 3.0).reshape(12, 3, 3)
    array, _ = load(
        tmp_path,
        RESPONSES.reshape(12, 3, 3, 8).transpose(axes),
        kind,
        SourcePosition=[0, 0, 0],
        EmitterPosition=to_vectors(0, [-40, 10, 65])[..., None],
        ListenerView=to_vectors(-AZIMUTH[:12], 0),
        **{"Data.Delay": delays.swapaxes(1, 2)},
    )
    assert_directions(array, TRUTH.reshape(3, 12, 3).swapaxes(0, 1).reshape(36, 3))
    np.testing.assert_array_equal(array.response.impulse_responses, RESPONSES)
    np.testing.assert_array_equal(array.response.delays, delays.reshape(36, 3))


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"SourcePosition": spherical(AZIMUTH, 90, 2)}, "one direction.*elevation"),
        ({"SourcePosition": [0, 0, 0]}, "at the listener"),
        ({"SourcePosition": TRUTH, "ListenerView": [0, 0, 2]}, "along ListenerUp"),
        ({"SourcePosition": (TRUTH, "geodesic")}, "Type 'geodesic'"),
    ],
)
def test_what_gives_no_directions_is_explained(tmp_path, variables, message):
    with pytest.raises(sshybrid.InputError, match=message):
        load(tmp_path, **variables)


def test_radians_in_an_archive_are_refused(tmp_path):
    directions = np.deg2rad(np.c_[AZIMUTH, ELEVATION])
    np.savez(tmp_path / "a", impulse_responses=RESPONSES, directions=directions, sample_rate=8000)
    with pytest.raises(sshybrid.InputError, match="radians"):
        sshybrid.load_array(tmp_path / "a.npz")


def test_an_export_has_attributes_of_characters_and_opens_in_libmysofa(tmp_path):
    sshybrid.Array(0.04 * TRUTH[:3], description="Café").to_sofa(tmp_path / "a.sofa")
    assert sshybrid.load_array(tmp_path / "a.sofa").description == "Café"
    with h5py.File(tmp_path / "a.sofa") as file:
        for holder, name in ((file, "Title"), (file["SourcePosition"], "Type")):
            assert holder.attrs.get_id(name).dtype.kind == "S"
    if not (name := ctypes.util.find_library("mysofa")):
        pytest.skip("libmysofa is not installed")
    library, error = ctypes.CDLL(name), ctypes.c_int()
    library.mysofa_load.restype = ctypes.POINTER(ctypes.c_uint * 6)
    loaded = library.mysofa_load(os.fsencode(tmp_path / "a.sofa"), ctypes.byref(error))
    assert error.value == 0
    assert (loaded.contents[2], loaded.contents[5]) == (3, 1142)  # of I, C, R, E, N, M
    library.mysofa_free(loaded)
