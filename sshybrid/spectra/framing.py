"""The frames and frequency bins that responses, dictionaries and the engine all share."""

import numbers

from sshybrid.base import limits
from sshybrid.errors import InputError

WINDOW = 0.016
"""The default STFT window in seconds. The hop is always half the window."""

_LEAST_LATENCY = 0.002


def check_rate(sample_rate: float) -> int:
    """A sample rate as a whole number of hertz."""
    if not (
        isinstance(sample_rate, numbers.Real)
        and 1000 <= sample_rate <= limits.SAMPLE_RATE
        and sample_rate == int(sample_rate)
    ):
        raise InputError(
            f"A sample rate of {sample_rate!r} is not possible. Give a whole number of hertz "
            f"from 1000 to {limits.SAMPLE_RATE}, such as 16000."
        )
    return int(sample_rate)


def hop_length(sample_rate: int, window: float = WINDOW) -> int:
    """The samples in half a window."""
    if not 4 / sample_rate <= window <= 1:
        raise InputError(
            f"A window of {window} s is not possible. Give it in seconds, from 4 samples to 1 s; "
            f"the default is {WINDOW}."
        )
    return round(sample_rate * window / 2)


def check_latency(latency: float | None) -> None:
    """Refuse a latency that is too short, or surely not in seconds."""
    if latency is not None and not (
        isinstance(latency, numbers.Real) and _LEAST_LATENCY <= latency < 1
    ):
        raise InputError(
            f"A latency of {latency!r} s is not possible. Give {_LEAST_LATENCY} s or more and "
            "under 1 s, as in latency=0.005 or --latency-ms 5."
        )
