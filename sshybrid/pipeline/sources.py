"""Where sound comes from: memory, files (`io.audio.Recording`), a pipe or a sound card."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np

from sshybrid.base.aliases import Real
from sshybrid.io.audio import Recording
from sshybrid.microphones.repaired import Repaired

_EXCERPT_SECONDS = 60


@dataclass(frozen=True)
class InMemory:
    """A checked signal (samples, channels), read as a `Recording` is."""

    signal: Real
    sample_rate: int

    @property
    def samples(self) -> int:
        return len(self.signal)

    @property
    def channels(self) -> int:
        return self.signal.shape[1]

    def blocks(self) -> Iterator[Real]:
        yield self.signal

    def read(self, first: int, stop: int) -> Real:
        return self.signal[first:stop]


class Endless(Protocol):
    """A source that is read once, as it comes: an `io.pcm.Pipe` or a `live.session.Session`."""

    sample_rate: int
    channels: int

    def blocks(self) -> Iterator[Real]: ...


Finite: TypeAlias = InMemory | Recording | Repaired
"""A source that can be read more than once."""

Source: TypeAlias = Finite | Endless
"""Each has a `sample_rate`, a number of `channels`, and `blocks()` of (samples, channels)."""


def excerpt_of(source: Finite) -> Real:
    """Up to a minute, in seconds from all over the source."""
    rate = source.sample_rate
    seconds = -(-source.samples // rate)
    chosen = np.linspace(0, seconds - 1, min(seconds, _EXCERPT_SECONDS)).round().astype(int)
    return np.concatenate([source.read(i * rate, (i + 1) * rate) for i in chosen.tolist()])
