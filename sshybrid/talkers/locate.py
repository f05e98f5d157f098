"""Find talkers by steered response power, with the array's own responses.

The response of a bin to a direction is |hᴴy|², both reduced to their phases (SRP-PHAT). One
talker is where the sum over bins is greatest. With several, each bin counts only for the one
that explains it best, which separates talkers that a small array's broad lobes would merge.
"""

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.channels import Wiring
from sshybrid.acoustics.files import load_array
from sshybrid.acoustics.free_field import SPEED_OF_SOUND, plane_waves
from sshybrid.acoustics.measured import Measured
from sshybrid.base.aliases import Complex, FilePath, Real
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.errors import InputError, warn
from sshybrid.geometry.directions import to_vectors
from sshybrid.io.audio import Recording, resample
from sshybrid.microphones.health import healthy_mics
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal
from sshybrid.spectra.stft import stft

_BAND = (300, 7000)  # hertz
_SECONDS = 60  # of a longer signal, this much is used, from all over it
_VALUES = 2**24  # bins × directions held at once
_APART = np.cos(np.deg2rad(15))


def locate(
    signal: ArrayLike,
    sample_rate: int,
    array: Array | Dictionary | FilePath,
    *,
    sources: int = 1,
) -> list[tuple[float, float]]:
    """The (azimuth, elevation) of the talkers in a signal, the most prominent first.

    They and the array should keep still. Where the array cannot tell mirror directions apart
    there is a warning, and the upper or frontal one is given.
    """
    samples, rate = as_signal(signal), check_rate(sample_rate)
    source = array if isinstance(array, Dictionary) else load_array(array)
    wiring = source._wiring
    mics = healthy_mics([samples], rate, wiring.columns(samples.shape), wiring.mics)
    return find_sources(samples, rate, source, mics, sources)


def excerpt_of(recording: Recording) -> Real:
    """As much of a recording as `find_sources` uses."""
    starts = _excerpt_starts(recording.samples, recording.sample_rate)
    return np.concatenate([recording.read(i, i + recording.sample_rate) for i in starts])


def find_sources(
    signal: Real, rate: int, source: Array | Dictionary, mics: list[int], count: int
) -> list[tuple[float, float]]:
    """`locate`, with these microphones of a signal that has been checked."""
    if count not in range(1, 9) or isinstance(count, float):
        raise InputError(f"Cannot locate {count} sources. Ask for 1 to 8.")
    if len(mics) < 2:
        raise InputError("Locating needs two or more working microphones. Give the direction.")
    if isinstance(source, Dictionary):
        atf = source.atf.sel(mic=mics)
    else:
        top = source.response.sample_rate if isinstance(source.response, Measured) else rate
        atf = source.subset(mics).atf(min(rate, int(top), 16_000))
    columns = Wiring.of(atf).columns(signal.shape)
    excerpt = np.concatenate([signal[i : i + rate] for i in _excerpt_starts(len(signal), rate)])
    own_rate = atf.attrs["sample_rate"]
    window = 1 / float(atf.freq[1])
    spectra = stft(resample(excerpt[:, columns], rate, own_rate), own_rate, window=window)

    atf = atf.isel(direction=_unambiguous(atf))
    band = slice(_BAND[0], min(_BAND[1], 0.45 * min(rate, own_rate)))
    power = _steered_power(spectra.sel(freq=band).values, atf.sel(freq=band).values)
    found = _best_directions(power, to_vectors(atf.azimuth.values, atf.elevation.values), count)
    return [(float(atf.azimuth[i]), float(atf.elevation[i])) for i in found]


def _excerpt_starts(samples: int, rate: int) -> list[int]:
    seconds = -(-samples // rate)
    return (rate * np.linspace(0, seconds - 1, min(seconds, _SECONDS)).round().astype(int)).tolist()


def _steered_power(spectra: Complex, atf: Complex) -> Real:
    """(bin, direction), for the bins that rise most above the recent past: direct sound."""
    from scipy.signal import lfilter

    power = (np.abs(spectra).astype(float) ** 2).mean(axis=-1)
    if not power.any():
        raise InputError("The signal is silent or too short, so there is nobody to locate.")
    past = lfilter([0, 0.1], [1, -0.9], power, axis=0) + 0.05 * power.mean(axis=0)
    rise = power / (past + 1e-6 * power.mean())
    count = max(1, min(rise.size // 8, _VALUES // atf.shape[-1]))
    chosen = rise >= np.partition(rise, -count, axis=None)[-count]
    parts = []
    for f, h in enumerate(atf):
        y = spectra[chosen[:, f] & (power[:, f] > 0), f]
        parts.append(np.abs(_phase(y) @ _phase(h).conj() / len(h)) ** 2)
    return np.concatenate(parts)


def _phase(values: Complex) -> Complex:
    return np.exp(1j * np.angle(values)).astype(np.complex64)


def _best_directions(power: Real, vectors: Real, count: int) -> list[int]:
    """Add directions one by one, then move each in turn until none improves the total."""

    def best_beside(others: list[int]) -> int:
        explained = power[:, others].max(axis=1, initial=0, keepdims=True)
        total = np.maximum(power, explained).sum(axis=0, dtype=float)
        total[np.any(vectors @ vectors[others].T > _APART, axis=1)] = -1
        return int(total.argmax())

    found: list[int] = []
    while len(found) < count:
        found.append(best_beside(found))
    for _ in range(10 * (count > 1)):
        before = set(found)
        for _ in range(count):
            found = [*found[1:], best_beside(found[1:])]
        if set(found) == before:
            break
    share = np.bincount(power[:, found].argmax(axis=1), minlength=count)
    return [found[i] for i in np.argsort(-share, kind="stable")]


def _unambiguous(atf: xr.DataArray) -> np.ndarray:
    """One of each set of directions that bare microphones in a line or plane hear alike."""
    vectors = to_vectors(atf.azimuth.values, atf.elevation.values)
    everywhere = np.ones(len(vectors), bool)
    lead = np.angle(atf.values[1]) / (2 * np.pi * float(atf.freq[1])) * SPEED_OF_SOUND
    positions = np.linalg.lstsq(vectors, lead.T, rcond=None)[0].T
    if not np.allclose(plane_waves(positions, atf.freq.values[-1:], vectors), atf[-1:], atol=1e-3):
        return everywhere
    _, extent, axes = np.linalg.svd(positions - positions.mean(axis=0))
    blind = axes[np.sum(extent > 0.02 * extent[0]) :]
    if not len(blind):
        return everywhere

    def towards(*preferred: int) -> Real:
        """The blind axis nearest to the first of these of our axes that has any part in it."""
        shadows = (blind.T @ blind)[list(preferred)]
        shadow = next(s for s in shadows if np.linalg.norm(s) > 0.5)
        return shadow / np.linalg.norm(shadow)

    if len(blind) == 1:
        warn(
            "The array is planar, so it cannot tell a direction from its mirror image in that "
            "plane. The upper or frontal one is given."
        )
        return vectors @ towards(2, 0, 1) > -1e-6
    warn(
        "The array is linear, so it cannot tell apart mirror directions, or any others at the "
        "same angle to its axis. The frontal, level one is given."
    )
    front = towards(0, 1)
    return (np.abs(vectors @ np.cross(axes[0], front)) < 0.06) & (vectors @ front > -1e-6)
