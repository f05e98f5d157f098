"""What reaches the ears: the enhanced sound, some of the bare microphone, and a limiter.

The limiter has two ceilings. One is fixed. The other follows what the microphones hear, since a
superdirective beam turns one microphone's fault into a roar: 6 dB above the reference's peaks,
where those count as no less than the median microphone's and no more than twice that.
"""

import math
from collections.abc import Sequence

import numpy as np

from sshybrid.base.aliases import Integer, Real
from sshybrid.kernels.jit import kernel

_GLIDE = 0.01  # seconds: time constant of each of the two stages that smooth a change of mix
_RELEASE = 0.2  # of the limiter's gain, and of the peak levels
_FALL, _DIP = 0.06, 0.08  # from the start of a dip until it is 35 dB down, and until it rises

_GAIN, _BARE, _OUTPUT = range(3)  # the limiter's state; the last two are peak levels


class Mixer:
    """One stream's last stage. It adds no delay, and leaves a quiet enough signal untouched.

    Attributes
    ----------
    floor_db
        The share of the bare microphone in the mix, or None. The target is the same in both, so
        it keeps its level, and everything else is lowered by about this much at most.
    comparing
        Whether the bare microphone alone is heard.
    levels : (mic,)
        Recent peaks, with full scale at 1.
    """

    def __init__(self, rate: int, columns: Sequence[int], outputs: int, ceiling: float) -> None:
        self.floor_db: float | None = None
        self.comparing = False
        self.levels = np.zeros(len(columns))
        self._rate, self._columns, self._ceiling = rate, np.array(columns), ceiling
        self._bare = np.empty((0, outputs), np.float32)
        self._state = np.array([1.0, 0.0, 0.0])
        self._shares = np.array([[1.0, 0.0]] * 3)  # (wanted, eased and used; enhanced and bare)
        self._glide, self._release = (1 - math.exp(-1 / (t * rate)) for t in (_GLIDE, _RELEASE))
        self._allowed, self._seconds, self._dipped = 0.0, 0.0, -math.inf

    @property
    def output_level(self) -> float:
        """The output's recent peak."""
        return float(self._state[_OUTPUT])

    @property
    def gain(self) -> float:
        """The limiter's, up to 1."""
        return float(self._state[_GAIN])

    @property
    def delay(self) -> float:
        """The seconds by which what was mixed lags what was heard."""
        return len(self._bare) / self._rate

    @property
    def is_falling(self) -> bool:
        """Whether a `dip` has yet to reach silence."""
        return self._seconds < self._dipped + _FALL

    def dip(self) -> None:
        """Fall silent for a moment. At a low latency, a beam that jumps would click."""
        self._dipped = self._seconds

    def hear(self, block: Real, bare: Real) -> None:
        """Take what goes into the engine (samples, channels), and its references' part of it."""
        self._bare = np.concatenate([self._bare, bare])
        decay = (1 - self._release) ** len(block)
        self._allowed = _allow(block, self._columns, bare, decay, self.levels, self._state)

    def mix(self, enhanced: Real) -> Real:
        """The next (samples, output), from as many of the engine's."""
        bare, self._bare = self._bare[: len(enhanced)], self._bare[len(enhanced) :]
        floor_db = 0 if self.comparing else self.floor_db
        share = 0 if floor_db is None else 10 ** (floor_db / 20)
        dipping = self._seconds < self._dipped + _DIP
        self._shares[0] = (0, 0) if dipping else (1 - share, share)
        self._seconds += len(enhanced) / self._rate
        output, ceiling = np.empty_like(bare), min(self._allowed, self._ceiling)
        _mix(enhanced, bare, self._shares, ceiling, self._glide, self._release, self._state, output)
        return output


@kernel("f8(f4[:, :], i8[::1], f4[:, :], f8, f8[::1], f8[::1])")
def _allow(
    block: Real, columns: Integer, bare: Real, decay: float, levels: Real, state: Real
) -> float:
    """Update the peak levels, and return the ceiling that follows from them."""
    for q in range(len(levels)):
        levels[q] = levels[q] * decay if levels[q] > 1e-12 else 0
        for sample in block[:, columns[q]]:
            if levels[q] < abs(sample) < np.inf:
                levels[q] = min(abs(float(sample)), 1.0)
    state[_BARE] *= decay
    for sample in bare.flat:
        state[_BARE] = max(float(state[_BARE]), min(abs(float(sample)), 1.0))
    alive = np.sort(levels[levels > 0])
    median = alive[len(alive) // 2] if len(alive) else 0.0
    return 2 * min(max(state[_BARE], median), 2 * median)


@kernel("void(f4[:, :], f4[:, :], f8[:, ::1], f8, f8, f8, f8[::1], f4[:, :])")
def _mix(
    enhanced: Real,
    bare: Real,
    shares: Real,
    ceiling: float,
    glide: float,
    release: float,
    state: Real,
    output: Real,
) -> None:
    gain, level, wanted, eased, used = state[_GAIN], state[_OUTPUT], shares[0], shares[1], shares[2]
    for i in range(len(output)):
        for k in range(2):
            eased[k] += glide * (wanted[k] - eased[k])
            used[k] += glide * (eased[k] - used[k])
        peak = 0.0
        for r in range(output.shape[1]):
            sample = np.float32(used[0] * enhanced[i, r] + used[1] * bare[i, r])
            output[i, r] = sample if np.isfinite(sample) else 0
            peak = max(peak, abs(output[i, r]))
        gain += release * (1 - gain)
        if gain * peak > ceiling:
            gain = ceiling / peak
        for r in range(output.shape[1]):  # one gain for both ears keeps the direction
            output[i, r] *= gain
        level = max(level * (1 - release), gain * peak)
    for k in range(2):
        if abs(used[k] - wanted[k]) + abs(eased[k] - wanted[k]) < 1e-9:  # denormals are slow
            eased[k] = used[k] = wanted[k]
    state[_GAIN], state[_OUTPUT] = gain, level if level > 1e-12 else 0
