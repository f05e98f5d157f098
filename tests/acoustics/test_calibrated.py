import math
import tomllib

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from support import decibels, noise, plane_wave

import sshybrid

GRID = [[0, 0], [90, 0], [180, 0], [-90, 0], [30, 45]]
SQUARE = sshybrid.load_array("respeaker4")
GAINS = np.array([3, -2, 0.5, 9])
MEASURED = sshybrid.Array(
    response=sshybrid.Measured(noise(5 * 4, 16).reshape(5, 4, 16), GRID, 8000, [0, 1.5, 2, 0]),
    max_condition=math.inf,
)


@pytest.mark.parametrize("array", [SQUARE, MEASURED], ids=["modelled", "measured"])
@pytest.mark.parametrize("directions", [None, [[10, 5]]])
def test_gains_scale_each_microphones_response_and_stay_with_it(array, directions):
    plain, louder = (
        a.subset([4, 2]).atf(8000, directions=directions)
        for a in (array, array.replace(gains_db=GAINS))
    )
    np.testing.assert_allclose(louder, plain * 10 ** (np.array([[9], [-2]]) / 20))


def test_the_target_is_reproduced_as_the_real_reference_hears_it():
    heard = plane_wave(noise(8000, 1)[:, 0], SQUARE.positions, 30, 0, 8000) * 10 ** (GAINS / 20)
    errors = []
    for array in (SQUARE.replace(gains_db=GAINS), SQUARE):
        options = {"direction": (30, 0), "method": "iso", "check_mics": False}
        output = sshybrid.enhance(heard, 8000, array, **options)
        errors.append(decibels(output - heard[:, 0], heard[:, 0]))
    assert errors[0] < -25 < -5 < errors[1]


def test_the_simulator_records_with_the_gains():
    plain, louder = (
        sshybrid.simulate("anechoic", array, duration=0.3, wind={}).mixture
        for array in (SQUARE, SQUARE.replace(gains_db=GAINS))
    )
    plain *= 10 ** (GAINS / 20)
    assert decibels(louder - plain * louder.std() / plain.std(), louder) < -100


@pytest.mark.parametrize(
    "array",
    [
        *map(sshybrid.load_array, ["easycom", "em32", "respeaker4", "linear4"]),
        sshybrid.Array(SQUARE.positions, channels=[1, 2, 3, 4], gains_db=GAINS, distance=0.3),
        SQUARE.subset([4, 2, 3]).subset([3, 4]).replace(gains_db=[1 / 3, -1e-7], distance=0.25),
        MEASURED,
        MEASURED.replace(gains_db=GAINS).subset([2, 4]),
    ],
    ids=repr,
)
def test_a_saved_array_opens_the_same_wherever_its_folder_is_moved(array, tmp_path):
    array.save(tmp_path / "old" / f"{array.name}.toml")
    again = sshybrid.load_array((tmp_path / "old").rename(tmp_path / "new") / f"{array.name}.toml")
    assert again.atf(8000, directions=GRID).identical(array.atf(8000, directions=GRID))
    assert (again.description, again.distance) == (array.description, array.distance)
    np.testing.assert_array_equal(again.positions, array.positions)
    np.testing.assert_array_equal(again.gains_db, array.gains_db)


@given(st.text())
@example('"""\ndistance = 0.3 # C:\\users\\x\x7f\r\n[response]\u2028“é”\U0001f3a4')
def test_a_description_stays_text(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "described.toml"
    sshybrid.Array(SQUARE.positions, description=text).save(path)
    assert sshybrid.load_array(path).description == text
    assert set(tomllib.loads(path.read_text("utf-8"))) <= {"description", "reference", "positions"}


def test_a_save_that_fails_leaves_what_was_there(tmp_path):
    (tmp_path / "a.toml").mkdir()
    (tmp_path / "a.sofa").write_text("mine")
    for name, message in (("a.toml", "is a folder"), ("a.sofa", "ends in .toml")):
        with pytest.raises(sshybrid.InputError, match=message):
            MEASURED.save(tmp_path / name)
    assert {file.name for file in tmp_path.iterdir()} == {"a.toml", "a.sofa"}
    assert (tmp_path / "a.sofa").read_text() == "mine"


@pytest.mark.parametrize("gains", [[1, 2, 3], 3, [0, 0, 0, math.nan], [0, 0, 0, 100], "loud"])
def test_impossible_gains_are_explained(gains):
    with pytest.raises(sshybrid.InputError, match="for each of the 4 microphones"):
        sshybrid.Array(SQUARE.positions, gains_db=gains)


def test_a_subset_may_be_rewired_onto_the_channel_of_a_microphone_left_out(tmp_path):
    SQUARE.subset([1, 3]).replace(channels=[3, 7], channel_count=8).save(tmp_path / "a.toml")
    again = sshybrid.load_array(tmp_path / "a.toml")
    assert (again.mics, again.channels, again.channel_count) == ((1, 3), (3, 7), 8)
    assert SQUARE.replace(distance=0.3).replace(distance=math.inf).distance is None
