import numpy as np
import sofar
from support import decibels

import sshybrid

NEAR = sshybrid.load_array("respeaker4").replace(gains_db=[6, 0, -3, 1], distance=0.15)


def relative(array):
    h = array.atf(8000, directions=[(30, 9), (-90, 0)]).values[:50]
    return h / h[:, :1]


def test_gains_and_distance_are_in_the_exported_responses(tmp_path):
    NEAR.to_sofa(tmp_path / "near.sofa", sample_rate=16_000)
    assert (sofar.read_sofa(str(tmp_path / "near.sofa")).SourcePosition[:, 2] == 0.15).all()
    again = sshybrid.load_array(tmp_path / "near.sofa")
    np.testing.assert_array_equal(again.gains_db, NEAR.gains_db)
    assert decibels(relative(again) - relative(NEAR), relative(NEAR)) < -50

    again.subset([3, 1]).to_sofa(tmp_path / "pair.sofa")
    pair = sshybrid.load_array(tmp_path / "pair.sofa")
    np.testing.assert_allclose(relative(pair), relative(again.subset([3, 1])))
    levels = sofar.read_sofa(str(tmp_path / "pair.sofa")).Data_IR
    assert abs(decibels(levels[:, 1], levels[:, 0]) - 9) < 0.1
