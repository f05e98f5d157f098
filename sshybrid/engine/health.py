"""Find microphones that are dead, duplicated, clipping or just noise.

Each half second of a recording is judged by itself, by comparing the microphones with each
other, so that no verdict depends on the level or on what is being recorded.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import scipy.fft

from sshybrid.aliases import Integer, Real
from sshybrid.engine.stft import sqrt_hann
from sshybrid.errors import warn
from sshybrid.framing import hop_length
from sshybrid.jit import kernel

_SEGMENT = 0.5  # seconds
_FRAMES = 14  # of 16 ms from each segment, for the spectra
_LOW_BINS, _HIGH_BINS = np.arange(2, 10), np.arange(16, 64, 12)  # 125 to 560 Hz; 1 to 3.3 kHz
_THROUGHOUT = 0.9
_HEALTHY, _DEAD, _NOISE, _CLIPPING = -1, -2, -3, -4  # otherwise, the index of a channel's twin
_PHRASES = {_DEAD: "is dead", _NOISE: "is only noise", _CLIPPING: "is clipping"}


def healthy_mics(
    blocks: Iterable[Real], rate: int, columns: Sequence[int], mics: Sequence[int]
) -> list[int]:
    """Warn of every fault, and return the microphones that are not bad throughout."""
    hop, size = hop_length(rate), round(_SEGMENT * rate)
    judged = [_judge(run, np.array(columns), hop) for run in _segments(blocks, size)]
    if not judged or len(mics) < 2:
        return list(mics)
    verdicts, peaks, plateaus = map(np.concatenate, zip(*judged, strict=True))
    verdicts[(verdicts == _HEALTHY) & (plateaus > 0.98 * peaks.max(axis=0))] = _CLIPPING
    sounding = peaks.any(axis=1)
    share = (verdicts[sounding] != _HEALTHY).sum(axis=0) / max(sounding.sum(), 1)
    bad = share >= _THROUGHOUT
    if bad.sum() > len(mics) / 2:  # a fault of the recording, not of some microphones
        bad[:] = False
    for mic, verdict, left_out, part in zip(mics, verdicts.T, bad, share, strict=True):
        faults, counts = np.unique(verdict[verdict != _HEALTHY], return_counts=True)
        for fault in faults[[counts.argmax()]] if part >= _THROUGHOUT else faults:
            when = np.flatnonzero(verdict == fault) * _SEGMENT
            if fault == _NOISE and len(when) < 2 and not left_out:  # once may be a knock
                continue
            what = _PHRASES.get(fault) or f"is a duplicate of microphone {mics[fault]}"
            if left_out:
                warn(f"Microphone {mic} {what} throughout, from 0.0 s, so it is left out.")
            else:
                warn(
                    f"Microphone {mic} {what} between {when[0]:.1f} s and "
                    f"{when[-1] + _SEGMENT:.1f} s. It is still used; --mics can leave it out."
                )
    return [mic for mic, left_out in zip(mics, bad, strict=True) if not left_out]


def _segments(blocks: Iterable[Real], size: int) -> Iterator[Real]:
    """Runs of whole segments, as (segment, sample, channel)."""
    rest = None
    for block in blocks:
        block = block if rest is None else np.concatenate([rest, block])
        whole = len(block) // size * size
        for start in range(0, whole, 32 * size):
            yield block[start : min(start + 32 * size, whole)].reshape(-1, size, block.shape[1])
        rest = block[whole:]


def _judge(segments: Real, columns: Integer, hop: int) -> tuple[Integer, Real, Real]:
    """For each (segment, mic): the verdict, the peak, and the highest plateau."""
    count, mics = len(segments), len(columns)
    peaks, plateaus = np.zeros((2, count, mics))
    excerpt = np.empty((count, mics, _FRAMES * 2 * hop), np.float32)
    _scan(segments, columns, peaks, plateaus, excerpt)
    power = np.einsum("sqn,sqn->sq", excerpt, excerpt)
    typical = np.sort(power, axis=1)[:, -((mics + 1) // 2), None]
    dead = power < 1e-4 * np.maximum(typical, 1e-3 * power.max(axis=1, keepdims=True))

    coherence = _coherence(excerpt, hop)
    others = ~np.eye(mics, dtype=bool)
    best = (coherence[:, : len(_LOW_BINS)].mean(axis=1) * others).max(axis=2)
    smooth = np.einsum("sqn,sqn->sq", excerpt[..., 1:], excerpt[..., :-1]) / (power + 1e-30)
    rest_agree = np.sort(best, axis=1)[:, -((mics + 1) // 2), None] > 0.55
    only_hiss = (np.abs(smooth) < 0.1) & (smooth.max(axis=1, keepdims=True) > 0.7)
    verdicts = np.where((best < 0.17) & (rest_agree | only_hiss), _NOISE, _HEALTHY)

    # A lone simulated wave may reach two microphones alike. Then all pairs are fully coherent.
    overall = coherence.mean(axis=1)
    lone_wave = overall.min(axis=(1, 2)) > 0.9
    for segment, mic, twin in np.argwhere(np.tril(overall > 0.9999, -1))[::-1]:
        a, b = excerpt[segment, [mic, twin]].astype(float)
        if (a @ b) ** 2 > (1 - 1e-8) * (a @ a) * (b @ b) and (mics == 2 or not lone_wave[segment]):
            verdicts[segment, mic] = twin
    verdicts[dead] = _DEAD
    return verdicts, peaks, plateaus


def _coherence(excerpt: Real, hop: int) -> Real:
    """The magnitude-squared coherence (segment, bin, mic, mic2)."""
    frames = excerpt.reshape(*excerpt.shape[:2], _FRAMES, -1) * sqrt_hann(hop) ** 2
    bins = np.minimum(np.r_[_LOW_BINS, _HIGH_BINS], int(0.8 * hop))
    spectra = np.ascontiguousarray(scipy.fft.rfft(frames)[..., bins].transpose(0, 3, 1, 2))
    spectra /= np.linalg.norm(spectra, axis=-1, keepdims=True) + np.float32(1e-20)
    return np.abs(spectra @ spectra.conj().swapaxes(-1, -2)) ** 2


@kernel(
    [
        f"void(Array({kind}, 3, 'A', True), i8[::1], f8[:, ::1], f8[:, ::1], f4[:, :, ::1])"
        for kind in ("f4", "f8")
    ],
    fastmath=True,
)
def _scan(segments: Any, columns: Any, peaks: Any, plateaus: Any, excerpt: Any) -> None:
    """Peaks; the highest level that is held for three samples; and an excerpt without its mean."""
    for s in range(len(segments)):
        for q in range(len(columns)):
            x = segments[s, :, columns[q]]
            peak = plateau = 0.0
            for i in range(0, len(x) - 2, 2):  # a run of three always holds an even sample's pair
                if x[i] == x[i + 1] and (x[i] == x[i + 2] or (i > 0 and x[i] == x[i - 1])):
                    plateau = max(plateau, abs(x[i]))
                peak = max(peak, max(abs(x[i]), abs(x[i + 1])))
            peaks[s, q], plateaus[s, q] = peak, plateau
            part = excerpt[s, q]
            for i in range(len(part)):
                part[i] = x[i] - x[0]
            mean = part.sum() / np.float32(len(part))
            for i in range(len(part)):
                part[i] -= mean
