import numpy as np
import pytest
import xarray as xr

import sshybrid
from sshybrid.geometry.grids import equiangular_grid

FAR = sshybrid.load_array("respeaker4").replace(gains_db=[3, 0, -2, 1])
GRID = equiangular_grid(30, 30)
ATF, FAR_ATF = (a.atf(4000, directions=GRID) for a in (FAR.replace(distance=0.15), FAR))


def test_the_talker_is_near_and_every_noise_field_far():
    fields = ["identity", "anisotropic", "plane_wave"]
    near, far = (sshybrid.build_dictionary(atf, fields=fields) for atf in (ATF, FAR_ATF))
    xr.testing.assert_identical(near.ncm, far.ncm)
    np.testing.assert_array_equal(near.atf, ATF)
    assert np.abs(near.atf - far.atf).max() > 0.1
    xr.testing.assert_identical(*(sshybrid.ncm_from_power(atf, 1) for atf in (ATF, FAR_ATF)))
    xr.testing.assert_identical(
        *(sshybrid.ncm_from_field(atf, "plane_wave") for atf in (ATF, FAR_ATF))
    )


def test_it_stays_near_in_a_subset_and_a_file(tmp_path):
    sshybrid.build_dictionary(ATF).subset([4, 1, 3]).save(tmp_path / "near.nc")
    stored = sshybrid.load_dictionary(tmp_path / "near.nc")
    three = FAR.subset([4, 1, 3]).replace(distance=0.15).atf(4000, directions=GRID)
    np.testing.assert_allclose(
        stored.weights([(30, 0)]), sshybrid.build_dictionary(three).weights([(30, 0)]), atol=1e-6
    )
    assert stored.atf.attrs["distance"] == 0.15
    with pytest.raises(sshybrid.InputError, match="not from a dictionary"):
        sshybrid.build_dictionary(stored.atf)


def test_gains_that_are_known_change_no_beam(tmp_path):
    sshybrid.build_dictionary(FAR_ATF).save(tmp_path / "louder.nc")
    louder = sshybrid.load_dictionary(tmp_path / "louder.nc").subset([1, 3, 4])
    plain = sshybrid.build_dictionary(FAR.replace(gains_db=[0] * 4).atf(4000, directions=GRID))
    gains = 10 ** (np.array([[3], [-2], [1]]) / 20)
    np.testing.assert_allclose(
        louder.weights([(30, 0)]) * gains / gains[0],
        plain.subset([1, 3, 4]).weights([(30, 0)]),
        atol=1e-8,
    )
