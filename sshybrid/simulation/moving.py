"""Render any motion: a source that walks, and a head that turns about two axes.

Impulse responses are made at moments along the way, and the output fades from each to the next.
The direct sound's delay changes continuously, so it has its Doppler shift.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy.fft
from scipy.ndimage import map_coordinates, uniform_filter1d
from scipy.signal import resample_poly

from sshybrid.acoustics.free_field import SPEED_OF_SOUND
from sshybrid.base.aliases import Integer, Real
from sshybrid.simulation.motion import Head, Route
from sshybrid.simulation.render import Renderer
from sshybrid.simulation.room import Images

_DIRECT_DEGREES, _REFLECTED_DEGREES, _METRES = 1, 6, 0.1  # between one response and the next
_OVERSAMPLING = 4


@dataclass(frozen=True)
class Movement:
    """One source and the array, in motion. Signals end with `head`, and may start earlier."""

    renderer: Renderer
    head: Head
    listener: Real
    route: Route

    def direct(self, signal: Real) -> Real:
        """The direct path (samples, mic)."""
        ticks, rate = self._ticks(), self.renderer.responses.rate
        offset = self._offset(ticks / rate)
        for _ in range(2):  # what arrives now left from where the source then was
            offset = self._offset(ticks / rate - np.linalg.norm(offset, axis=1) / SPEED_OF_SOUND)
        distance = np.linalg.norm(offset, axis=1)
        seen = self.head.sees(offset, ticks) / distance[:, None]
        turned = np.rad2deg(_steps(seen)) / _DIRECT_DEGREES
        keys = _keys(turned + _steps(distance[:, None]) / _METRES)

        samples, lead = len(self.head.yaw), self.renderer.responses.lead
        now = np.arange(samples - len(signal), samples + lead)
        far = np.interp(now, ticks, distance)
        arriving = _read_at(signal, now - now[0] - far / SPEED_OF_SOUND * rate) / far
        near = self.renderer.near_field
        responses = (
            response
            for part in np.array_split(keys, len(keys) // 256 + 1)
            for response in self.renderer.responses(seen[part], 0, distance[part] if near else None)
        )
        output = np.zeros((samples, self.renderer.responses.mics), np.float32)
        for span, fade, heard in self._pieces(arriving, ticks[keys], responses):
            output[span] += fade * heard
        return output

    def reflected(self, signal: Real, images: Callable[[Real], Images], signs: Real) -> Real:
        """The reverberation (samples, mic), given the images of a source at any position."""
        ticks, rate = self._ticks(), self.renderer.responses.rate
        places = self.route.at(ticks / rate)
        angles = np.stack([a[ticks] for a in (self.head.yaw, self.head.pitch) if a is not None], 1)
        keys = _keys(np.hypot(_steps(angles) / _REFLECTED_DEGREES, _steps(places) / _METRES))
        fixed = None if self.route.moves else images(places[0])

        def response(key: int) -> Real:
            there = fixed or images(places[key])
            seen = Images(self.head.sees(there.offset, ticks[key]), *there[1:])
            return self.renderer.reflected_responses(seen, np.zeros(1), signs)[0]

        samples = len(self.head.yaw)
        strides = np.minimum(_steps(places[keys]) / _METRES, 1)
        stride = np.repeat(np.append(strides, 0), np.diff(ticks[keys], append=samples))[:, None]
        output, lost = np.zeros((2, samples, self.renderer.responses.mics), np.float32)
        signal = np.pad(signal, (0, self.renderer.responses.lead))
        for span, fade, heard in self._pieces(signal, ticks[keys], map(response, keys)):
            output[span] += fade * heard
            lost[span] += stride[span] * (np.sin(np.pi / 2 * fade) - fade) * heard
        # Reverberation from places d apart has the coherence sinc(2fd/c), a moving average's
        # response. What is not coherent must fade with constant power, or its level would dip.
        width = 2 * round(_METRES / SPEED_OF_SOUND * rate) + 1
        return output + lost - uniform_filter1d(lost, width, axis=0)

    def _offset(self, time: Real) -> Real:
        return self.route.at(time) - self.listener

    def _ticks(self) -> Integer:
        """The samples, a millisecond apart, at which the motion is looked at."""
        last = len(self.head.yaw) - 1
        return np.append(np.arange(0, last, max(self.renderer.responses.rate // 1000, 1)), last)

    def _pieces(
        self, signal: Real, moments: Integer, responses: Iterable[Real]
    ) -> Iterator[tuple[slice, Real, Real]]:
        """For each response: the samples that it is heard in, its weight there, and its output.

        The signal runs on past the end by the responses' lead.
        """
        early = len(signal) - len(self.head.yaw)
        signal = signal.astype(np.float32)
        for k, response in enumerate(responses):
            near = moments[max(k - 1, 0) : k + 2]
            start, stop = near[0], near[-1] + 1
            fade = np.interp(np.arange(start, stop), near, near == moments[k]).astype(np.float32)
            part = signal[max(early + start - len(response) + 1, 0) : early + stop]
            size = scipy.fft.next_fast_len(stop - start + len(response), real=True)
            spectrum = scipy.fft.rfft(response.T, size) * scipy.fft.rfft(part, size)
            heard = scipy.fft.irfft(spectrum, size)[:, len(part) - (stop - start) : len(part)]
            yield slice(start, stop), fade[:, None], heard.T


def _steps(points: Real) -> Real:
    """The distance from each of points (time, axis) to the next."""
    return np.linalg.norm(np.diff(points, axis=0), axis=1)


def _keys(steps: Real) -> Integer:
    """The ends, each tick at which the steps add up to another 1, and each start and stop."""
    whole = np.diff(np.floor(np.cumsum(steps)), prepend=0) > 0
    changes = np.diff(steps > 1e-9, append=False)
    return np.unique([0, *(np.flatnonzero(whole | changes) + 1), len(steps)])


def _read_at(signal: Real, samples: Real) -> Real:
    """A signal between its samples; it is zero outside them."""
    dense = resample_poly(signal.astype(np.float32), _OVERSAMPLING, 1, window=("kaiser", 7))
    return map_coordinates(dense, [samples * _OVERSAMPLING], mode="grid-constant")
