"""Low latency under the same long window: interleaved streams of frames, and short synthesis.

The analysis window keeps its length, and so the bins their resolution, but leans towards the
newest samples. Only a short stretch near its end is resynthesised, so frames must come more
often. They are dealt in turn to a few *streams*, each with frames half a window apart, which is
what trackers and post-filters are made for.
"""

import math

import numpy as np
import scipy.fft

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.kernels.jit import kernel
from sshybrid.spectra.signals import LARGEST

# Shares of the latency. A beam's filter rings before as well as after, so needs samples to spare.
_HOP, _SPARE, _FALL = 0.4, 0.4, 0.8


class Interleaving:
    """The frames and windows for a latency, in samples, below that of a window of 2 × `half`.

    Attributes
    ----------
    streams
        Frame n belongs to stream n % streams. The last stream's frames end with the usual ones.
    analysis : (sample,)
    synthesis : (stream, latency + 1)
        For the last samples of a frame.
    """

    def __init__(self, half: int, latency: int) -> None:
        self.half, self.latency = half, latency
        self.streams = math.ceil(half / max(1, math.ceil(_HOP * latency)))
        hops = np.diff(self.ends(0, self.streams + 1))
        self.hop = int(hops.max())
        fall = min(max(1, round(_FALL * latency)), half)
        self.analysis = np.r_[_rise(2 * half - fall), _rise(fall)[::-1]].astype(np.float32)
        # The hops tile time, so smoothing each alike leaves their sum at 1.
        steps = max(1, latency + 2 - self.hop - round(_SPARE * latency))
        fade = np.sin(np.pi * (np.arange(steps) + 0.5) / steps)
        self.synthesis = np.zeros((self.streams, latency + 1), np.float32)
        for window, hop in zip(self.synthesis, hops, strict=True):
            window[: hop + steps - 1] = np.convolve(np.ones(hop), fade / fade.sum())
        self.synthesis /= self.analysis[-latency - 1 :]

    def ends(self, first: int, count: int) -> Integer:
        """How many samples have arrived when each of a run of frames is complete."""
        return np.arange(first + 1, first + count + 1) * self.half // self.streams


def _rise(samples: int) -> Real:
    return np.sin(np.pi / 2 * (np.arange(samples) + 0.5) / samples)


class InterleavedFramer:
    """As `Framer`, for all streams' frames in order of time."""

    def __init__(self, layout: Interleaving, mics: int) -> None:
        self.unusable = 0
        self._layout, self._samples, self._frames = layout, 0, 0
        self._past = np.zeros((mics, 2 * layout.half), np.float32)

    def push(self, block: Real, columns: Integer) -> Real:
        """The frames (frame, mic, sample) that these columns of a block complete."""
        layout, samples = self._layout, self._samples + len(block)
        count = ((samples + 1) * layout.streams - 1) // layout.half - self._frames
        frames = np.empty((count, *self._past.shape), np.float32)
        ends = layout.ends(self._frames, count) - self._samples
        block = np.ascontiguousarray(block, np.float32)
        self.unusable += _cut(block, columns, ends, layout.analysis, self._past, frames)
        self._samples, self._frames = samples, self._frames + count
        return frames


class InterleavedAdder:
    """As `OverlapAdder`, for an `InterleavedFramer`'s frames."""

    def __init__(self, layout: Interleaving, outputs: int) -> None:
        self._layout, self._frames = layout, 0
        self._tail = np.zeros((layout.latency + 1, outputs), np.float32)

    def add(self, spectra: Complex) -> Real | None:
        """The (samples, output) that spectra (frame, output, freq) complete; None if not finite."""
        first, ends = self._frames, self._layout.ends(self._frames, len(spectra) + 1)
        ready, length = ends[-1] - ends[0], len(self._tail)
        samples = np.zeros((ready + length, self._tail.shape[1]), np.float32)
        samples[:length] = self._tail
        finite = _overlap(scipy.fft.irfft(spectra), first, ends, self._layout.synthesis, samples)
        self._frames, self._tail = first + len(spectra), samples[ready:]
        return samples[max(length - ends[0], 0) : ready] if finite else None


@kernel("i8(Array(f4, 2, 'C', True), i8[::1], i8[::1], f4[::1], f4[:, ::1], f4[:, :, ::1])")
def _cut(
    block: Real, columns: Integer, ends: Integer, window: Real, past: Real, frames: Real
) -> int:
    size, unusable = len(window), 0
    signal = np.empty(size + len(block), np.float32)
    for q in range(len(columns)):
        for i in range(size):
            signal[i] = past[q, i]
        for i in range(len(block)):
            usable = abs(block[i, columns[q]]) <= np.float32(LARGEST)
            signal[size + i] = block[i, columns[q]] if usable else np.float32(0)
            unusable += not usable
        for t in range(len(ends)):
            stretch = signal[ends[t] :]
            for i in range(size):
                frames[t, q, i] = stretch[i] * window[i]
        stretch = signal[len(block) :]
        for i in range(size):
            past[q, i] = stretch[i]
    return unusable


@kernel("b1(f4[:, :, ::1], i8, i8[::1], f4[:, ::1], f4[:, ::1])")
def _overlap(frames: Real, first: int, ends: Integer, windows: Real, samples: Real) -> bool:
    streams, length = windows.shape
    finite = True
    for t in range(len(frames)):
        window, run = windows[(first + t) % streams], samples[ends[t] - ends[0] :]
        for r in range(frames.shape[1]):
            newest = frames[t, r, -length:]
            finite &= np.isfinite(newest[0])  # one bad bin spoils every sample
            for i in range(length):
                run[i, r] += newest[i] * window[i]
    return finite
