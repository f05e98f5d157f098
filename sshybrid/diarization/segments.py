"""Speech segments: energy-based voice activity detection on each talker's separated speech."""

from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_opening, maximum_filter1d, uniform_filter1d

from sshybrid.base.aliases import Real
from sshybrid.diarization.candidates import Activity

Turns: TypeAlias = tuple[tuple[float, float], ...]

FRAME = 0.04
"""The seconds that each level covers."""


@dataclass(frozen=True)
class Segmentation:
    """Chosen by diarization error in six simulated meetings of training talkers, one at a time."""

    range_db: float = 28  # of speech, below a talker's loud moments; 22 errs by 0.8 points more
    leak_db: float = 12  # this far below another talker, a sound may be that one's; 18 is as good
    overlap_db: float = 16  # the range of speech detected under another's; 12 and 20 are worse
    pause_seconds: float = 0.7  # a shorter pause does not end a segment; 0.6 and 0.8 differ by 0.9
    hint: float = 0.15  # the chance of speech that counts; 0.5 loses a third at an SNR of -3 dB
    reach_seconds: float = 1.0  # from such a hint, beyond which a sound is taken for a noise
    least_seconds: float = 0.06  # of detected speech in a segment; 0.02 to 0.12 are alike
    # A segment is another talker's leak if, for most of it, its envelope follows that louder one's.
    leak_correlation: float = 0.4  # gains 0.7 points; 0.5 gains none
    leak_seconds: float = 1.0  # over which envelopes are correlated; 0.6 is as good


SEGMENTATION = Segmentation()


def speech_segments(powers: Real, detections: list[Activity], seconds: float) -> list[Turns]:
    """Each talker's (start, stop) in seconds, from the powers (frame, talker) of their speech."""
    levels = 10 * np.log10(powers + 1e-30)
    loudest = maximum_filter1d(levels.max(axis=1), 5)
    envelopes = (powers / (powers.max() or 1)) ** 0.25
    return [
        _segments(levels[:, k], loudest, _leaks(envelopes, k), own, seconds)
        for k, own in enumerate(detections)
    ]


def _leaks(envelopes: Real, k: int) -> NDArray[np.bool_]:
    """The frames around which talker k's envelope rises and falls with a louder talker's."""
    mean = partial(uniform_filter1d, size=round(SEGMENTATION.leak_seconds / FRAME), axis=0)
    usual = mean(envelopes)
    variance = (mean(envelopes**2) - usual**2).clip(1e-20)
    covariance = mean(envelopes * envelopes[:, [k]]) - usual * usual[:, [k]]
    follows = covariance > SEGMENTATION.leak_correlation * np.sqrt(variance * variance[:, [k]])
    return (follows & (usual > 1.1 * usual[:, [k]])).any(axis=1)  # louder by 1.7 dB


def _segments(
    level: Real, loudest: Real, leaks: NDArray[np.bool_], own: Activity, seconds: float
) -> Turns:
    frames = (own.time / FRAME).astype(int).clip(0, len(level) - 1)
    chance = np.zeros(len(level))
    np.maximum.at(chance, frames, own.chance)
    if not chance.any():
        return ()
    loud = np.quantile(level, 0.8, weights=chance**2, method="inverted_cdf")
    reach = 2 * round(SEGMENTATION.reach_seconds / FRAME) + 1
    hinted = maximum_filter1d(chance, reach) > SEGMENTATION.hint
    in_front = (level > loudest - SEGMENTATION.leak_db) & (level > loud - SEGMENTATION.range_db)
    speaking = (hinted & in_front) | ((chance > 0.5) & (level > loud - SEGMENTATION.overlap_db))
    # One loud frame alone, in which no speech was detected, is a click.
    speaking &= binary_opening(speaking, np.ones(2)) | (chance > SEGMENTATION.hint)
    starts, stops = np.flatnonzero(np.diff(speaking, prepend=False, append=False)).reshape(-1, 2).T
    opens = np.r_[True, starts[1:] - stops[:-1] > SEGMENTATION.pause_seconds / FRAME][: len(starts)]
    return tuple(
        (round(max((start - 1) * FRAME, 0.0), 3), round(min((stop + 1) * FRAME, seconds), 3))
        for start, stop in np.c_[starts[opens], stops[np.roll(opens, -1)]].tolist()
        if chance[start:stop].sum() >= min(SEGMENTATION.least_seconds / FRAME, chance.sum() / 2)
        and leaks[start:stop][speaking[start:stop]].mean() < 0.5
    )
