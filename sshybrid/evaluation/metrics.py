"""Score an estimate against a reference."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.base.aliases import Real
from sshybrid.errors import InputError, unknown, warn
from sshybrid.evaluation.bss import decompose
from sshybrid.evaluation.dnsmos import Opinions, dnsmos
from sshybrid.evaluation.fwsegsnr import fwsegsnr
from sshybrid.evaluation.mbstoi import mbstoi
from sshybrid.evaluation.pesq import pesq
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal


class Scores(dict[str, float]):
    """Metrics by name. One that could not be computed is NaN, and `reasons` says why."""

    reasons: dict[str, str]


@dataclass
class _Pair:
    reference: Real
    estimate: Real
    interferers: list[Real]
    rate: int

    def ear(self, ear: int) -> "_Pair":
        """One channel of signals (samples, channels). A missing reference stays empty."""
        reference, estimate, *others = (
            signal[:, ear : ear + 1].ravel()
            for signal in (self.reference, self.estimate, *self.interferers)
        )
        return _Pair(reference, estimate, [other for other in others if np.ptp(other)], self.rate)

    @cached_property
    def parts(self) -> tuple[Real, Real, Real]:
        return decompose(np.stack([self.reference, *self.interferers]), self.estimate)

    @cached_property
    def opinions(self) -> Opinions:
        return dnsmos(self.estimate, self.rate)

    def separated(self) -> tuple[Real, Real, Real]:
        if not self.interferers:
            raise ValueError("it needs the interferers' signals")
        return self.parts


def _ratio(signal: Real, error: Real) -> float:
    if not signal.any() and not error.any():
        raise ValueError("the estimate is silent")
    with np.errstate(divide="ignore"):
        return float(10 * np.log10((signal @ signal) / (error @ error)))


def _stoi(pair: _Pair, extended: bool) -> float:
    import pystoi

    level = pair.reference.std()  # pystoi's guards against 0 are absolute
    if len(pair.reference) > 0.4 * pair.rate:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            score = pystoi.stoi(pair.reference / level, pair.estimate / level, pair.rate, extended)
        if score != 1e-5:  # how pystoi says so
            return float(score)
    raise ValueError("the reference holds less than 0.4 s of speech")


def _si_sdr(pair: _Pair) -> float:
    target = pair.reference * (pair.estimate @ pair.reference) / (pair.reference @ pair.reference)
    return _ratio(target, pair.estimate - target)


_Metrics: TypeAlias = dict[str, Callable[[_Pair], float]]

DEFAULT_METRICS: _Metrics = {
    "stoi": lambda pair: _stoi(pair, extended=False),
    "estoi": lambda pair: _stoi(pair, extended=True),
    "pesq": lambda pair: pesq(pair.reference, pair.estimate, pair.rate, "nb"),
    "fwsegsnr": lambda pair: fwsegsnr(pair.reference, pair.estimate, pair.rate),
    "fwsegsnr_raw": lambda pair: fwsegsnr(pair.reference, pair.estimate, pair.rate, raw=True),
    "snr": lambda pair: _ratio(pair.reference, pair.estimate - pair.reference),
    "si_sdr": _si_sdr,
    "sdr": lambda pair: _ratio(pair.parts[0], pair.parts[1] + pair.parts[2]),
    "sir": lambda pair: _ratio(*pair.separated()[:2]),
    "sar": lambda pair: _ratio(np.add(*pair.separated()[:2]), pair.parts[2]),
}
BLIND_METRICS: _Metrics = {
    "dnsmos": lambda pair: pair.opinions.overall,
    "dnsmos_sig": lambda pair: pair.opinions.speech,
    "dnsmos_bak": lambda pair: pair.opinions.background,
}
BINAURAL_METRICS: _Metrics = {
    "mbstoi": lambda pair: mbstoi(pair.reference, pair.estimate, pair.rate),
}
METRICS: _Metrics = {
    **DEFAULT_METRICS,
    "pesq_wb": lambda pair: pesq(pair.reference, pair.estimate, pair.rate, "wb"),
    **BLIND_METRICS,
    **BINAURAL_METRICS,
}


def evaluate(
    reference: ArrayLike | None,
    estimate: ArrayLike,
    sample_rate: int,
    *,
    metrics: Sequence[str] | None = None,
    interferers: Sequence[ArrayLike] = (),
    align: bool = False,
    start: float = 0.0,
) -> Scores:
    """Score an estimate against the clean target, or without one.

    Parameters
    ----------
    reference, estimate : (samples,)
        Or (samples, 2), left and right: mbstoi needs that, and any other metric is then the mean
        of the two. With None for the reference, only DNSMOS can be computed.
    sample_rate
        In hertz.
    metrics
        By default stoi, estoi, pesq, fwsegsnr, fwsegsnr_raw, snr, si_sdr, sdr, sir and sar. On
        request pesq_wb and mbstoi; and dnsmos, dnsmos_sig and dnsmos_bak, which are the default
        without a reference.
    interferers
        The other sources' signals, which sir and sar need.
    align
        First move and scale the reference to fit the estimate, as a close-talk microphone needs.
    start
        Score from this many seconds on.
    """
    rate = check_rate(sample_rate)
    names = check_metrics(list(BLIND_METRICS) if reference is None and not metrics else metrics)
    heard = _ears(estimate, "estimate")
    clean = heard[:, :0] if reference is None else _ears(reference, "reference", heard)
    if isinstance(interferers, np.ndarray) and interferers.ndim == 1:
        interferers = [interferers]
    others = [_ears(signal, "interferer", heard) for signal in interferers]
    clean = _aligned(clean, heard) if align and clean.size else clean
    if any(len(signal) != len(heard) for signal in (clean, *others)):
        raise InputError(
            f"The estimate has {len(heard)} samples, the reference {len(clean)}, and all signals "
            "must be equally long. Trim them, or align the reference (--align)."
        )
    if not 0 <= start * rate < len(heard) - 1:
        raise InputError(f"start is {start} s, but the signals last {len(heard) / rate:g} s.")
    clean, heard, *others = (signal[round(start * rate) :] for signal in (clean, heard, *others))
    both = _Pair(clean, heard, others, rate)
    ears = [both.ear(ear) for ear in range(heard.shape[1])]

    result = Scores(dict.fromkeys(names, math.nan))
    result.reasons = {}
    for name in names:
        try:
            result[name] = _score(name, both, ears)
        except (ValueError, ImportError, ArithmeticError) as error:
            result.reasons[name] = str(error)
    return result


def check_metrics(metrics: Sequence[str] | None) -> list[str]:
    """The names asked for, or the default ones."""
    names = [metrics] if isinstance(metrics, str) else list(metrics or DEFAULT_METRICS)
    for name in names:
        if name not in METRICS:
            raise unknown("metric", name, METRICS)
    return names


def _score(name: str, both: _Pair, ears: list[_Pair]) -> float:
    if name not in BLIND_METRICS:
        if not both.reference.size:
            raise ValueError("it needs a reference")
        if not np.ptp(both.reference, axis=0).all():
            raise ValueError("the reference is silent")
    if name not in BINAURAL_METRICS:
        return sum(map(METRICS[name], ears)) / len(ears)
    if len(ears) != 2:
        raise ValueError("it needs both ears, as two channels")
    return METRICS[name](both)


def _ears(signal: ArrayLike, what: str, like: Real | None = None) -> Real:
    """(samples, 1 or 2), with as many channels as `like`."""
    samples = as_signal(signal)
    if samples.shape[1] > 2 or (like is not None and samples.shape[1] != like.shape[1]):
        raise InputError(
            f"The {what} has the shape {samples.shape}. Score one channel at a time, as in "
            "signal[:, 0], or two ears in every signal; for a scene, the reference is "
            "scene.reference."
        )
    return np.asfortranarray(samples, float)


def _aligned(reference: Real, estimate: Real) -> Real:
    """The reference at the peak of its cross-correlation with the estimate, and at its level.

    Two ears move and scale together, which keeps the differences between them.
    """
    from scipy.signal import fftconvolve

    match = fftconvolve(estimate, reference[::-1], axes=0).sum(axis=1)
    lag = int(np.abs(match).argmax()) - len(reference) + 1
    padding = (max(lag, 0), len(estimate)), (0, 0)
    moved = np.pad(reference[max(-lag, 0) :], padding)[: len(estimate)]
    if (energy := np.vdot(moved, moved)) < 0.75 * np.vdot(reference, reference) and match.any():
        warn(
            f"The estimate covers only {energy / np.vdot(reference, reference):.0%} of the "
            "reference's energy, and the rest is not scored. Check that it is complete."
        )
    return moved * np.vdot(moved, estimate) / (energy or 1)
