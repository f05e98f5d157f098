"""What the engine's speed is measured against."""

import time
from collections.abc import Callable

import numpy as np
import scipy.fft
from scipy.signal import lfilter

from sshybrid.base.aliases import Complex, Real
from sshybrid.geometry.track import Track

TURN_RATE = 100  # degrees a second

_SGEMM_SIZE = 1536
_BATCH = 256  # frames


def fastest(work: Callable[[], object], repeats: int = 5) -> float:
    """The least time that some work takes, in seconds. More is other programs' doing."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def taking_turns(**works: Callable[[], object]) -> dict[str, float]:
    """Each one's least time. In turns, a slow spell of the machine hits all alike."""
    rounds = [{name: fastest(work, 1) for name, work in works.items()} for _ in range(5)]
    return {name: min(times[name] for times in rounds) for name in works}


def noise(seconds: float, rate: int, mics: int) -> Real:
    """The test signal."""
    return 0.1 * np.random.default_rng(0).standard_normal((round(seconds * rate), mics))


def turning_head(seconds: float) -> Track:
    """A target that goes round and round."""
    times = np.arange(0, seconds, 0.01)
    return Track(times, times * TURN_RATE % 360)


def sgemm_rate() -> float:
    """The flops a second of a large float32 matrix product, on as many threads as BLAS has."""
    matrix = np.random.default_rng(0).random((_SGEMM_SIZE, _SGEMM_SIZE), np.float32)
    product = np.empty_like(matrix)
    return 2 * _SGEMM_SIZE**3 / fastest(lambda: np.matmul(matrix, matrix, out=product))


def numpy_enhance(signal: Real, weights: Complex, alpha: float) -> Real:
    """SS-Hybrid for one direction in batched float32 NumPy, from weights (model, freq, mic)."""
    hop = weights.shape[1] - 1
    window = np.sin(np.pi * np.arange(2 * hop) / (2 * hop)).astype(np.float32)
    padded = np.pad(signal.astype(np.float32), ((hop, 2 * hop), (0, 0)))
    frames = np.lib.stride_tricks.sliding_window_view(padded, 2 * hop, axis=0)[::hop]
    y = scipy.fft.rfft(frames * window).transpose(2, 0, 1)
    w = np.ascontiguousarray(weights.conj().transpose(1, 2, 0), np.complex64)

    iso, hybrid = np.empty((2, len(frames), hop + 1), np.complex64)
    for f in range(hop + 1):
        for start in range(0, len(frames), _BATCH):  # small enough to stay in the cache
            run = slice(start, start + _BATCH)
            z = np.ascontiguousarray(y[f, run]) @ w[f]
            iso[run, f], hybrid[run, f] = z[:, 0], z[np.arange(len(z)), np.abs(z).argmin(axis=1)]

    sums = np.stack([np.vecdot(hybrid, hybrid), np.vecdot(iso, iso), np.vecdot(iso, hybrid)])
    (a, b, c), _ = lfilter([1 - alpha], [1, -alpha], sums, zi=alpha * sums[:, :1])
    s = np.sqrt((a - b).real ** 2 + 4 * np.abs(c) ** 2) + 1e-300
    beta_hybrid, beta_iso = np.array([0.5 + (a - b) / (2 * s), c / s], np.complex64)[..., None]
    pieces = scipy.fft.irfft(beta_hybrid * hybrid + beta_iso * iso) * window
    return (pieces[:-1, hop:] + pieces[1:, :hop]).ravel()[: len(signal)]
