"""Learn each microphone's gain and polarity from what neighbours share at low frequencies.

There the sound hardly changes from one microphone to the next, so a lasting difference is the
microphones' own. Three things would fake one, and each is kept out:

- Wind is incoherent. A pair counts only in the bins and moments in which it is coherent.
- A hand comes and goes. A pair's difference is the median over time.
- A voice close by really is louder on one side, but not in its pauses. The quiet moments and the
  loud ones are judged apart, and where they differ the gains that ask for less are taken.

A room leaves small differences even between perfect microphones. Until some pair is beyond what
a room can do, no gain is touched at all, so that a healthy array is not made worse.
"""

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.microphones.model import LOW_BINS, Mask, Model

CELL = 4
"""The frames, which do not overlap, of one moment."""

WEAK_DB = -14
"""A microphone that is quieter is not trimmed but left out: its own noise would come up too."""

_KEPT = 400  # moments: 25 s of sound
_FEWEST = 6  # coherent moments, for a pair to count
_QUIET_SHARE = 0.25
_SAME_PHASE, _DECISIVE = 0.6, 0.4  # mean cosines: in step for sure; enough to tell the polarity


class Calibration:
    """Gathers evidence about the pairs of a `Model`, in memory that does not grow."""

    def __init__(self, model: Model) -> None:
        self._model, (i, j) = model, model.pairs.T
        incoherence = (1 - np.abs(model.coherence[:, i, j]) ** 2).T.clip(0)
        shading = (model.shading[:, i] - model.shading[:, j]).swapaxes(0, 1)
        weights = (model.weights != 0) / (incoherence + 0.01 + 0.05 * (shading**2).mean(axis=2))
        self._weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        self._least_coherence = 1 - np.minimum(0.05 + 2 * incoherence, 0.5).astype(np.float32)
        # What rooms and heads were seen to leave between perfect microphones, in decibels.
        rooms = 0.25 + 3.2 * np.sqrt((self._weights * incoherence).sum(axis=1))
        heads = np.abs(np.einsum("pk,pkd->pd", self._weights, shading)).max(axis=1, initial=0)
        self._tolerance = np.hypot(rooms, np.minimum(heads, 1.0))
        self._difference = self._phase = np.zeros((0, len(i)), np.float32)  # (moment, pair)
        self._loudness = np.zeros(0, np.float32)

    def add(self, spectra: Complex, covered: Mask | None = None) -> None:
        """Take spectra (frame, mic, freq) as they were recorded, of frames that do not overlap.

        Where a microphone is `covered` (frame, mic), its level says nothing of its gain.
        """
        model, (i, j), cells = self._model, self._model.pairs.T, len(spectra) // CELL
        low = spectra[: cells * CELL, :, model.bins[:LOW_BINS]] * model.scale[:, :LOW_BINS]
        low = low.reshape(cells, CELL, *low.shape[1:])
        power = (low.real**2 + low.imag**2).sum(axis=1) + np.float32(1e-36)
        level, size = 10 * np.log10(power), np.sqrt(power)
        cross = (low[:, :, i] * low[:, :, j].conj()).sum(axis=1) / (size[:, i] * size[:, j])
        coherent = cross.real**2 + cross.imag**2 > self._least_coherence
        # A bin far below the loudest of its moment holds what the window leaks from that one.
        whole = spectra[: cells * CELL : CELL, model.reference].view(np.float32)
        coherent &= power[:, i] > 1e-4 * np.einsum("cn,cn->c", whole, whole)[:, None, None]

        weights = self._weights * coherent
        share, bins = weights.sum(axis=2), (np.abs(model.weights) * coherent).sum(axis=2)
        share[share < 0.4], bins[bins < 0.6] = np.nan, np.nan
        difference = (weights * (level[:, i] - level[:, j])).sum(axis=2) / share
        phase = ((cross * model.weights).real * coherent).sum(axis=2) / bins
        kept = ~np.isnan(difference).all(axis=1)
        if covered is not None:
            hidden = covered[: cells * CELL].reshape(cells, CELL, len(model.mics)).sum(axis=1)
            difference[hidden[:, i] + hidden[:, j] > 0] = np.nan
        loudness = np.sort(level.mean(axis=2), axis=1)[:, len(model.mics) // 2]
        self._difference = np.concatenate([self._difference, difference[kept]])[-_KEPT:]
        self._phase = np.concatenate([self._phase, phase[kept]])[-_KEPT:]
        self._loudness = np.concatenate([self._loudness, loudness[kept]])[-_KEPT:]

    def gains_db(self, working: Mask, *, trimmed: bool = False) -> tuple[Real, bool]:
        """How much too loud each microphone is, and whether a room could not have done that.

        Once they are being `trimmed`, less proof will do.
        """
        among = working[self._model.pairs].all(axis=1)
        ranked = self._difference[np.argsort(self._loudness, kind="stable")][:, among]
        pairs, tolerance = self._model.pairs[among], self._tolerance[among]
        overall, count = _median(ranked, _FEWEST)
        quiet = _median(ranked[: max(round(_QUIET_SHARE * len(ranked)), 4)], 3)[0]
        loud = _median(ranked[len(ranked) // 2 :], 3)[0]
        tolerance = tolerance * np.sqrt(1 + 12 / np.maximum(count, 1))

        chosen = overall
        if np.any(np.abs(quiet - loud) > tolerance):
            both = ~np.isnan(quiet - loud)
            asks = [np.sum((part[both] / tolerance[both]) ** 2) for part in (quiet, loud)]
            chosen = np.where(both, loud if 2 * asks[1] < asks[0] else quiet, overall)
        beyond = np.abs(chosen) > (0.6 if trimmed else 1) * tolerance
        beyond &= ~(quiet * np.sign(chosen) < 0.5 * tolerance)
        beyond &= ~(loud * np.sign(chosen) < 0.5 * tolerance)
        gains = _solve(pairs, chosen, tolerance, len(working))
        return _anchored(gains, working, self._model.reference), bool(beyond.any())

    def polarities(self, working: Mask) -> Real:
        """1 for each microphone, or -1 if it is inverted against most, or else the reference."""
        phase, signs = self._phases(working), np.ones(len(working))
        group = np.arange(len(working))
        for p in np.argsort(-np.abs(phase), kind="stable").tolist():
            i, j = self._model.pairs[p]
            if abs(phase[p]) > _DECISIVE and group[i] != group[j]:
                joining = group == group[j]
                signs[joining] *= signs[i] * signs[j] * np.sign(phase[p])
                group[joining] = group[i]
        votes = signs * (1 + 0.5 * (np.arange(len(signs)) == self._model.reference))
        return signs * np.where(np.bincount(group, votes)[group] < 0, -1, 1)

    def strays(self, working: Mask, signs: Real) -> list[list[int]]:
        """The groups of microphones that are not in step with the largest, given their signs."""
        pairs, group = self._model.pairs, np.arange(len(working))
        for i, j in pairs[self._phases(working) * signs[pairs].prod(axis=1) > _SAME_PHASE]:
            group[group == group[j]] = group[i]
        groups = [np.flatnonzero(group == label).tolist() for label in np.unique(group[working])]
        return sorted(groups, key=lambda mics: (-len(mics), self._model.reference not in mics))[1:]

    def _phases(self, working: Mask) -> Real:
        phase = np.nan_to_num(_median(self._phase, _FEWEST // 2)[0])
        # Unrelated noise is coherent now and then by chance, but never for long.
        counts = (~np.isnan(self._phase)).sum(axis=0)
        return phase * (working[self._model.pairs].all(axis=1) & (counts > 0.15 * len(self._phase)))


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
    typical = float(np.median(gains[known]))
    normal = known[reference] and (abs(gains[reference] - typical) <= 3 or known.sum() == 2)
    return np.where(known, gains - (gains[reference] if normal else typical), 0)


def abnormal(gains_db: Real, working: Mask) -> Integer:
    """The indices of gains that are over 3 dB, to the nearest, and not just by their anchor."""
    typical = np.median(gains_db[working]) if working.sum() > 2 else 0
    return np.flatnonzero(
        working & (np.minimum(np.abs(gains_db), np.abs(gains_db - typical)) > 3.5)
    )
