import numpy as np
import pytest
from scipy import special

import sshybrid
from sshybrid.acoustics.transfer import transfer
from sshybrid.geometry.directions import to_vectors


def on_sphere(radius, distance=None):
    positions = (distance or radius) * np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0]])
    return sshybrid.Array(positions, response=sshybrid.RigidSphere(radius))


def from_ahead(array, freqs):
    return transfer(array, np.array(freqs, float), to_vectors([0], [0]))[..., 0]


@pytest.mark.parametrize("rate", [8000, 10_000, 22_050, 44_100])
def test_an_atf_is_labelled_at_any_rate(rate):
    atf = sshybrid.load_array("easycom").atf(rate)
    assert atf.dims == ("freq", "mic", "direction")
    assert atf.mic.values.tolist() == [1, 2, 3, 4, 5, 6]
    assert float(atf.freq[-1]) == pytest.approx(rate / 2)
    assert float(atf.freq[1]) == pytest.approx(62.5, rel=0.01)
    assert float(atf.weight.sum()) == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "left", "right"),
    [("easycom", 5, 6), ("easycom", 1, 4), ("linear4", 1, 4), ("em32", 14, 30)],
)
def test_a_source_at_plus_90_reaches_the_left_microphone_first(name, left, right):
    h = sshybrid.load_array(name).atf(48_000, directions=[(90, 0)])
    arrival = np.abs(np.fft.fftshift(np.fft.irfft(h.values[..., 0], axis=0), 0)).argmax(axis=0)
    assert arrival[left - 1] < arrival[right - 1] - 5


def test_a_sphere_is_invisible_at_dc_and_half_as_wide_again_at_low_frequencies():
    dc, low = from_ahead(on_sphere(0.05), [0, 20])
    np.testing.assert_allclose(dc, 1)
    ka = 2 * np.pi * 20 * 0.05 / 343
    np.testing.assert_allclose(np.angle(low), [1.5 * ka, -1.5 * ka, 0], atol=0.02 * ka)


def test_a_sphere_doubles_the_pressure_facing_a_high_frequency_wave():
    assert abs(from_ahead(on_sphere(0.1), [40_000])[0, 0]) == pytest.approx(2, abs=0.02)


def test_the_surface_pressure_matches_the_wronskian_form():
    ka, n = 2 * np.pi * 3000 * 0.08 / 343, np.arange(40)
    slope = special.spherical_jn(n, ka, True) - 1j * special.spherical_yn(n, ka, True)
    modes = (2 * n + 1) * 1j**n * -1j / (ka**2 * slope)
    expected = [modes @ special.eval_legendre(n, cosine) for cosine in (1.0, -1.0, 0.0)]
    np.testing.assert_allclose(from_ahead(on_sphere(0.08), [3000])[0], expected, atol=1e-8)


def test_no_air_moves_through_the_sphere():
    near, far = (from_ahead(on_sphere(0.08, 0.08 + gap), [3000]) for gap in (0, 1e-5))
    assert np.abs(far - near).max() / 1e-5 < 0.01 * 2 * np.pi * 3000 / 343


def test_a_tiny_sphere_is_free_field_wherever_it_lies():
    positions = [[0.1, 0, 0], [0, 0.1, 0.05]]
    speck = sshybrid.Array(positions, response=sshybrid.RigidSphere(1e-4, (0.02, -0.03, 0)))
    np.testing.assert_allclose(speck.atf(16_000), sshybrid.Array(positions).atf(16_000), atol=1e-5)


def test_a_subset_keeps_its_numbers():
    array = sshybrid.load_array("easycom")
    subset = array.subset([6, 3])
    assert (subset.mics, subset.reference) == ((6, 3), 6)
    np.testing.assert_allclose(subset.atf(8000), array.atf(8000).sel(mic=[6, 3]))
