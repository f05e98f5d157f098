import h5py
import numpy as np
import pytest
import sofar
from support import decibels, noise, plane_wave

import sshybrid
from sshybrid.geometry.directions import to_vectors
from sshybrid.geometry.grids import equiangular_grid

POSITIONS = np.array([[0.03, 0.05, 0], [0.02, -0.06, 0.01], [-0.04, 0, -0.03]])
GRID = equiangular_grid(15, 15)
RATE = 32_000


def impulses(grid=GRID, length=128, delay=48):
    """Windowed sincs (direction, mic, sample) for bare microphones at POSITIONS."""
    x = np.arange(length) - (delay - to_vectors(*grid.T) @ POSITIONS.T / 343 * RATE)[..., None]
    return np.sinc(x) * np.exp(-((x / 10) ** 2))


def assert_is_the_geometry(array, directions=None, atol=0.01):
    atf = array.atf(10_000, directions=directions)
    truth = sshybrid.Array(POSITIONS).atf(10_000, directions=np.c_[atf.azimuth, atf.elevation])
    np.testing.assert_allclose(
        atf / atf[:, 0].values[:, None], truth / truth[:, 0].values[:, None], atol=atol
    )


def write_sofa(folder, convention="GeneralFIR", grid=GRID, **entries):
    sofa = sofar.Sofa(convention)
    sofa.ReceiverPosition = POSITIONS
    sofa.SourcePosition = np.c_[grid[:, 0] % 360, grid[:, 1], np.full(len(grid), 2)]
    if convention == "GeneralFIR":
        sofa.Data_IR, sofa.Data_SamplingRate, sofa.Data_Delay = (
            impulses(grid),
            RATE,
            np.zeros((1, 3)),
        )
    for name, value in entries.items():
        setattr(sofa, name, value)
    sofar.write_sofa(folder / "array.sofa", sofa)
    return folder / "array.sofa"


def test_spherical_and_cartesian_positions(tmp_path):
    assert_is_the_geometry(sshybrid.load_array(write_sofa(tmp_path)))
    cartesian = {"SourcePosition_Type": "cartesian", "SourcePosition_Units": "metre"}
    path = write_sofa(tmp_path, SourcePosition=3 * to_vectors(*GRID.T), **cartesian)
    assert_is_the_geometry(sshybrid.load_array(path))


def test_delays_are_applied(tmp_path):
    centred = np.zeros((len(GRID), 3, 4))
    centred[..., 1] = 1
    delays = 20 - to_vectors(*GRID.T) @ POSITIONS.T / 343 * RATE
    path = write_sofa(tmp_path, Data_IR=centred, Data_Delay=delays)
    assert_is_the_geometry(sshybrid.load_array(path), atol=1e-9)


@pytest.mark.parametrize("freqs", [np.arange(0, 8001, 100.0), np.geomspace(50, 8000, 120)])
def test_transfer_functions_between_their_frequencies(tmp_path, freqs):
    h = np.exp(2j * np.pi * freqs * (to_vectors(*GRID.T) @ POSITIONS.T / 343)[..., None])
    path = write_sofa(tmp_path, "GeneralTF", Data_Real=h.real, Data_Imag=h.imag, N=freqs)
    assert_is_the_geometry(sshybrid.load_array(path), atol=0.04)


def test_data_with_an_axis_for_one_emitter(tmp_path):
    data = {"Data_IR": impulses()[..., None], "Data_Delay": np.zeros((1, 3, 1))}
    path = write_sofa(tmp_path, "GeneralFIR-E", Data_SamplingRate=RATE, **data)
    assert_is_the_geometry(sshybrid.load_array(path))


def test_the_farthest_of_several_radii_is_used(tmp_path):
    shells = np.vstack(
        [np.c_[GRID[:, 0] % 360, GRID[:, 1], np.full(len(GRID), r)] for r in (2, 0.3)]
    )
    path = write_sofa(
        tmp_path, SourcePosition=shells, Data_IR=np.vstack([impulses(), impulses()[::-1]])
    )
    array = sshybrid.load_array(path)
    assert len(array.response.directions) == len(GRID)
    assert_is_the_geometry(array)


def test_a_listener_on_a_turntable_in_a_withdrawn_version(tmp_path):
    ring = np.c_[np.arange(0, 360, 10.0), np.zeros(36)]
    path = write_sofa(tmp_path, grid=ring, SourcePosition=[0, 0, 2])
    with h5py.File(path, "r+") as file:
        file.attrs["SOFAConventionsVersion"] = "0.3"
        del file["ListenerView"]
        file["ListenerView"] = to_vectors(-ring[:, 0], 0)
    array = sshybrid.load_array(path)
    assert_is_the_geometry(array)
    np.testing.assert_allclose(array.atf(8000).weight, 1 / 36)
    with pytest.warns(sshybrid.SSHybridWarning, match="no response near"):
        sshybrid.enhance(noise(500, 3), 8000, array, direction=(0, 60))


def test_a_response_longer_than_the_window_is_not_truncated():
    late = sshybrid.Measured(impulses(length=3000, delay=2900), GRID, RATE)
    assert_is_the_geometry(sshybrid.Array(response=late))


def test_directions_between_the_measured_ones_are_interpolated():
    array = sshybrid.Array(response=sshybrid.Measured(impulses(), GRID, RATE))
    assert_is_the_geometry(array, [(7.5, 7.5), (97.5, 0)], atol=0.3)  # the nearest is 1.3 off


def test_a_file_in_easycoms_layout_behaves_as_its_geometry(tmp_path):
    grid = equiangular_grid()
    grid = grid[(grid[:, 1] > -70) & (grid[:, 1] < 90)]
    with h5py.File(tmp_path / "Device_ATFs.h5", "w") as file:
        file["IR"], file["SamplingFreq_Hz"] = impulses(grid).transpose(2, 0, 1), [[RATE]]
        file["Phi"], file["Theta"] = np.deg2rad([[grid[:, 0] % 360], [90 - grid[:, 1]]])
    (tmp_path / "mine.toml").write_text(
        'reference = 3\n[response]\nkind = "measured"\nfile = "Device_ATFs.h5"'
    )
    array = sshybrid.load_array(tmp_path / "mine.toml")
    assert_is_the_geometry(array)
    wave = plane_wave(noise(8000)[:, 0], POSITIONS, 60, 18, 10_000)
    with pytest.warns(sshybrid.SSHybridWarning, match="planar"):  # as any three microphones are
        assert sshybrid.locate(wave, 10_000, array) == [pytest.approx((60, 18))]
    output = sshybrid.enhance(wave, 10_000, array, direction=(60, 18))
    assert decibels(output - wave[:, 2], wave[:, 2]) < -20
    scene = sshybrid.simulate("anechoic", array, duration=1, talkers=1, sample_rate=10_000)
    output = sshybrid.enhance(scene.target, 10_000, array, direction=scene.track, method="iso")
    assert decibels(output - scene.reference, scene.reference) < -15


def test_numpy_archives(tmp_path):
    np.savez(tmp_path / "a.npz", impulse_responses=impulses(), directions=GRID, sample_rate=RATE)
    assert_is_the_geometry(sshybrid.load_array(tmp_path / "a.npz"))
    np.savez(tmp_path / "a.npz", impulse_responses=[object()], directions=GRID, sample_rate=RATE)
    with pytest.raises(sshybrid.InputError, match="damaged"):
        sshybrid.load_array(tmp_path / "a.npz")


def test_an_export_satisfies_sofar_and_reads_back(tmp_path):
    sshybrid.Array(POSITIONS, reference=2, max_condition=np.inf).to_sofa(tmp_path / "a.sofa")
    assert sofar.read_sofa(tmp_path / "a.sofa", verify=True).Data_IR.shape[:2] == (1142, 3)
    array = sshybrid.load_array(tmp_path / "a.sofa")
    assert (array.reference, array.max_condition) == (2, np.inf)
    assert_is_the_geometry(array)


def test_damaged_and_oversized_files_are_refused(tmp_path):
    path = write_sofa(tmp_path)
    with h5py.File(path, "r+") as file:
        del file["Data.IR"]
        file.create_dataset("Data.IR", (10**4, 3, 10**7), "f8", chunks=True)
    with pytest.raises(sshybrid.InputError, match="above the limit"):
        sshybrid.load_array(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(sshybrid.InputError, match="damaged"):
        sshybrid.load_array(path)


def test_kemar_steers_to_the_correct_side(real_data):
    path = real_data / "measured" / "mit_kemar_normal_pinna.sofa"
    with h5py.File(path) as file:
        left = np.abs(file["SourcePosition"][:, :2] - [60, 0]).sum(axis=1).argmin()
        ears = np.stack([np.convolve(noise(22_050)[:, 0], ir) for ir in file["Data.IR"][left]], 1)
    assert decibels(ears[:, 0], ears[:, 1]) > 6
    assert sshybrid.locate(ears, 44_100, path) == [pytest.approx((60, 0))]
    towards, away = (
        sshybrid.enhance(ears, 44_100, path, direction=(a, 0), reference=[1, 2]) for a in (60, -60)
    )
    assert abs(decibels(towards, ears)) < 1
    assert decibels(away, ears) < -8
