"""Cut a long stream into stretches with margins, for work that looks back and ahead."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from sshybrid.base.aliases import Real


class Stretch(NamedTuple):
    """Part of a stream. Its `own` parts, one after another, are the whole stream."""

    signal: Real  # (samples, channels), with the margins
    first: int  # the index in the stream of the signal's first sample
    own: slice  # of the signal


def stretch_count(samples: int, size: int) -> int:
    """How many stretches of about this size a stream makes."""
    return max(1, round(samples / size))


def stretches(
    blocks: Iterable[Real], samples: int, size: int, before: int, after: int
) -> Iterator[Stretch]:
    """Equal stretches of a stream of `samples`, with margins as far as the stream reaches."""
    count, pending = stretch_count(samples, size), iter(blocks)
    held: list[Real] = []
    first = 0  # of what is held
    for number in range(count):
        start, stop = number * samples // count, (number + 1) * samples // count
        while first + sum(map(len, held)) < min(stop + after, samples):
            held.append(next(pending))
        signal = held[0] if len(held) == 1 else np.concatenate(held)
        yield Stretch(signal[: stop + after - first], first, slice(start - first, stop - first))
        spent = max(stop - before - first, 0)
        held, first = [signal[spent:]], first + spent
