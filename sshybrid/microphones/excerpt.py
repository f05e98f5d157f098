"""The part of a recording that a survey looks at: half seconds from all over it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy.fft

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.microphones.calibration import CELL
from sshybrid.microphones.model import Model
from sshybrid.microphones.repaired import Readable

_SEGMENT = 0.5  # seconds
_FEWEST, _MOST, _SHARE = 12, 60, 0.1  # segments; and between those, their share of the recording
_VALUES = 2**24  # at most, of many channels at a high rate


def frame_length(sample_rate: int, model: Model) -> int:
    """The samples in a frame whose bins are the model's, within half a percent."""
    exact = round(sample_rate / model.spacing)
    near = sorted(
        range(round(0.995 * exact), round(1.005 * exact) + 1), key=lambda n: abs(n - exact)
    )
    return next((n for n in near if scipy.fft.next_fast_len(n) == n), exact)


def spectra_of(samples: Real, columns: Integer, frame: int) -> Complex:
    """Of samples (..., sample, channel), as (..., frame, mic, freq). Frames do not overlap."""
    count = samples.shape[-2] // frame
    cut = samples[..., : count * frame, :].reshape(
        *samples.shape[:-2], count, frame, samples.shape[-1]
    )
    window = np.sin(np.pi * np.arange(frame, dtype=np.float32) / frame)
    frames = np.empty((*cut.shape[:-2], len(columns), frame), np.float32)
    for q, column in enumerate(columns):
        np.multiply(cut[..., column], window, out=frames[..., q, :], casting="same_kind")
    return scipy.fft.rfft(frames)


@dataclass(frozen=True)
class Excerpt:
    """Samples (segment, sample, channel) of all channels, in whole frames of this length."""

    samples: Real
    sample_rate: int
    frame: int

    @classmethod
    def of(cls, source: Readable, model: Model) -> Self | None:
        """None if the source is too short to judge."""
        frame = frame_length(source.sample_rate, model)
        cells = max(2, round(_SEGMENT * model.spacing / CELL))
        size = CELL * frame * min(cells, source.samples // (CELL * frame))
        if size < 2 * CELL * frame:
            return None
        whole = source.samples // size
        most = min(_MOST, max(_VALUES // (size * source.channels), 4))
        count = min(whole, most, max(_FEWEST, round(_SHARE * whole)))
        samples = np.empty((count, size, source.channels), np.float32)
        for segment, start in zip(
            samples, np.linspace(0, source.samples - size, count), strict=True
        ):
            segment[:] = source.read(int(start), int(start) + size)
        return cls(samples, source.sample_rate, frame)

    def spectra(self, columns: Integer) -> Complex:
        """(segment, frame, mic, freq)."""
        return spectra_of(self.samples, columns, self.frame)

    def advance(self, columns: Integer, lag: int) -> None:
        """Move some channels earlier by so many samples, in place. Each segment wraps around."""
        self.samples[..., columns] = np.roll(self.samples[..., columns], -lag, axis=1)

    def lag(self, column: int, other: int) -> tuple[int, float]:
        """By how many samples a channel follows another, and their sign; (0, 1) if unrelated."""
        size = self.samples.shape[1]
        one, two = scipy.fft.rfft(self.samples[..., [column, other]].transpose(2, 0, 1), 2 * size)
        cross = one * two.conj()
        freqs = scipy.fft.rfftfreq(2 * size, 1 / self.sample_rate)
        cross *= ((freqs > 100) & (freqs < 3000)) / (np.abs(cross) + np.float32(1e-30))
        lags = np.arange(-size // 2, size // 2)
        gcc = scipy.fft.irfft(cross.sum(axis=0))[lags]
        best = np.abs(gcc).argmax()
        if not abs(gcc[best]) > 15 * np.median(np.abs(gcc)):
            return 0, 1.0
        sure = abs(gcc[best]) > 1.5 * (-np.sign(gcc[best]) * gcc).max()
        return int(lags[best]), float(np.sign(gcc[best])) if sure else 1.0
