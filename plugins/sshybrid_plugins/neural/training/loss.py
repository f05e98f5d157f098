"""What training minimises: a weighted sum of three errors of the resynthesised signal."""

import torch
from torch import Tensor

from sshybrid.toolkit import Interleaving

_COMPRESSION = 0.35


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


def errors(estimate: Tensor, target: Tensor, hop: int) -> dict[str, Tensor]:
    """The parts of the loss, for signals (batch, sample) whose mixture has a level of about 0.1."""
    size = round(3.2 * hop)  # 25.6 ms, which resolves the harmonics of most voices
    window = torch.hann_window(size) / size**0.5
    heard, meant = (
        torch.fft.rfft(x.unfold(1, size, size // 2) * window) for x in (estimate, target)
    )
    heard_power, meant_power = (x.real**2 + x.imag**2 + 1e-9 for x in (heard, meant))
    residual = (estimate - target).square().mean(1) + 1e-3 * target.square().mean(1) + 1e-5
    return {
        "spectral": _spectral(heard, heard_power, meant, meant_power),
        "envelope": _envelope(heard_power, meant_power, 1 / 0.0256),
        "residual_db": 10 * residual.log10().mean(),
    }


def total(parts: dict[str, Tensor]) -> Tensor:
    """The loss."""
    return 130 * parts["spectral"] + 2 * parts["envelope"] + 0.04 * parts["residual_db"]


def _spectral(heard: Tensor, heard_power: Tensor, meant: Tensor, meant_power: Tensor) -> Tensor:
    """The distance of spectra compressed as loudness is, with and without their phase."""
    a, b = ((x.log() * (_COMPRESSION / 2)).exp() for x in (heard_power, meant_power))
    cosine = (heard.real * meant.real + heard.imag * meant.imag) * (
        heard_power * meant_power
    ).rsqrt()
    error = (a - b).square() + 0.2 * 2 * a * b * (1 - cosine)
    return error.mean()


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
