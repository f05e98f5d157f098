"""Keep the delay between two devices constant, though each has its own clock.

What waits in the input's buffer plus what waits in the output's does not depend on when our
thread runs, only on the clocks. A critically damped PI loop holds that sum at its first value.
"""

import math

_ROUND = 0.5  # seconds over which the queue is averaged
_GAIN = 0.2  # per second: a difference of 100 ppm moves the delay by 0.4 ms at most
_MOST = 0.002  # 3.5 cents of pitch


class Drift:
    """The loop's state.

    Attributes
    ----------
    speed
        For the output's `Resampler`.
    offset
        How much faster the input's clock is than the output's, as a fraction.
    queued
        Seconds in both buffers, averaged over the last round.
    least_waiting
        The fewest seconds in the input's buffer during the last round.
    """

    def __init__(self) -> None:
        self.speed, self.offset, self.queued = 1.0, 0.0, 0.0
        self.restart()

    def restart(self) -> None:
        """The buffers were refilled. Take their level anew, but remember the clocks."""
        self.speed, self.least_waiting = 1 + self.offset, 0.0
        self._wanted: float | None = None
        self._seconds, self._sum, self._least = 0.0, 0.0, math.inf

    def note(self, seconds: float, waiting: float, unplayed: float) -> None:
        """After a block this long, the input's and the output's buffers hold so many seconds."""
        self._seconds += seconds
        self._sum += seconds * (waiting + unplayed)
        self._least = min(self._least, waiting)
        if self._seconds < _ROUND:
            return
        self.queued, self.least_waiting = self._sum / self._seconds, self._least
        self._wanted = self.queued if self._wanted is None else self._wanted
        error = self.queued - self._wanted
        self.offset = _bounded(self.offset + _GAIN**2 / 4 * error * self._seconds)
        self.speed = 1 + _bounded(self.offset + _GAIN * error)
        self._seconds, self._sum, self._least = 0.0, 0.0, math.inf


def _bounded(fraction: float) -> float:
    return min(max(fraction, -_MOST), _MOST)
