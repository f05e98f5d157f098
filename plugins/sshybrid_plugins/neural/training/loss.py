"""What training minimises: a weighted sum of three errors of the resynthesised signal."""

from typing import NamedTuple

import torch
from torch import Tensor

from sshybrid.toolkit import Interleaving

_COMPRESSION = 0.3


class _Spectra(NamedTuple):
    re: Tensor
    im: Tensor
    power: Tensor


def synthesise(spectra: Tensor, latency: int | None) -> Tensor:
    """Overlap-add (example, stream, frame, freq) as the engine does, at a latency in samples.

    The last samples are incomplete, and left out.
    """
    hop = spectra.shape[-1] - 1
    windows, early = torch.hann_window(2 * hop).sqrt()[None], [0]
    if latency is not None:
        layout = Interleaving(hop, latency)
        windows = torch.nn.functional.pad(
            torch.tensor(layout.synthesis), (2 * hop - latency - 1, 0)
        )
        early = (hop - layout.ends(0, layout.streams)).tolist()
    frames = torch.fft.irfft(spectra) * windows[:, None]
    streams = (frames[:, :, :-1, hop:] + frames[:, :, 1:, :hop]).flatten(2)
    length = streams.shape[-1] - early[0]
    return torch.stack([streams[:, i, n : n + length] for i, n in enumerate(early)]).sum(0)


def error(estimate: Tensor, target: Tensor, hop: int) -> Tensor:
    """The loss, for signals (batch, sample) whose mixture has a level of about 0.1."""
    # 25.6 ms follow the onsets, and 64 ms resolve the harmonics of any voice.
    short, long = (
        [_spectra(x, round(hops * hop)) for x in (estimate, target)] for hops in (3.2, 8)
    )
    residual = (estimate - target).square().mean(1) + 1e-3 * target.square().mean(1) + 1e-5
    return (
        30 * _spectral(*short)
        + 45 * _spectral(*long)
        + 3 * _envelope(short[0].power, short[1].power, 1 / 0.0256)
        + 0.6 * residual.log10().mean()
    )


def _spectra(signals: Tensor, size: int) -> _Spectra:
    z = torch.fft.rfft(signals.unfold(1, size, size // 2) * (torch.hann_window(size) / size**0.5))
    return _Spectra(z.real, z.imag, z.real**2 + z.imag**2 + 1e-9)


def _spectral(heard: _Spectra, meant: _Spectra) -> Tensor:
    """The distance of spectra compressed as loudness is, with and without their phase.

    Speech that is lost counts twice as much as noise that is left.
    """
    a, b = ((x.power.log() * (_COMPRESSION / 2)).exp() for x in (heard, meant))
    cosine = (heard.re * meant.re + heard.im * meant.im) * (heard.power * meant.power).rsqrt()
    return ((a - b).square() + (b - a).relu().square() + 0.6 * a * b * (1 - cosine)).mean()


def _envelope(heard_power: Tensor, meant_power: Tensor, spacing: float) -> Tensor:
    """One less the correlation of third-octave envelopes over 0.4 s, much as in STOI."""
    freqs = torch.arange(heard_power.shape[-1])[:, None] * spacing
    edges = 150 * 2 ** ((torch.arange(16) - 0.5) / 3)
    bands = ((freqs >= edges[:-1]) & (freqs < edges[1:])).float()
    heard, meant = ((x @ bands).sqrt().unfold(1, 30, 4) for x in (heard_power, meant_power))
    active = (meant.square().mean(dim=(2, 3)) > 1e-5).float()[..., None]
    heard = heard * meant.norm(dim=-1, keepdim=True) / heard.norm(dim=-1, keepdim=True)
    heard = torch.minimum(heard, 6.62 * meant)
    heard, meant = (x - x.mean(-1, keepdim=True) for x in (heard, meant))
    correlation = (heard * meant).sum(-1) / (heard.norm(dim=-1) * meant.norm(dim=-1) + 1e-8)
    return ((1 - correlation) * active).sum() / (15 * active.sum() + 1e-8)
