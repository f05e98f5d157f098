"""Survey a recording before it is enhanced: what is wrong throughout, and how to repair it.

Each step works on what the one before has repaired: offsets and clipping; polarity and long
delays; gains; microphones that are of no use; and last the fit, which also finds short delays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sshybrid.base.aliases import Complex, Integer, Real
from sshybrid.microphones import findings
from sshybrid.microphones.calibration import WEAK_DB, Calibration, abnormal
from sshybrid.microphones.excerpt import Excerpt
from sshybrid.microphones.findings import Fault, Finding
from sshybrid.microphones.fit import Onsets, aperture_of
from sshybrid.microphones.guard import SILENT, Guard, fault_of
from sshybrid.microphones.model import Mask, Model
from sshybrid.microphones.remedies import (
    ENOUGH,
    LONGEST,
    Diagnosis,
    best_delay,
    completed,
    diagnose,
    misfit_finding,
)
from sshybrid.microphones.repaired import Readable
from sshybrid.microphones.samples import HARMFUL, NOTABLE, Clipping, moments

_THROUGHOUT = 0.9


@dataclass(frozen=True, eq=False)
class Survey:
    """What is known of a recording's microphones. Arrays have a value for each that was surveyed.

    Attributes
    ----------
    mics
        The numbers of those that work.
    columns
        Where all are in the recording.
    offsets, lags, signs, gains_db
        What to undo. Lags are in samples.
    drifting
        Whether the offsets change, so that they must be followed.
    fit
        Up to 1; None if there was too little direct sound to judge.
    channels
        Where the microphones more likely are, from 1; empty if they seem to be in place.
    """

    mics: list[int]
    columns: Integer
    offsets: Real
    lags: Integer
    signs: Real
    gains_db: Real
    drifting: bool
    fit: float | None
    channels: list[int]
    findings: tuple[Finding, ...]


def survey(source: Readable, model: Model, columns: Sequence[int]) -> Survey:
    """Survey these columns of a source, in time and memory that hardly grow with its length."""
    return _Surveyor(model, np.array(columns)).run(Excerpt.of(source, model))


class _Surveyor:
    """The state of one survey. Microphones go by their indices."""

    def __init__(self, model: Model, columns: Integer) -> None:
        self._model, self._columns, count = model, columns, len(columns)
        self._offsets: Real = np.zeros(count)
        self._gains_db: Real = np.zeros(count)
        self._signs: Real = np.ones(count)
        self._lags, self._working = np.zeros(count, int), np.ones(count, bool)
        self._drifting, self._channels = False, list[int]()
        self._fit: float | None = None
        self._findings: list[Finding] = []

    def run(self, excerpt: Excerpt | None) -> Survey:
        if excerpt and len(self._columns) > 1:
            self._excerpt = excerpt
            self._examine()
        mics = [mic for mic, works in zip(self._model.mics, self._working, strict=True) if works]
        repairs = self._offsets, self._lags, self._signs, self._gains_db * self._working
        found = self._drifting, self._fit, self._channels, tuple(self._findings)
        return Survey(mics, self._columns, *repairs, *found)

    def _examine(self) -> None:
        mean, variance = moments(self._excerpt.samples)
        level = variance.mean(axis=0)
        self._sounding = level > 1e-5 * level.max()
        if not self._sounding[self._columns].all() and self._check_cabling():
            return
        heard = variance[:, self._columns].max(axis=1) > 0
        if not heard.any():
            return
        self._check_clipping(heard)
        notable = self._remove_offsets(
            mean[heard][:, self._columns], variance[heard][:, self._columns]
        )
        self._spectra = self._excerpt.spectra(self._columns)
        if len(self._columns) > 2 and _all_alike(self._spectra):
            self._findings.append(findings.copies(self._model.mics))
            return
        moved = self._align()
        failing = self._calibrate()
        self._check_fit(moved, failing)
        self._name_repairs(notable)

    def _check_cabling(self) -> bool:
        """Whether there is nothing on the microphones' channels."""
        from sshybrid.microphones.cabling import misplaced

        if found := misplaced(self._columns, self._sounding):
            self._findings.append(found[0])
            self._channels = found[1]
        return not self._sounding[self._columns].any()

    def _check_clipping(self, heard: Mask) -> None:
        clipped = Clipping(len(self._columns))(self._excerpt.samples, self._columns)
        bad = np.flatnonzero(clipped[heard].mean(axis=0) >= _THROUGHOUT).tolist()
        for q in (
            bad if len(bad) <= len(self._columns) / 2 else ()
        ):  # or it is the recording's fault
            self._leave_out(q, findings.left_out(self._model.mics[q], Fault.CLIPPING))

    def _remove_offsets(self, mean: Real, variance: Real) -> Mask:
        """Return which offsets are notable."""
        offsets, power = np.median(mean, axis=0), np.median(variance.mean(axis=0))
        wander = np.abs(mean - offsets)
        steady = np.abs(offsets) > 3 * np.median(wander, axis=0)
        least = HARMFUL if len(mean) > 2 else NOTABLE
        if np.any(steady & (offsets**2 > least**2 * power)):
            self._offsets = offsets
            self._excerpt.samples[..., self._columns] -= offsets.astype(np.float32)
        wandering = wander**2 > NOTABLE**2 * np.maximum(variance, 0.1 * power)
        if wandering.any():
            self._drifting = True
            self._excerpt.samples[...] -= self._excerpt.samples.mean(axis=1, keepdims=True)
        return self._offsets**2 > NOTABLE**2 * power

    def _align(self) -> list[list[int]]:
        """Find the polarities and the long delays, and return the groups that were moved."""
        model, columns, moved = self._model, self._columns.tolist(), []
        self._gather()
        strays = self._calibration.strays(self._working, np.ones(len(columns)))
        anchors = np.setdiff1d(
            np.flatnonzero(self._working), [q for group in strays for q in group]
        )
        aperture, flipped = aperture_of(model.arrivals), self._calibration.polarities(self._working)
        closeness = np.abs(model.coherence).mean(axis=0)
        for group in strays:
            place = np.unravel_index(
                closeness[group][:, anchors].argmax(), (len(group), len(anchors))
            )
            lag, sign = self._excerpt.lag(columns[group[place[0]]], columns[anchors[place[1]]]) or (
                0,
                1,
            )
            # Between microphones far apart, a delay can pass for an inversion.
            longest = aperture * (
                1.3 if flipped[group[0]] != flipped[anchors[0]] else 1 + LONGEST / aperture
            )
            if abs(lag) / self._excerpt.sample_rate > longest:
                self._advance(group, lag)
                moved.append(group)
            if not np.isin(group, model.pairs).any():  # too far apart for anything but this
                self._signs[group] = sign
        if moved:
            self._gather()
        self._signs *= self._calibration.polarities(self._working)
        if 2 * np.sum(self._signs < 0) > len(columns):
            self._signs *= -1
        return moved

    def _calibrate(self) -> Mask:
        """Find the gains and leave out the useless. Return which (frame, mic) fail."""
        model = self._model
        self._find_gains()
        guard = Guard(model, 1 / model.spacing)
        muffled = self._working & (
            self._gains_db.any() and self._calibration.muffled(self._gains_db)
        )
        for q in np.flatnonzero(muffled).tolist():
            self._leave_out(q, findings.left_out(model.mics[q], Fault.WEAK))
        weak = self._working & (self._gains_db < WEAK_DB)
        for q in np.flatnonzero(weak).tolist() if np.sum(self._working & ~weak) > 1 else ():
            self._leave_out(q, findings.left_out(model.mics[q], Fault.WEAK))
        for q in np.flatnonzero(~self._working).tolist():
            guard.ban(q, Fault.WEAK)
        guard.trim(self._signs * 10 ** (-self._gains_db / 20))
        frames = self._spectra.reshape(-1, *self._spectra.shape[2:])
        if (verdicts := guard(frames)) is None:
            return np.zeros(frames.shape[:2], bool)
        # One that sounds while all others are silent is more likely faulty than alone in working.
        voices = np.count_nonzero(frames[..., model.bins[0]], axis=1)
        sounding = voices >= max(min(voices.max(), 2), 1)
        verdicts = np.where(sounding[:, None], verdicts, SILENT)
        for q in np.flatnonzero(self._working).tolist():
            given = verdicts[sounding, q]
            if np.mean(given > 0) >= _THROUGHOUT:
                fault, original = fault_of(int(np.bincount(given[given > 0]).argmax()))
                if fault != Fault.LATE:
                    self._leave_out(
                        q, findings.left_out(model.mics[q], fault, model.mics[original])
                    )
        self._gather(verdicts == Fault.WEAK)
        self._find_gains()
        return (verdicts > 0) & (verdicts != Fault.LATE)

    def _check_fit(self, moved: list[list[int]], failing: Mask) -> None:
        model, rate = self._model, self._excerpt.sample_rate
        judged = self._working & (failing.mean(axis=0) < 0.5)
        usable = (
            failing[:, judged]
            .reshape(len(self._spectra), -1, judged.sum())
            .mean(axis=1)
            .max(axis=1, initial=0)
            < 0.5
        )
        for _ in range(3):  # each round may realign some channels
            onsets = Onsets(np.flatnonzero(judged), model.arrivals, model.spacing, model.top)
            spectra = self._spectra if usable.all() else self._spectra[usable]
            if judged.sum() > 1 and usable.any() and model.delays_suffice:
                onsets.add(
                    spectra * self._signs[:, None].astype(np.float32)
                    if -1 in self._signs
                    else spectra
                )
            if (heard := onsets.correlations()) is None or heard.clarity < ENOUGH:
                break
            self._fit = heard.fit(model.arrivals)
            if moved:
                found = completed(
                    best_delay(heard, model.arrivals, Diagnosis(self._fit), moved.pop(), 0)
                )
            else:
                strays = self._calibration.strays(judged, self._signs)
                found = completed(diagnose(heard, model, strays))
                if self._is_misdescribed(found) or not found.late:
                    break
            if found.precise:
                self._advance(list(found.late), round(found.delay * rate))
                self._gather()
                self._find_gains()
            for q in () if found.precise else found.late:
                self._leave_out(
                    q,
                    findings.late(
                        model.mics[q], self._lags[q] / rate + found.delay, realigned=False
                    ),
                )
            judged &= self._working
        for q in (q for group in moved for q in group if self._working[q]):  # known only roughly
            self._leave_out(q, findings.late(model.mics[q], self._lags[q] / rate, realigned=False))

    def _is_misdescribed(self, found: Diagnosis) -> bool:
        if not found.doubtful or self._channels:
            return bool(self._channels)
        from sshybrid.microphones.cabling import other_array

        if other := other_array(self._excerpt, self._model, found, self._sounding):
            self._findings.append(other)
        elif found.misfit:
            channels = (self._columns + 1).tolist()
            self._findings.append(misfit_finding(found, channels))
            self._channels = [channels[index] for index in found.order or ()]
        return bool(other or found.misfit)

    def _name_repairs(self, notable_offsets: Mask) -> None:
        mics, working, rate = np.array(self._model.mics), self._working, self._excerpt.sample_rate
        if (notable_offsets & working).any():
            self._findings.append(findings.offset(mics[notable_offsets & working].tolist()))
        odd = abnormal(self._gains_db, working) if self._gains_db.any() else ()
        for q in np.flatnonzero(working):
            if self._signs[q] < 0:
                self._findings.append(findings.inverted(int(mics[q])))
            if self._lags[q]:
                self._findings.append(
                    findings.late(int(mics[q]), self._lags[q] / rate, realigned=True)
                )
            if q in odd:
                self._findings.append(findings.gain(int(mics[q]), self._gains_db[q]))

    def _gather(self, covered: Mask | None = None) -> None:
        self._calibration = Calibration(self._model)
        self._calibration.add(self._spectra.reshape(-1, *self._spectra.shape[2:]), covered)

    def _find_gains(self) -> None:
        self._gains_db = self._calibration.gains_db(self._working)

    def _advance(self, group: list[int], lag: int) -> None:
        self._lags[group] += lag
        self._excerpt.advance(self._columns[group], lag)
        self._spectra[:, :, group] = self._excerpt.spectra(self._columns[group])

    def _leave_out(self, q: int, finding: Finding) -> None:
        if self._working.sum() > 1:
            self._working[q] = False
            self._findings.append(finding)


def _all_alike(spectra: Complex) -> bool:
    return all(np.array_equal(part[:, 1:], part[:, :-1]) for part in spectra)
