"""The directions in which talkers are sought: the whole sphere, less exact mirror images."""

import numpy as np
import xarray as xr
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from sshybrid.acoustics.channels import Wiring
from sshybrid.acoustics.worn import is_worn
from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.diarization.parameters import PROPOSAL
from sshybrid.dictionary.dictionary import grid_of
from sshybrid.geometry.directions import nearest
from sshybrid.io.audio import resample
from sshybrid.localization.srp import unambiguous
from sshybrid.spectra.stft import analysed

HOP = 0.016
"""The seconds from one frame to the next. Frames are twice as long."""

_BAND = (180, 6000)  # hertz
# A wide array's unlikeness levels off within a few degrees, at about 1/2 for a pair, and then says
# nothing of the angle. This is half of that.
_UNRELATED = 0.25


class SearchSpace:
    """An array's responses at the frequencies of the analysis.

    Attributes
    ----------
    axes : (axis, xyz)
        The array's own, in which detections are given. It may turn about the last.
    spacing
        The degrees that a search of this array must resolve: under 6 if it is wide.
    freqs : (freq,)
    vectors : (direction, xyz)
    responses : (freq, mic, direction)
    diffuse : (freq, mic, mic2)
        The covariance of isotropic noise, with about 1 on the diagonal, which is loaded.
    prior : (direction,)
        1, but less above, below and behind a worn array, which may not tell these from ahead.
    """

    def __init__(
        self, atf: xr.DataArray, rate: int, axes: Real | None = None, spacing: float = 6
    ) -> None:
        self.axes, self.spacing = np.eye(3) if axes is None else axes, spacing
        self._wiring, self._rate, self._own_rate = Wiring.of(atf), rate, atf.attrs["sample_rate"]
        self._hop = round(HOP * self._own_rate)
        freqs = np.fft.rfftfreq(2 * self._hop, 1 / self._own_rate)
        top = min(_BAND[1], 0.47 * min(rate, self._own_rate))
        self._bins = slice(*np.searchsorted(freqs, [_BAND[0], top]))
        self.freqs = freqs[self._bins]

        below, part = np.divmod(self.freqs / float(atf.freq[1]), 1)
        below, part = below.astype(int), part.astype(np.float32)[:, None, None]
        kept = _thinned(grid_of(atf), np.flatnonzero(unambiguous(atf)), spacing)
        self.vectors, known = grid_of(atf)[kept], atf.values[: below[-1] + 2].astype(np.complex64)
        few = slice(None, None, 1 + known.shape[2] // 2000)  # of a fine grid, for the diffuse field

        def between_bins(values: Complex) -> Complex:
            return (1 - part) * values[below] + part * values[below + 1]

        self.responses, responses = between_bins(known.take(kept, 2)), between_bins(known[..., few])
        weighted = responses * atf.weight.values[few].astype(np.float32)
        diffuse = unit_trace(weighted @ responses.conj().swapaxes(1, 2))
        doubt = np.diag(atf.uncertainty.values)
        self.diffuse = diffuse * (1 + doubt) + PROPOSAL.loading * np.eye(len(doubt))
        x, _, z = self.axes @ self.vectors.T
        self.prior = 1 - is_worn(atf) * (PROPOSAL.level_bias * z**2 + PROPOSAL.front_bias * (x < 0))

        self._turned: dict[float, Integer] = {}

        sample = slice(8, None, len(self.freqs) // 16)
        self._sample = unit(inverse_root(self.diffuse[sample]) @ self.responses[sample])
        probes = np.arange(0, len(kept), len(kept) // 60 + 1)
        arcs = arc(self.vectors[probes], self.vectors)
        steps = np.where((arcs > 4) & (arcs < 16), self.unlikeness(probes) / (arcs + 1e-9) ** 2, 0)
        self._per_square_degree = float(np.median(steps.max(axis=1))) or 1e-9

    def spectra(self, signal: Real) -> Complex:
        """The STFT (freq, frame, mic) of part of the recording, scaled to a mean square of 1."""
        signal = signal[:, self._wiring.columns(signal.shape)]
        level = float(np.sqrt(np.mean(np.square(signal, dtype=float)))) or 1
        signal = resample((signal / level).astype(np.float32), self._rate, self._own_rate)
        signal = np.pad(signal, ((0, max(self._own_rate // 2 - len(signal), 0)), (0, 0)))
        spectra = analysed(signal, self._hop, whole=False)
        return np.ascontiguousarray(spectra[..., self._bins].transpose(2, 0, 1))

    def unlikeness(self, these: Integer, those: Integer | slice = slice(None)) -> Real:
        """The squared sine between whitened responses (these, those), averaged over frequency."""
        alike = sum(squared(h[:, these].conj().T @ h[:, those]) for h in self._sample)
        return np.maximum(1 - alike / len(self._sample), 0)

    def apart(self, these: Real, those: Real) -> Real:
        """The degrees between vectors (these, those), as far as the array can tell them apart.

        That is their arc; or, if less, the arc that changes the responses as much where the array
        resolves well. So mirror images are close, as are directions near the end of a line.
        """
        unlike = self.unlikeness(nearest(self.vectors, these), nearest(self.vectors, those))
        heard = np.sqrt(unlike / (1 - unlike + 1e-6) ** 2 / self._per_square_degree)
        if self.spacing < 6:
            heard[unlike > _UNRELATED] = 180
        return np.minimum(arc(these, those), heard)

    def as_turned(self, vectors: Real, yaw: Real | float) -> Real:
        """Vectors (n, xyz) of the room, as the array sees them once it has turned left."""
        return Rotation.from_rotvec(-np.outer(yaw, self.axes[2]), degrees=True).apply(vectors)

    def turned(self, vectors: Real, yaw: float) -> Integer:
        """The nearest of the grid's directions to those `as_turned`."""
        return nearest(self.vectors, self.as_turned(vectors, yaw))

    def all_turned(self, yaw: float) -> Integer:
        """`turned` for the whole grid. It is kept, so the yaw should come in steps."""
        if (yaw := yaw % 360) not in self._turned:
            self._turned[yaw] = self.turned(self.vectors, yaw)
        return self._turned[yaw]


def arc(these: Real, those: Real) -> Real:
    """The degrees between unit vectors (these, those)."""
    return np.rad2deg(np.arccos(np.clip(these @ those.T, -1, 1)))


def normalised(vectors: Real) -> Real:
    """Vectors (..., xyz) scaled to a length of 1."""
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def squared(values: Complex) -> Real:
    """|x|², without a square root."""
    return values.real**2 + values.imag**2


def unit(responses: Complex) -> Complex:
    """Responses (freq, mic, direction) scaled to a length of 1."""
    return responses * (squared(responses).sum(axis=1, keepdims=True) + np.float32(1e-30)) ** -0.5


def unit_trace(covariance: Complex) -> Complex:
    """Covariances (freq, mic, mic2) scaled to a mean of 1 on the diagonal."""
    power = np.einsum("fqq->f", covariance).real / covariance.shape[1]
    return covariance / (power[:, None, None] + np.float32(1e-30))


def inverse_root(covariance: Complex) -> Complex:
    """L⁻¹, which whitens a covariance LLᴴ (freq, mic, mic2) of about unit trace."""
    root = np.linalg.cholesky(covariance + 1e-4 * np.eye(covariance.shape[1]))
    return np.linalg.inv(root).astype(np.complex64)


def _thinned(vectors: Real, chosen: Integer, spacing: float) -> Integer:
    """Those chosen, less any close to an earlier one, as near a grid's poles, to bound the work."""
    degrees = max(2 / 3 * spacing, 2.5 * (len(chosen) > 2000))
    close = KDTree(vectors[chosen]).query_ball_point(vectors[chosen], np.deg2rad(degrees))
    kept = list[int]()
    free = np.ones(len(chosen), bool)
    for i, index in enumerate(chosen):
        if free[i]:
            kept.append(index)
            free[close[i]] = False
    return np.array(kept)
