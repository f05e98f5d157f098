"""Render sound through an array's own responses, while the array turns.

Each reflection is a plane wave at the array's origin. Impulse responses are made for yaws a few
degrees apart, and the output fades between the two on either side of the present yaw.
"""

import math
from typing import Any

import numpy as np
import scipy.fft

from sshybrid.acoustics.free_field import SPEED_OF_SOUND
from sshybrid.acoustics.impulse import ImpulseResponses
from sshybrid.base.aliases import Integer, Real
from sshybrid.geometry.directions import to_angles, to_vectors
from sshybrid.kernels.jit import kernel
from sshybrid.simulation.colour import join_bands
from sshybrid.simulation.room import Images

_AZIMUTH_STEP, _ELEVATION_STEP = 3, 4.5  # of the responses that reflections are looked up in
_DIRECT_YAW_STEP, _REFLECTED_YAW_STEP = 1, 2 * _AZIMUTH_STEP
_EARLY = 0.06  # seconds after the direct sound in which arrivals keep their exact delays
_SINC = np.arange(-9, 11)


class Renderer:
    """One array in one motion.

    Parameters
    ----------
    yaw : (samples,)
        The azimuth that the array faces. Signals end with it, and may start earlier.
    near_field
        Whether direct sound is a spherical wave, not a plane one.
    """

    def __init__(self, responses: ImpulseResponses, yaw: Real, near_field: bool = False) -> None:
        self.near_field = near_field
        self.responses, self._rate, self._yaw = responses, responses.rate, yaw
        self._table: Real | None = None

    def direct(self, signal: Real, offset: Real) -> Real:
        """The direct path (samples, mic) from a source at this offset from the array."""
        yaws = self._yaws(_DIRECT_YAW_STEP)
        return self._convolve(signal, self.direct_responses(offset, yaws), yaws)

    def reflected(self, signal: Real, images: Images, rng: np.random.Generator) -> Real:
        """The reverberation (samples, mic) of a source."""
        yaws = self._yaws(_REFLECTED_YAW_STEP)
        signs = self.draw_signs(images, rng)
        return self._convolve(signal, self.reflected_responses(images, yaws, signs), yaws)

    def draw_signs(self, images: Images, rng: np.random.Generator) -> Real:
        """A random sign for each late image, so that thousands do not pile up at 0 Hz."""
        late = ~self._arrivals(images)[1]
        signs = np.ones(len(late))
        signs[late] = rng.choice([-1, 1], late.sum())
        return signs

    def attached(self, signal: Real, offset: Real, near_field: bool) -> Real:
        """The direct path (samples, mic) from a source that turns with the array."""
        ahead = np.zeros(1)
        return self._convolve(signal, self._direct(offset, ahead, near_field), ahead)

    def direct_responses(self, offset: Real, yaws: Real) -> Real:
        """(yaw, sample, mic), from the source's exact direction."""
        return self._direct(offset, yaws, self.near_field)

    def reflected_responses(self, images: Images, yaws: Real, signs: Real) -> Real:
        """(yaw, sample, mic), for yaws that differ from the first by whole steps of the table."""
        if self._table is None:
            rings = np.arange(-90, 90.1, _ELEVATION_STEP)[:, None]
            grid = to_vectors(np.arange(0, 360, _AZIMUTH_STEP), rings)
            parts = [self.responses(part.reshape(-1, 3)) for part in np.array_split(grid, 6)]
            self._table = np.ascontiguousarray(np.concatenate(parts).reshape(*grid.shape[:2], -1))
        azimuth, elevation = to_angles(images.offset)
        image, start, amplitude = _impulses(*self._arrivals(images), images.amplitude, signs)
        ring = np.rint((elevation + 90) / _ELEVATION_STEP).astype(int)[image]
        meridian = np.rint((azimuth - yaws[0]) / _AZIMUTH_STEP).astype(int)[image]
        mics = self.responses.mics
        shape = (start.max() + self.responses.taps, mics)
        colours = [1] if images.colour is None else images.colour.T.astype(np.float32)[:, image]
        responses = np.empty((len(yaws), *shape), np.float32)
        for response, yaw in zip(responses, yaws, strict=True):
            turned = (meridian - round((yaw - yaws[0]) / _AZIMUTH_STEP)) % self._table.shape[1]
            bands = np.zeros((len(colours), *shape), np.float32)
            for band, gain in zip(bands, colours, strict=True):
                _accumulate(self._table, ring, turned, start * mics, amplitude * gain, band.ravel())
            response[:] = bands[0] if len(bands) == 1 else join_bands(bands.mT, self._rate).T
        return responses

    def _direct(self, offset: Real, yaws: Real, near_field: bool) -> Real:
        azimuth, elevation = to_angles(offset)
        distance = float(np.linalg.norm(offset))
        whole, fraction = divmod(distance / SPEED_OF_SOUND * self._rate, 1)
        vectors, reach = to_vectors(azimuth - yaws, elevation), distance if near_field else None
        responses = self.responses(vectors, fraction, reach) / distance
        return np.pad(responses, ((0, 0), (int(whole), 0), (0, 0)))

    def _arrivals(self, images: Images) -> tuple[Real, np.ndarray]:
        """Each image's delay in samples, and whether it is early."""
        delay = np.linalg.norm(images.offset, axis=1) / SPEED_OF_SOUND * self._rate
        return delay, delay < delay.min() + _EARLY * self._rate

    def _yaws(self, step: float) -> Real:
        return self._yaw.min() + step * np.arange(math.ceil(np.ptp(self._yaw) / step) + 1.0)

    def _convolve(self, signal: Real, responses: Real, yaws: Real) -> Real:
        """Overlap-save, with just the responses that each block's yaws need."""
        taps, samples = responses.shape[1], len(self._yaw)
        size = scipy.fft.next_fast_len(max(2 * taps, 2048), real=True)
        step = size - taps + 1
        spectra = scipy.fft.rfft(np.ascontiguousarray(responses.swapaxes(1, 2)), size)
        padded = np.pad(signal.astype(np.float32), (taps - 1, size + self.responses.lead))
        padded = padded[len(signal) - samples + self.responses.lead :]
        place = np.interp(self._yaw, yaws, np.arange(len(yaws))).astype(np.float32)
        output = np.zeros((responses.shape[2], samples), np.float32)
        for start in range(0, samples, step):
            here = place[start : start + step]
            block = scipy.fft.rfft(padded[start : start + size])
            for k in range(int(here.min()), math.ceil(here.max()) + 1):
                heard = scipy.fft.irfft(spectra[k] * block, size)[:, taps - 1 :][:, : len(here)]
                output[:, start : start + step] += np.maximum(1 - np.abs(here - k), 0) * heard
        return output.T


def _impulses(
    delay: Real, is_early: np.ndarray, amplitude: Real, signs: Real
) -> tuple[Integer, Integer, Real]:
    """The image, sample and amplitude of impulses that stand for the arrivals.

    An early arrival becomes a windowed sinc. A late one moves to the nearest sample, at all
    microphones alike, and takes its sign.
    """
    first, late = np.flatnonzero(is_early), np.flatnonzero(~is_early)
    taps = delay[first, None].astype(int) + _SINC
    x = taps - delay[first, None]
    sincs = amplitude[first, None] * np.sinc(x) * np.cos(np.pi * x / len(_SINC)) ** 2
    image = np.concatenate([np.repeat(first, len(_SINC)), late])
    start = np.concatenate([taps.ravel(), np.rint(delay[late]).astype(int)])
    values = np.concatenate([sincs.ravel(), amplitude[late] * signs[late]])
    causal = start >= 0
    return image[causal], start[causal], values[causal].astype(np.float32)


@kernel("void(f4[:, :, ::1], i8[::1], i8[::1], i8[::1], f4[::1], f4[::1])", fastmath=True)
def _accumulate(table: Any, ring: Any, meridian: Any, start: Any, amplitude: Any, out: Any) -> None:
    for i in range(len(start)):
        response, target, gain = table[ring[i], meridian[i]], out[start[i] :], amplitude[i]
        for n in range(len(response)):
            target[n] += gain * response[n]
