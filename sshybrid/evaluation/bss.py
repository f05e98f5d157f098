"""BSS Eval's SDR, SIR and SAR (Vincent et al., 2006), for one estimate of a known source."""

import numpy as np
import scipy.fft
import scipy.linalg

from sshybrid.base.aliases import Real

TAPS = 512


def decompose(sources: Real, estimate: Real) -> tuple[Real, Real, Real]:
    """Split an estimate into target, interference and artefacts.

    The target is its projection onto `TAPS` delays of the first of `sources` (source, sample),
    the interference what the others' delays add, and the artefacts the rest.
    """
    if len(estimate) < 2 * TAPS * len(sources):
        raise ValueError(f"the signals are too short for filters of {TAPS} taps")
    target = _project(sources[:1], estimate)
    explained = _project(sources, estimate) if len(sources) > 1 else target
    return target, explained - target, np.pad(estimate, (0, TAPS - 1)) - explained


def _project(sources: Real, signal: Real) -> Real:
    length = len(signal) + TAPS - 1
    size = scipy.fft.next_fast_len(length, real=True)
    spectra = scipy.fft.rfft(sources / sources.std(axis=1, keepdims=True), size)
    lags = np.subtract.outer(range(TAPS), range(TAPS))
    gram = np.block([[scipy.fft.irfft(a.conj() * b, size)[lags] for b in spectra] for a in spectra])
    match = scipy.fft.irfft(spectra.conj() * scipy.fft.rfft(signal, size), size)[:, :TAPS]
    gram[np.diag_indices_from(gram)] *= 1 + 1e-12  # band-limited sources make it singular
    filters = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), match.ravel())
    filtered = spectra * scipy.fft.rfft(filters.reshape(-1, TAPS), size)
    return scipy.fft.irfft(filtered.sum(axis=0), size)[:length]
