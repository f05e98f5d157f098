"""Microphones on or near a rigid sphere."""

from dataclasses import dataclass

import numpy as np

from sshybrid.acoustics.free_field import SPEED_OF_SOUND, plane_waves
from sshybrid.base.aliases import Complex, Real
from sshybrid.errors import InputError


@dataclass(frozen=True)
class RigidSphere:
    """The response of microphones on or off the surface of a rigid sphere.

    Parameters
    ----------
    radius, center
        In metres.
    """

    radius: float
    center: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def __post_init__(self) -> None:
        if not 0 < self.radius <= 1:
            raise InputError(
                f"A sphere's radius of {self.radius:g} is not possible. "
                "Give it in metres, not mm or cm: above 0 and up to 1."
            )
        if np.shape(self.center) != (3,) or not np.all(np.abs(self.center) <= 10):
            raise InputError("A sphere's center must be (x, y, z) in metres, not mm or cm.")


def check_outside(sphere: RigidSphere, positions: Real) -> None:
    """Refuse microphones inside the sphere, but for the rounding of typed positions."""
    depth = sphere.radius - np.linalg.norm(positions - sphere.center, axis=1)
    if depth.max() > 0.025 * sphere.radius:
        raise InputError(
            f"Microphone {depth.argmax() + 1} lies {1000 * depth.max():.1f} mm inside the sphere. "
            "Move it to the surface, or correct the sphere's radius and center."
        )


def scattered_waves(sphere: RigidSphere, positions: Real, freqs: Real, vectors: Real) -> Complex:
    """A plane wave plus what the sphere scatters, as (freq, mic, direction).

    h = exp(jkr cos γ) - Σ_n (2n + 1) jⁿ [j_n'(ka) / h_n'(ka)] h_n(kr) P_n(cos γ)

    a is the radius, r a microphone's distance from the centre, γ its angle to the source and
    h_n the spherical Hankel function of the second kind, which is outgoing under `numpy.fft`.
    """
    from scipy import special

    center = np.asarray(sphere.center, float)
    distance = np.linalg.norm(positions - center, axis=1)
    outward = (positions - center) / distance[:, None]
    distance = np.maximum(distance, sphere.radius)

    k = 2 * np.pi * freqs[:, None, None] / SPEED_OF_SOUND
    ka, kr = k * sphere.radius, k * distance[:, None]
    n = np.arange(int(ka.max() + 4 * np.cbrt(ka.max())) + 12)
    with np.errstate(all="ignore"):  # y_n overflows at low frequencies, where the term is nil
        slope = special.spherical_jn(n, ka, True)
        reflection = slope / (slope - 1j * special.spherical_yn(n, ka, True))
        outgoing = special.spherical_jn(n, kr) - 1j * special.spherical_yn(n, kr)
        modes = (2 * n + 1) * 1j**n * reflection * outgoing
    modes[~np.isfinite(modes)] = 0

    legendre = np.polynomial.legendre.legvander(outward @ vectors.T, n[-1])
    response = plane_waves(outward * distance[:, None], freqs, vectors)
    for mic, polynomials in enumerate(legendre):
        response[:, mic] -= modes[:, mic] @ polynomials.T
    response *= plane_waves(center[None], freqs, vectors)
    return response
