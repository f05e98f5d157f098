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

_EASED, _SHARE, _GAIN, _BARE, _OUTPUT = range(5)  # the state; the last two are peak levels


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
        self._state = np.array([0.0, 0.0, 1.0, 0.0, 0.0])
        self._glide, self._release = (1 - math.exp(-1 / (t * rate)) for t in (_GLIDE, _RELEASE))
        self._allowed = 0.0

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
        output, ceiling = np.empty_like(bare), min(self._allowed, self._ceiling)
        _mix(enhanced, bare, share, ceiling, self._glide, self._release, self._state, output)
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
        state[_BARE] = max(state[_BARE], min(abs(sample), 1))
    alive = np.sort(levels[levels > 0])
    median = alive[len(alive) // 2] if len(alive) else 0.0
    return 2 * min(max(state[_BARE], median), 2 * median)


@kernel("void(f4[:, :], f4[:, :], f8, f8, f8, f8, f8[::1], f4[:, :])")
def _mix(
    enhanced: Real,
    bare: Real,
    wanted: float,
    ceiling: float,
    glide: float,
    release: float,
    state: Real,
    output: Real,
) -> None:
    eased, share, gain, level = state[_EASED], state[_SHARE], state[_GAIN], state[_OUTPUT]
    for i in range(len(output)):
        eased += glide * (wanted - eased)
        share += glide * (eased - share)
        peak = 0.0
        for r in range(output.shape[1]):
            sample = np.float32((1 - share) * enhanced[i, r] + share * bare[i, r])
            output[i, r] = sample if np.isfinite(sample) else 0
            peak = max(peak, abs(output[i, r]))
        gain += release * (1 - gain)
        if gain * peak > ceiling:
            gain = ceiling / peak
        for r in range(output.shape[1]):  # one gain for both ears keeps the direction
            output[i, r] *= gain
        level = max(level * (1 - release), gain * peak)
    if abs(share - wanted) + abs(eased - wanted) < 1e-9:  # before they become denormal, and slow
        eased = share = wanted
    state[_EASED], state[_SHARE], state[_GAIN] = eased, share, gain
    state[_OUTPUT] = level if level > 1e-12 else 0
