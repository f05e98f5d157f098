"""A point source near a rigid sphere.

The series needs orders whose Bessel functions overflow, so it is summed from their ratios.
"""

import numpy as np

from sshybrid.acoustics.free_field import SPEED_OF_SOUND, spherical_waves
from sshybrid.acoustics.sphere import RigidSphere
from sshybrid.base.aliases import Complex, Real
from sshybrid.errors import InputError

CLEARANCE = 1.05
"""The fewest radii from the centre to a source. Nearer, the series hardly converges."""


def scattered_spherical_waves(
    sphere: RigidSphere, positions: Real, freqs: Real, sources: Real
) -> Complex:
    """A point source plus what the sphere scatters, against the origin, as (freq, mic, source).

    p = exp(-jkR) / R + jk Σ_n (2n + 1) [j_n'(ka) / h_n'(ka)] h_n(kr) h_n(ks) P_n(cos γ)

    R is the distance from source to microphone, and s from source to centre. The rest is as in
    `scattered_waves`.
    """
    a, center = sphere.radius, np.asarray(sphere.center, float)
    r, s = (np.linalg.norm(points - center, axis=1) for points in (positions, sources))
    if s.min() < CLEARANCE * a:
        raise InputError(
            f"A source is inside the array's sphere, or within {1000 * (CLEARANCE - 1) * a:.1f} mm "
            "of it. Move it away."
        )
    outward, towards = (positions - center) / r[:, None], (sources - center) / s[:, None]
    r = np.maximum(r, a)
    k = np.maximum(2 * np.pi * freqs / SPEED_OF_SOUND, 1e-6)
    ka = k.max() * a
    # Beyond ka, each term is smaller than the last by a² / (r s).
    orders = int(ka + 4 * np.cbrt(ka) + 4 + np.log(1e-6) / np.log(a**2 / (r.min() * s.min())))
    modes = 1j * k[:, None] * _reflection(k * a, orders) * _falloff(k, a, r, orders)
    legendre = np.polynomial.legendre.legvander(outward @ towards.T, orders - 1).swapaxes(1, 2)

    scattered = np.empty((len(r), len(k), len(s)), complex)
    shells, shell_of = np.unique(s.round(12), return_inverse=True)
    for start in range(0, len(shells), 32):
        for shell, falloff in enumerate(_falloff(k, a, shells[start : start + 32], orders), start):
            scattered[..., shell_of == shell] = modes * falloff @ legendre[..., shell_of == shell]
    to_origin = np.linalg.norm(sources, axis=1)
    scattered *= to_origin * np.exp(1j * k[:, None] * to_origin)
    incident = spherical_waves(center + outward * r[:, None], freqs, sources)
    return incident + scattered.swapaxes(0, 1)


def _hankel_steps(x: Real, orders: int) -> Complex:
    """h_n(x) / h_{n-1}(x) as (..., n), by the upward recurrence."""
    steps = np.full((orders, *x.shape), 1j)
    for n in range(1, orders):
        steps[n] = (2 * n - 1) / x - 1 / steps[n - 1]
    return np.moveaxis(steps, 0, -1)


def _falloff(k: Real, a: float, radii: Real, orders: int) -> Complex:
    """h_n(kr) / h_n(ka) as (radius, freq, n)."""
    ratios = _hankel_steps(k * radii[:, None], orders) / _hankel_steps(k * a, orders)
    ratios[..., 0] = a / radii[:, None] * np.exp(-1j * k * (radii[:, None] - a))
    return np.cumprod(ratios, axis=-1)


def _reflection(ka: Real, orders: int) -> Complex:
    """(2n + 1) h_n² j_n' / h_n' as (freq, n), by the Wronskian j_n h_n' - j_n' h_n = -j / x²."""
    n, x = np.arange(orders), ka[:, None]
    bessel_steps = np.full((len(ka), orders + 21), np.inf)  # j_{n-1} / j_n, stable downwards
    for m in range(orders + 19, -1, -1):
        bessel_steps[:, m] = (2 * m + 1) / ka - 1 / bessel_steps[:, m + 1]
    bessel_slope = bessel_steps[:, :orders] - (n + 1) / x  # j_n' / j_n
    bessel_slope[:, 0] = -1 / bessel_steps[:, 1]  # the same, without cancellation at small x
    hankel_slope = 1 / _hankel_steps(ka, orders) - (n + 1) / x
    return (2 * n + 1) * -1j / (x**2 * (hankel_slope - bessel_slope)) * bessel_slope / hankel_slope
