"""Find microphones that are dead, weak, inverted, duplicated, clipping or just noise.

Each half second of a recording is judged by itself, by comparing the microphones with each
other, so that no verdict depends on the level or on what is being recorded.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.fft

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.base.threads import map_ahead
from sshybrid.errors import warn
from sshybrid.kernels.jit import kernel
from sshybrid.spectra.framing import hop_length
from sshybrid.spectra.stft import sqrt_hann

_SEGMENT = 0.5  # seconds
_FRAMES = 14  # of 16 ms from each segment, for the spectra
_BINS = np.r_[1:10, 16:64:12]  # 62.5 Hz apart
_LOWEST, _LOW = slice(0, 3), slice(1, 9)  # of those: up to 190 Hz; from 125 to 560 Hz
_THROUGHOUT = 0.9
# A verdict is one of these, or else the index of the channel's twin.
_HEALTHY, _DEAD, _NOISE, _WEAK, _INVERTED, _CLIPPING = range(-1, -7, -1)
_PHRASES = {
    _DEAD: "is dead",
    _NOISE: "is only noise",
    _WEAK: "is far quieter than the others",
    _INVERTED: "has its polarity inverted",
    _CLIPPING: "is clipping",
}


def healthy_mics(
    blocks: Iterable[Real], rate: int, columns: Sequence[int], mics: Sequence[int], threads: int = 1
) -> list[int]:
    """Warn of every fault, and return the microphones that are not bad throughout."""
    hop, size = hop_length(rate), round(_SEGMENT * rate)
    judge = partial(_judge, columns=np.array(columns), hop=hop)
    judged = list(map_ahead(judge, _segments(blocks, size), threads))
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
            if fault in (_NOISE, _WEAK, _INVERTED) and len(when) < 2 and not left_out:  # a knock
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
    coherence, low_power = _coherence(excerpt, hop)
    squared = coherence.real**2 + coherence.imag**2
    twins = _twins(excerpt, squared.mean(axis=1))
    strangers = ~(twins | np.eye(mics, dtype=bool))

    best = (squared[:, _LOW].mean(axis=1) * strangers).max(axis=2)
    smooth = np.einsum("sqn,sqn->sq", excerpt[..., 1:], excerpt[..., :-1]) / (power + 1e-30)
    only_hiss = (np.abs(smooth) < 0.1) & (smooth.max(axis=1, keepdims=True) > 0.7)
    # No mere delay puts the three lowest bins all in antiphase.
    in_phase = (coherence[:, _LOWEST].real.mean(axis=1) * strangers).sum(axis=2) / (mics - 1)
    cases = {
        _DEAD: power < 1e-4 * np.maximum(_typical(power), 1e-3 * power.max(axis=1, keepdims=True)),
        _NOISE: (best < 0.17) & ((_typical(best) > 0.55) | only_hiss),
        _WEAK: (power < 0.06 * _typical(power)) & (low_power < 0.04 * _typical(low_power)),
        _INVERTED: (in_phase < -0.5) & (_typical(in_phase) > -0.1),
    }
    earlier = np.tril(twins)
    otherwise = np.where(earlier.any(axis=2), earlier.argmax(axis=2), _HEALTHY)
    return np.select(list(cases.values()), list(cases), otherwise), peaks, plateaus


def _typical(values: Real) -> Real:
    """The median over microphones; of two, the greater."""
    return np.sort(values, axis=1)[:, values.shape[1] // 2, None]


def _coherence(excerpt: Real, hop: int) -> tuple[Complex, Real]:
    """The coherence (segment, bin, mic, mic2), and the power (segment, mic) of the low bins."""
    frames = excerpt.reshape(*excerpt.shape[:2], _FRAMES, -1) * sqrt_hann(hop) ** 2
    spectra = scipy.fft.rfft(frames)[..., np.minimum(_BINS, int(0.8 * hop))]
    spectra = np.ascontiguousarray(spectra.transpose(0, 3, 1, 2))
    cross = spectra @ spectra.conj().swapaxes(-1, -2)
    power = np.einsum("sbqq->sbq", cross).real
    scale = 1 / np.sqrt(power + np.float32(1e-35))
    return cross * scale[..., None] * scale[..., None, :], power[:, _LOW].sum(axis=1)


def _twins(excerpt: Real, coherence: Real) -> np.ndarray:
    """Which pairs (segment, mic, mic2) hold the same samples, but for a gain."""
    twins = np.zeros(coherence.shape, bool)
    for segment in np.flatnonzero(np.tril(coherence > 0.9999, -1).any(axis=(1, 2))):
        x = excerpt[segment].astype(float)
        gram = x @ x.T
        same = gram**2 > (1 - 1e-8) * np.outer(gram.diagonal(), gram.diagonal())
        # A lone simulated wave may reach some microphones alike. Then all pairs are coherent.
        if same.all() or coherence[segment].min() < 0.9:
            twins[segment] = same & ~np.eye(len(x), dtype=bool)
    return twins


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
