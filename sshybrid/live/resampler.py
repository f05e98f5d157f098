"""Resampling with under 2 ms of delay, at a ratio that may change. soxr holds back 5 to 60 ms.

Each output sample is the input under a Kaiser-windowed sinc, read from a table. The response is
flat to 80% of the lower Nyquist frequency. At a ratio of 1 the samples pass unchanged.
"""

import math

import numpy as np

from sshybrid.base.aliases import Real
from sshybrid.kernels.jit import kernel

_ZEROS = 12  # of the sinc, on either side
_BETA = 7.0
_PHASES = 256  # rows of the table for each input sample; between rows it is linear


class Resampler:
    """One stream's resampler. Its output is aligned with its input, and comes as soon as it can.

    Attributes
    ----------
    speed
        Above 1, the input is used up faster than the two rates say.
    delay
        Seconds of input that are held back.
    """

    def __init__(self, rate: int, new_rate: int, channels: int) -> None:
        self._step, self.speed = rate / new_rate, 1.0
        stretch = max(self._step, 1)
        reach = math.ceil(_ZEROS * stretch)
        x = (np.arange(1 - reach, reach + 1) - np.arange(_PHASES + 1)[:, None] / _PHASES) / stretch
        window = np.i0(_BETA * np.sqrt(np.maximum(1 - (x / _ZEROS) ** 2, 0))) / np.i0(_BETA)
        self._table = (np.sinc(x) * window * (np.abs(x) < _ZEROS) / stretch).round(12).astype("f4")
        self._past = np.zeros((2 * reach - 1, channels), np.float32)
        self._position = float(reach)
        self.delay = reach / rate

    def __call__(self, block: Real) -> Real:
        """The (samples, channels) that this block completes."""
        step = self._step * self.speed
        count = max(math.ceil((len(block) - self._position) / step - 1e-6), 0)
        samples = np.concatenate([self._past, block], dtype=np.float32)
        output = np.empty((count, samples.shape[1]), np.float32)
        _interpolate(samples, self._table, self._position, step, output)
        self._past = samples[len(block) :]
        self._position = max(self._position + count * step - len(block), 0)
        return output


@kernel("void(f4[:, ::1], f4[:, ::1], f8, f8, f4[:, ::1])", fastmath={"reassoc", "contract"})
def _interpolate(samples: Real, table: Real, position: float, step: float, output: Real) -> None:
    taps, rows = np.empty(table.shape[1], np.float32), samples.T.copy()
    for i in range(len(output)):
        first = int(position + i * step)
        phase = (position + i * step - first) * _PHASES
        below, above, share = table[int(phase)], table[int(phase) + 1], np.float32(phase % 1)
        for k in range(len(taps)):
            taps[k] = below[k] + share * (above[k] - below[k])
        for channel in range(len(rows)):
            run, total = rows[channel, first:], np.float32(0)
            for k in range(len(taps)):
                total += taps[k] * run[k]
            output[i, channel] = total
