"""The paper's data-driven dictionary (SSH-K), Hafezi et al. (2023), section V-B."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Iterable, Iterator
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np

import sshybrid
from sshybrid import toolkit

if TYPE_CHECKING:
    import xarray as xr

_EXCERPT = 2  # seconds
_SPECTRA_BYTES = 2**29


def kmeans(
    atf: xr.DataArray,
    *,
    noise: Any = None,
    clusters: int = 302,
    time_constant: float = 0.08,
    normalise: bool = False,
    max_frames: int = 15_000,
    seed: int = 0,
) -> xr.DataArray:
    """Models learnt from noise: the k-means of its smoothed covariances, at each frequency.

    Parameters
    ----------
    noise
        One or many of: a file or folder of recordings without the target, a `Scene`, or a
        signal (samples, channels) at the ATF's rate.
    clusters
        The number of models.
    time_constant
        Of the covariances' running average, in seconds.
    normalise
        Cluster the covariances' shapes, without their levels, which MVDR weights ignore.
    max_frames
        Of more noise than this, excerpts are drawn evenly, so that memory stays bounded.
    """
    import xarray as xr
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    if noise is None:
        raise sshybrid.InputError(
            "The kmeans builder learns from noise. Give it (--noise, or kmeans:noise=PATH)."
        )
    if not (1 <= clusters <= max_frames and time_constant > 0):
        raise sshybrid.InputError("kmeans needs 1 ≤ clusters ≤ max_frames, and time_constant > 0.")
    freqs, mics, _ = atf.shape
    hop = 0.5 / float(atf.freq[1])
    room = min(max_frames, _SPECTRA_BYTES // (8 * freqs * mics)) * hop / _EXCERPT
    excerpts = _sample(_spectra(noise, atf), max(1, round(room)), np.random.default_rng(seed))
    frames = sum(len(spectra) for spectra in excerpts)
    if frames < 2 * clusters:
        raise sshybrid.InputError(
            f"{frames} frames of noise are too few for {clusters} clusters. Give at least "
            f"{2 * clusters * hop:.1f} s that are not silent (better a minute), or fewer clusters."
        )

    ncm = np.empty((clusters, freqs, mics, mics), complex)
    for f in toolkit.progress(range(freqs), "Clustering"):
        smoothed = [
            _covariances(spectra[:, f], np.exp(-hop / time_constant)) for spectra in excerpts
        ]
        packed = np.concatenate(smoothed)
        trace = np.einsum("nqq->n", packed)[:, None] + 1e-300
        vectors = packed.reshape(frames, -1) / (trace if normalise else trace.mean())
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):  # duplicates
            fit = KMeans(clusters, init="random", n_init=1, random_state=seed)
            members = fit.fit_predict(vectors.astype(np.float32))
        # Sums in float64 stay positive semi-definite, which float32 centres may not.
        sums = np.zeros((clusters, mics * mics))
        np.add.at(sums, members, vectors)
        centres = sums / np.maximum(np.bincount(members, minlength=clusters), 1)[:, None]
        ncm[:, f] = toolkit.unpack_hermitian(centres.reshape(clusters, mics, mics))
    coords = {"cluster": ("model", np.arange(clusters))}
    return xr.DataArray(ncm, dims=("model", "freq", "mic", "mic2"), coords=coords)


def _covariances(y: Any, alpha: float) -> Any:
    """R(l) = α R(l - 1) + (1 - α) y yᴴ, eq. 25, each as Q × Q real numbers."""
    from scipy.signal import lfilter

    y = y.astype(complex)
    outer = toolkit.pack_hermitian(np.einsum("tq,tp->tqp", y, y.conj()))
    filled = 1 - alpha ** np.arange(1, len(y) + 1)  # so that the first frames are not faint
    return lfilter([1 - alpha], [1, -alpha], outer, axis=0) / filled[:, None, None]


def _spectra(noise: Any, atf: xr.DataArray) -> Iterator[Any]:
    """Excerpts (frame, freq, mic), without their silent frames."""
    rate = atf.attrs["sample_rate"]
    for signal in _excerpts(noise, rate):
        spectra = sshybrid.stft(
            toolkit.mic_signals(signal, atf), rate, window=1 / float(atf.freq[1])
        )
        if len(sounding := spectra.values[spectra.values.any(axis=(1, 2))]):
            yield sounding


def _excerpts(noise: Any, rate: int) -> Iterator[Any]:
    if isinstance(noise, str | PathLike):
        for file in toolkit.progress(toolkit.audio_files(noise), "Reading"):
            for start in itertools.count(0, _EXCERPT):
                signal, _ = toolkit.read_audio(file, rate, start=start, stop=start + _EXCERPT)
                if not len(signal):
                    break
                yield signal
    elif isinstance(noise, sshybrid.Scene):
        if noise.sample_rate != rate:
            raise sshybrid.InputError(
                f"A scene is at {noise.sample_rate} Hz, but the ATF at {rate}. Use one rate."
            )
        yield from _excerpts(noise.noise, rate)
    elif isinstance(noise, np.ndarray):
        yield from np.split(noise, range(_EXCERPT * rate, len(noise), _EXCERPT * rate))
    else:
        for part in noise:
            yield from _excerpts(part, rate)


def _sample(items: Iterable[Any], count: int, rng: np.random.Generator) -> list[Any]:
    """At most `count` items, each as likely as any other, in one pass."""
    kept: list[Any] = []
    for seen, item in enumerate(items):
        if seen < count:
            kept.append(item)
        elif (place := rng.integers(seen + 1)) < count:
            kept[place] = item
    return kept
