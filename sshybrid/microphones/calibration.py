"""Learn each microphone's gain and polarity from what neighbours share at low frequencies.

There the sound hardly changes from one microphone to the next, so a lasting difference is the
microphones' own. Three things would fake one, and each is kept out:

- Wind is incoherent. A pair counts only in the bins and moments in which it is coherent.
- A hand comes and goes, so a pair's difference is the median over time. One that stays muffles.
- A voice close by really is louder on one side, but not in its pauses. The quiet moments and the
  loud ones are judged apart, and where they differ the gains that ask for less are taken. If it
  never pauses, it gives itself away by being loudest where it arrives first.

A room leaves small differences even between perfect microphones. Until some pair is beyond what
a room can do, no gain is touched at all, so that a healthy array is not made worse.
"""

import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sshybrid.acoustics.free_field import SPEED_OF_SOUND
from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.microphones.model import BANDS, LOW_BINS, Mask, Model

CELL = 4
"""The frames, which do not overlap, of one moment."""

WEAK_DB = -14
"""A microphone that is quieter is not trimmed but left out: its own noise would come up too."""

_KEPT = 400  # moments: 25 s of sound
_FEWEST = 6  # coherent moments, for a pair to count
_QUIET_SHARE = 0.25
_MOUTH, _ARM = 0.08, 0.2  # metres: the nearest that a voice comes to a head, and to any other array
_PHASE_MEMORY = 50  # moments
_SAME_PHASE, _DECISIVE = 0.6, 0.45  # mean cosines: in step for sure; enough to tell the polarity
_LOWEST_BINS = 0.65  # and for that, in the two lowest bins


class _Expected(NamedTuple):
    """Of each pair, or of each (pair, low bin)."""

    weights: Real  # of the bins in a difference of level
    slopes: Real  # the same, for turning phases into seconds
    turns: Complex  # undo the phase that the description itself has
    least_coherence: Real
    tolerance: Real  # the decibels that rooms and heads leave between perfect microphones
    steepest: float  # the decibels that a near voice can have for each second of lead


@functools.lru_cache(maxsize=8)
def _expect(model: Model) -> _Expected:
    i, j = model.pairs.T
    incoherence = (1 - np.abs(model.coherence[:, i, j]) ** 2).T.clip(0).astype(np.float32)
    shading = (model.shading[:, i] - model.shading[:, j]).swapaxes(0, 1)
    weights = (model.weights != 0) / (incoherence + 0.01 + 0.05 * (shading**2).mean(axis=2))
    weights /= weights.sum(axis=1, keepdims=True)
    rooms = 0.25 + 3.2 * np.sqrt((weights * incoherence).sum(axis=1))  # above 120 simulated rooms'
    heads = np.abs(np.einsum("pk,pkd->pd", weights, shading)).max(axis=1, initial=0)
    nearest = _MOUTH if heads.max(initial=0) > 0.01 else _ARM
    return _Expected(
        weights=weights,
        slopes=weights / (2 * np.pi * model.spacing * model.bins[:LOW_BINS]).astype(np.float32),
        turns=np.exp(1j * np.angle(model.weights)),
        least_coherence=1 - np.minimum(0.05 + 2 * incoherence, 0.5),
        tolerance=np.hypot(rooms, np.minimum(heads, 1.0)),
        steepest=20 / math.log(10) * SPEED_OF_SOUND / nearest,
    )


class Calibration:
    """Gathers evidence about the pairs of a `Model`, in memory that does not grow."""

    def __init__(self, model: Model) -> None:
        self._model, self._expected, i = model, _expect(model), model.pairs[:, 0]
        self._difference = self._lead = np.zeros((0, len(i)), np.float32)  # (moment, pair)
        self._tilt = np.zeros((0, len(model.mics)), np.float32)  # the middle band over the low
        self._loudness = np.zeros(0, np.float32)
        self._cosines, self._counts = np.zeros((2, len(i), LOW_BINS))  # sums over coherent moments
        self._moments = 0.0

    def add(self, spectra: Complex, covered: Mask | None = None) -> None:
        """Take spectra (frame, mic, freq) as they were recorded, of frames that do not overlap.

        Where a microphone is `covered` (frame, mic), its level says nothing of its gain.
        """
        model, (i, j), cells = self._model, self._model.pairs.T, len(spectra) // CELL
        spectra, stop = spectra[: cells * CELL], BANDS[1][1]
        y = np.take(spectra, model.bins[:stop], axis=2).reshape(cells, CELL, len(model.mics), stop)
        power = (y.real**2 + y.imag**2).sum(axis=1) + np.float32(1e-36)
        level = 10 * np.log10(power * model.scale[:, :stop] ** 2)
        low, middle, power = level[..., :LOW_BINS], level[..., LOW_BINS:], power[..., :LOW_BINS]
        unit = y[..., :LOW_BINS] / np.sqrt(power)[:, None]
        cross = (unit[:, :, i] * unit[:, :, j].conj()).sum(axis=1) * self._expected.turns
        coherent = cross.real**2 + cross.imag**2 > self._expected.least_coherence
        # A bin far below the whole holds only what the window leaks, above all from an offset.
        parts = spectra[CELL // 2 :: CELL].view(np.float32)
        whole = np.einsum("cqn,cqn->cq", parts, parts)[..., None]
        sound = (power > 1e-4 * whole) & (parts[..., :1] ** 2 < 0.85 * whole)
        coherent &= sound[:, i] & sound[:, j]

        weights = self._expected.weights * coherent
        share = weights.sum(axis=2)
        share[share < 0.4] = np.nan
        difference = (weights * (low[:, i] - low[:, j])).sum(axis=2) / share
        lead = (np.angle(cross**2) / 2 * self._expected.slopes * coherent).sum(axis=2) / share
        kept = ~np.isnan(share).all(axis=1)
        if covered is not None:
            hidden = covered[: cells * CELL].reshape(cells, CELL, len(model.mics)).sum(axis=1)
            difference[hidden[:, i] + hidden[:, j] > 0] = np.nan
        loudness = low.mean(axis=2)
        self._difference = np.concatenate([self._difference, difference[kept]])[-_KEPT:]
        self._lead = np.concatenate([self._lead, lead[kept]], dtype=np.float32)[-_KEPT:]
        self._tilt = np.concatenate([self._tilt, (middle.mean(axis=2) - loudness)[kept]])[-_KEPT:]
        self._loudness = np.r_[self._loudness, _upper_median(loudness[kept])][-_KEPT:]

        memory = math.exp(-kept.sum() / _PHASE_MEMORY)
        cosines = cross.real * coherent
        self._cosines = memory * self._cosines + cosines[kept].sum(axis=0)
        self._counts = memory * self._counts + coherent[kept].sum(axis=0)
        self._moments = memory * self._moments + kept.sum()

    def muffled(self, gains_db: Real) -> Mask:
        """Which microphones are quiet because they are covered: above 700 Hz they lose far more."""
        tilt = self._tilt[np.argsort(self._loudness)[len(self._tilt) // 2 :]]
        tilt = _median(tilt - _upper_median(tilt)[:, None], _FEWEST // 2)[0]
        return (gains_db < _upper_median(gains_db[None]) - 1) & (
            tilt < 0.5 * self._model.bounds[0, :, 1] - 4
        )

    def gains_db(self, working: Mask, proof: float = 1) -> Real:
        """How much too loud each microphone is; all 0 if a room could have done that.

        `proof` scales how far beyond a room some pair must be.
        """
        among = working[self._model.pairs].all(axis=1)
        order = np.argsort(self._loudness, kind="stable")
        ranked, quietest = (
            self._difference[order][:, among],
            max(round(_QUIET_SHARE * len(order)), 4),
        )
        pairs, tolerance = self._model.pairs[among], self._expected.tolerance[among]
        overall, count = _median(ranked, _FEWEST)
        if not (np.abs(overall) > 0.6 * tolerance).any():
            return np.zeros(len(working))
        quiet, lead = (
            _median(ranked[:quietest], 3)[0],
            _median(self._lead[order[:quietest]][:, among], 3)[0],
        )
        loud = _median(ranked[len(ranked) // 2 :], 3)[0]
        tolerance = tolerance * np.sqrt(1 + 12 / np.maximum(count, 1))

        chosen, near = overall, np.zeros(len(pairs))
        if np.any(np.abs(quiet - loud) > 0.7 * tolerance):
            both = ~np.isnan(quiet - loud)
            asks = [np.sum((part[both] / tolerance[both]) ** 2) for part in (quiet, loud)]
            chosen = np.where(both, loud if 2 * asks[1] < asks[0] else quiet, overall)
            near += _part_along(quiet, loud - quiet, tolerance, 2)  # the pauses may be too short
        near += _part_along(quiet - near, lead, tolerance, self._expected.steepest)
        beyond = np.abs(chosen) > proof * tolerance
        beyond &= ~((quiet - near) * np.sign(chosen) < 0.6 * tolerance + 0.4 * np.abs(near))
        beyond &= ~(loud * np.sign(chosen) < 0.5 * tolerance)
        gains = _solve(pairs, chosen, tolerance, len(working))
        return _anchored(gains, working, self._model.reference) * beyond.any()

    def polarities(self, working: Mask) -> Real:
        """1 for each microphone, or -1 if it is inverted against most, or else the reference."""
        cosines, phase = self._mean_cosines(working)
        # A delay turns the phase further with each bin. Only inversion turns them all alike.
        signed = cosines * np.sign(phase)[:, None]
        sure = (signed.min(axis=1) >= 0) & (signed[:, :2].mean(axis=1) > _LOWEST_BINS)
        links = np.flatnonzero(sure & (np.abs(phase) > _DECISIVE))
        if not (phase[links] < 0).any():
            return np.ones(len(working))
        links = links[np.argsort(-np.abs(phase[links]), kind="stable")]
        group, signs = _joined(len(working), self._model.pairs[links], np.sign(phase[links]))
        votes = signs * (1 + 0.5 * (np.arange(len(signs)) == self._model.reference))
        return signs * np.where(np.bincount(group, votes)[group] < 0, -1, 1)

    def strays(self, working: Mask, signs: Real) -> list[list[int]]:
        """The groups of microphones that are not in step with the largest, given their signs."""
        pairs, groups = self._model.pairs, dict[int, list[int]]()
        links = pairs[self._mean_cosines(working)[1] * signs[pairs].prod(axis=1) > _SAME_PHASE]
        for q, label in enumerate(_joined(len(working), links, [1] * len(links))[0]):
            if working[q]:
                groups.setdefault(label, []).append(q)
        reference = self._model.reference
        return sorted(groups.values(), key=lambda mics: (-len(mics), reference not in mics))[1:]

    def _mean_cosines(self, working: Mask) -> tuple[Real, Real]:
        """Of each (pair, low bin) that is used, and of each pair."""
        # Unrelated noise is coherent now and then by chance, but too seldom to count for much.
        cosines = self._cosines / np.maximum(self._counts, max(0.3 * self._moments, 3))
        cosines *= (self._model.weights != 0) & working[self._model.pairs].all(
            axis=1, keepdims=True
        )
        return cosines, (cosines * np.abs(self._model.weights)).sum(axis=1)


def _joined(mics: int, links: Integer, relative: Iterable[float]) -> tuple[list[int], Real]:
    """Each microphone's group, and its sign within that. Earlier links prevail."""
    group, signs = list(range(mics)), [1.0] * mics
    for (i, j), sign in zip(links.tolist(), relative, strict=True):
        if (joining := group[j]) != group[i]:
            flip = signs[i] * signs[j] * sign
            for q in range(mics):
                if group[q] == joining:
                    group[q], signs[q] = group[i], signs[q] * flip
    return group, np.array(signs)


def _part_along(values: Real, pattern: Real, tolerance: Real, most: float) -> Real:
    """The multiple of a pattern, from 0 to `most`, that is nearest to some values."""
    pattern = np.nan_to_num(pattern)
    weighted = pattern / tolerance**2
    return np.clip(np.nansum(values * weighted) / (pattern @ weighted + 1e-30), 0, most) * pattern


def _upper_median(values: Real) -> Real:
    """Of each row."""
    return np.sort(values, axis=1)[:, values.shape[1] // 2]


def _median(values: Real, fewest: int) -> tuple[Real, Integer]:
    """Down each column, of the values that are not NaN; and how many those are."""
    ranked, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    if not len(values):
        return np.full(values.shape[1], np.nan), count
    columns = np.arange(values.shape[1])
    middle = (ranked[(count - 1) // 2, columns] + ranked[count // 2, columns]) / 2
    return np.where(count >= fewest, middle, np.nan), count


def _solve(pairs: Integer, difference: Real, tolerance: Real, mics: int) -> Real:
    """The gains nearest to the pairs' differences, by weighted least squares."""
    known = ~np.isnan(difference)
    rows = (np.eye(mics)[pairs[known, 0]] - np.eye(mics)[pairs[known, 1]]) / tolerance[known, None]
    gains = np.linalg.solve(
        rows.T @ rows + 1e-6 * np.eye(mics), rows.T @ (difference / tolerance)[known]
    )
    return np.where(rows.any(axis=0), gains, np.nan)


def _anchored(gains: Real, working: Mask, reference: int) -> Real:
    """Relative to the reference, unless that is itself the odd one; 0 where unknown."""
    known = working & ~np.isnan(gains)
    if not known.any():
        return np.zeros(len(gains))
    gains = np.where(known, gains - np.median(gains[known]), 0)
    # Gradually, or a stream's level would leap whenever the estimate crossed the line.
    normal = 1 if known.sum() == 2 else np.clip(2.5 - abs(gains[reference]) / 2, 0, 1)
    return np.where(known, gains - normal * gains[reference], 0)


def abnormal(gains_db: Real, working: Mask) -> Integer:
    """The indices of gains that are over 3 dB, to the nearest, and not just by their anchor."""
    typical = np.median(gains_db[working]) if working.sum() > 2 else 0
    return np.flatnonzero(
        working & (np.minimum(np.abs(gains_db), np.abs(gains_db - typical)) > 3.5)
    )
