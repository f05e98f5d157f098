"""Minimum-variance distortionless-response (MVDR) weights."""

import numpy as np

from sshybrid.base.aliases import Complex, Real

# Every array is singular at DC, so even "no limit" stops where float64 does.
_NUMERICAL_CONDITION = 1e12


def regularise(ncm: Complex, uncertainty: Real, max_condition: float) -> Complex:
    """Scale NCMs (..., mic, mic2) and load their diagonal just enough to bound their condition.

    R_ε = R + εI with ε = max((λ_max - κ λ_min) / (κ - 1), 0), Hafezi et al. (2023), eqs. 4, 5.

    First each microphone's power is multiplied by 1 + its uncertainty: the minimum-power rule
    favours beams that cancel the target, and these lean on whichever response is wrong.
    """
    mics = np.arange(ncm.shape[-1])
    trace = ncm[..., mics, mics].real.sum(axis=-1)[..., None, None]
    ncm = ncm / np.where(trace > 0, trace, 1)
    ncm[..., mics, mics] *= 1 + uncertainty
    ncm[..., mics, mics] += trace[..., 0] <= 0  # no noise at all is taken as white noise

    kappa = min(max_condition, _NUMERICAL_CONDITION)
    eigenvalues = np.linalg.eigvalsh(ncm)
    smallest, largest = eigenvalues[..., :1], eigenvalues[..., -1:]
    ncm[..., mics, mics] += np.maximum((largest - kappa * smallest) / (kappa - 1), 0)
    return ncm


def unit_steering(atf: Complex) -> Complex:
    """Responses (freq, mic, ...) scaled to a mean square of 1; all ones where there is none."""
    level = np.sqrt(np.mean(np.abs(atf) ** 2, axis=1, keepdims=True))
    return np.divide(atf, level, out=np.ones(atf.shape, complex), where=level > 0)


def mvdr_weights(ncm: Complex, steering: Complex, reference: int) -> Complex:
    """w = h_ref* R⁻¹h / (hᴴR⁻¹h), Hafezi et al. (2023), eq. 3 with d = h / h_ref.

    Written so, nothing divides by a null of the reference microphone.

    Parameters
    ----------
    ncm : (model, mic, mic2)
    steering : (mic, direction)
    reference
        An index along `mic`.

    Returns
    -------
    (model, mic, direction)
    """
    solved = np.linalg.solve(ncm, steering[None])
    gain = np.einsum("qd,mqd->md", steering.conj(), solved)
    return solved * (steering[reference].conj() / gain)[:, None]
