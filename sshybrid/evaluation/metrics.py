"""Score an estimate against a reference."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.base.aliases import Real
from sshybrid.errors import InputError, import_extra, unknown
from sshybrid.evaluation.bss import decompose
from sshybrid.evaluation.fwsegsnr import fwsegsnr
from sshybrid.io.audio import resample
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal

_PESQ_RATE = 16_000
_PESQ_SECONDS = 15  # its C code overruns at 50 utterances, which cannot fit in this


class Scores(dict[str, float]):
    """Metrics by name. One that could not be computed is NaN, and `reasons` says why."""

    reasons: dict[str, str]


@dataclass
class _Pair:
    reference: Real
    estimate: Real
    interferers: list[Real]
    rate: int

    @cached_property
    def parts(self) -> tuple[Real, Real, Real]:
        return decompose(np.stack([self.reference, *self.interferers]), self.estimate)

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


def _pesq(pair: _Pair) -> float:
    """Narrow-band; of long signals, the mean over equal parts."""
    pesq = import_extra("pesq", "pesq")
    both = resample(np.column_stack([pair.reference, pair.estimate]), pair.rate, _PESQ_RATE)
    scores = []
    for part in np.array_split(both, math.ceil(len(both) / (_PESQ_SECONDS * _PESQ_RATE))):
        if part.any(axis=0).all():
            scores.append(pesq.pesq(_PESQ_RATE, *part.T, "nb", pesq.PesqError.RETURN_VALUES))
    if not (scores := [score for score in scores if score > 0]):  # errors are negative
        raise ValueError("PESQ found no speech, or the signals are under 0.25 s")
    return float(np.mean(scores))


def _si_sdr(pair: _Pair) -> float:
    target = pair.reference * (pair.estimate @ pair.reference) / (pair.reference @ pair.reference)
    return _ratio(target, pair.estimate - target)


METRICS: dict[str, Callable[[_Pair], float]] = {
    "stoi": lambda pair: _stoi(pair, extended=False),
    "estoi": lambda pair: _stoi(pair, extended=True),
    "pesq": _pesq,
    "fwsegsnr": lambda pair: fwsegsnr(pair.reference, pair.estimate, pair.rate),
    "fwsegsnr_raw": lambda pair: fwsegsnr(pair.reference, pair.estimate, pair.rate, raw=True),
    "snr": lambda pair: _ratio(pair.reference, pair.estimate - pair.reference),
    "si_sdr": _si_sdr,
    "sdr": lambda pair: _ratio(pair.parts[0], pair.parts[1] + pair.parts[2]),
    "sir": lambda pair: _ratio(*pair.separated()[:2]),
    "sar": lambda pair: _ratio(np.add(*pair.separated()[:2]), pair.parts[2]),
}


def evaluate(
    reference: ArrayLike,
    estimate: ArrayLike,
    sample_rate: int,
    *,
    metrics: Sequence[str] | None = None,
    interferers: Sequence[ArrayLike] = (),
    align: bool = False,
    start: float = 0.0,
) -> Scores:
    """Score one channel against the clean target.

    Parameters
    ----------
    reference, estimate : (samples,)
    sample_rate
        In hertz.
    metrics
        By default all of stoi, estoi, pesq, fwsegsnr, fwsegsnr_raw, snr, si_sdr, sdr, sir, sar.
    interferers
        The other sources' signals, which sir and sar need.
    align
        First move and scale the reference to fit the estimate, as a close-talk microphone needs.
    start
        Score from this many seconds on.
    """
    rate, names = check_rate(sample_rate), check_metrics(metrics)
    clean, heard = _channel(reference, "reference"), _channel(estimate, "estimate")
    if isinstance(interferers, np.ndarray) and interferers.ndim == 1:
        interferers = [interferers]
    others = [_channel(signal, "interferer") for signal in interferers]
    clean = _aligned(clean, heard) if align else clean
    if any(len(signal) != len(heard) for signal in (clean, *others)):
        raise InputError(
            f"The estimate has {len(heard)} samples, the reference {len(clean)}, and all signals "
            "must be equally long. Trim them, or align the reference (--align)."
        )
    if not 0 <= start * rate < len(heard) - 1:
        raise InputError(f"start is {start} s, but the signals last {len(heard) / rate:g} s.")
    clean, heard, *others = (signal[round(start * rate) :] for signal in (clean, heard, *others))
    pair = _Pair(clean, heard, [signal for signal in others if np.ptp(signal)], rate)

    result = Scores(dict.fromkeys(names, math.nan))
    result.reasons = {}
    for name in names:
        try:
            if not np.ptp(clean):
                raise ValueError("the reference is silent")
            result[name] = METRICS[name](pair)
        except (ValueError, ImportError, ArithmeticError) as error:
            result.reasons[name] = str(error)
    return result


def check_metrics(metrics: Sequence[str] | None) -> list[str]:
    """The names asked for, or all."""
    names = [metrics] if isinstance(metrics, str) else list(metrics or METRICS)
    for name in names:
        if name not in METRICS:
            raise unknown("metric", name, METRICS)
    return names


def _channel(signal: ArrayLike, what: str) -> Real:
    samples = as_signal(signal)
    if samples.shape[1] != 1:
        raise InputError(
            f"The {what} has the shape {samples.shape}. Score one channel at a time, as in "
            "signal[:, 0]; for a scene, the reference is scene.reference."
        )
    return samples[:, 0].astype(float)


def _aligned(reference: Real, estimate: Real) -> Real:
    """The reference at the peak of its cross-correlation with the estimate, and at its level."""
    from scipy.signal import correlate

    lag = int(np.abs(correlate(estimate, reference, method="fft")).argmax()) - len(reference) + 1
    moved = np.pad(reference[max(-lag, 0) :], (max(lag, 0), len(estimate)))[: len(estimate)]
    return moved * (moved @ estimate) / (moved @ moved or 1)
