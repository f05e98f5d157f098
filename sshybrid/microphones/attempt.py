"""One pass of a survey: propose the repairs of a recording, and leave out what cannot be repaired.

Each is proposed on what the ones before have repaired: offsets; long delays and polarity; gains;
and last short delays, from the fit.
"""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from sshybrid.base.aliases import Real
from sshybrid.microphones import cabling, delays, diagnosis, findings, policy
from sshybrid.microphones.calibration import Calibration
from sshybrid.microphones.diagnosis import DIAGNOSIS, Diagnosis, best_delay, completed
from sshybrid.microphones.excerpt import Excerpt, all_alike
from sshybrid.microphones.faults.detector import SILENT, FaultDetector, fault_of, loud_level
from sshybrid.microphones.findings import Fault, Finding
from sshybrid.microphones.fit import Correlations, Onsets
from sshybrid.microphones.model import LOW_BINS, Mask, Model, aperture_of
from sshybrid.microphones.policy import POLICY
from sshybrid.microphones.repaired import Readable, Repairs
from sshybrid.microphones.samples import SAMPLES, Clipping, moments

WIRING, TRIMS = ("sources", "drifts"), ("signs", "gains_db")  # fields of `Repairs`


class Attempt:
    """One pass of a survey, which proposes no repairs that are `barred`. Mics go by their index."""

    def __init__(self, source: Readable, model: Model, start: Repairs, barred: set[str]) -> None:
        self.source, self.model, self.repairs = source, model, start
        self.reordered = bool(np.any(start.sources != start.columns))
        made = {"sources": self.reordered, "drifts": start.drifts.any()}
        self._barred = barred | {kind for kind in made if made[kind]}  # each is made only once
        self.working = np.ones(len(start.columns), bool)
        self.channels = (start.sources + 1).tolist() if self.reordered else []
        self.findings: list[Finding] = []
        self._diagnosis: Diagnosis | None = None
        self.usable: Mask | None = None  # the segments in which no working microphone fails
        self.wandering, self.misfit, self.loud_level = False, False, 0.0
        self.offset_sizes = np.zeros(len(start.columns))  # against the sound; 0 if harmless

    def propose(self) -> dict[str, Any] | None:
        """Estimate the repairs. Return any that call for a new start."""
        excerpt = self.read(self.repairs)
        if excerpt is None or len(self.working) < 2:
            return None
        self.excerpt, columns = excerpt, self.repairs.columns
        mean, variance = moments(excerpt.samples)
        self._sounding = cabling.sounding_channels(variance)
        if not self.reordered and (found := cabling.misplaced(columns, self._sounding)):
            self.channels = found[1]
            if self.channels and "sources" not in self._barred:
                return {"sources": np.subtract(self.channels, 1)}
            self.findings.append(found[0])
        if not self._sounding[columns].any():
            return None
        heard = variance[:, columns].max(axis=1) > 0
        self._leave_out_clipped(heard)
        self._remove_offsets(mean[heard][:, columns], variance[heard][:, columns])
        if len(columns) > 2 and all_alike(self.excerpt.spectra):
            self.findings.append(findings.copies(self.model.mics))
            return None
        for q in np.flatnonzero(~variance[:, columns].any(axis=0)).tolist():
            self._leave_out(q, Fault.DEAD)
        self._calibrate()
        groups = self.calibration.out_of_step(self.working, self.repairs.signs)
        if groups and (rewiring := self._second_clock()):
            return rewiring
        moved = self._align(groups)
        self._leave_out_weak()
        self._judge_fit(moved, self._leave_out_failing())
        if (verdict := self._diagnosis) and verdict.certain and "sources" not in self._barred:
            return {"sources": columns[list(verdict.order or ())]}
        return self._second_clock() if verdict and verdict.doubtful and not groups else None

    @property
    def fit(self) -> float | None:
        """Of the repaired recording, if it has been judged."""
        return self._diagnosis.fit if self._diagnosis else None

    def read(self, repairs: Repairs) -> Excerpt | None:
        """The excerpt with all repairs but polarity and gain, which are applied to its spectra."""
        untrimmed = replace(repairs, signs=np.abs(repairs.signs), gains_db=0 * repairs.gains_db)
        source = untrimmed.applied(self.source)
        return Excerpt.of(source, self.model, repairs.columns, centred=self.wandering)

    def _change(self, **changes: Any) -> None:
        """Adopt the repairs that are not barred, and read the excerpt again if it has changed."""
        changes = {kind: value for kind, value in changes.items() if kind not in self._barred}
        self.repairs = replace(self.repairs, **changes)
        if changes.keys() - TRIMS:
            self.excerpt = self.read(self.repairs) or self.excerpt

    def _leave_out_clipped(self, heard: Mask) -> None:
        clipped = Clipping(len(self.working))(self.excerpt.samples, self.repairs.columns)
        bad = np.flatnonzero(clipped[heard].mean(axis=0) >= POLICY.throughout).tolist()
        if len(bad) <= len(self.working) / 2:  # or else it is a fault of the recording
            for q in bad:
                self._leave_out(q, Fault.CLIPPING)

    def _remove_offsets(self, mean: Real, variance: Real) -> None:
        """From the moments (segment, mic). An offset is seen directly, and needs no test."""
        offsets, power = np.median(mean, axis=0), np.median(variance.mean(axis=0)) + 1e-60
        wander, notable = np.abs(mean - offsets), POLICY.notable_offset
        steady = np.abs(offsets) > SAMPLES.deviations * np.median(wander, axis=0)
        sizes = np.where(steady, np.abs(offsets) / np.sqrt(power), 0)
        self.offset_sizes = sizes * (sizes > (POLICY.harmful_offset if len(mean) > 2 else notable))
        self.wandering = bool(np.any(wander**2 > notable**2 * np.maximum(variance, power / 10)))
        if self.offset_sizes.any() or self.wandering:
            self._change(offsets=offsets if self.offset_sizes.any() else 0 * offsets)

    def _second_clock(self) -> dict[str, Any] | None:
        """The drifts of a second recorder's microphones, against the reference's."""
        sources = self.repairs.sources
        if "drifts" in self._barred or self.reordered:
            return None
        if not (found := delays.clock_drift(self.excerpt, sources[self.working])):
            return None
        drifts = np.where(sources >= found[0], found[1], 0)
        return {"drifts": drifts - drifts[self.model.reference]}

    def _align(self, groups: list[list[int]]) -> list[list[int]]:
        """Find the polarities and the long delays, and return the groups that were moved."""
        model, columns, moved = self.model, self.repairs.columns.tolist(), []
        signs, lags = self.calibration.polarities(self.working), self.repairs.lags.copy()
        far_signs, aperture = np.ones(len(columns)), aperture_of(model.arrivals)
        steady = set(np.flatnonzero(self.working & ~model.directional).tolist()).difference(*groups)
        for group in groups:
            closeness = np.abs(model.coherence[:LOW_BINS]).mean(axis=0)
            q, anchor = max(product(group, sorted(steady)), key=lambda pair: closeness[pair])
            lag, sign = delays.long_delay(self.excerpt, columns[q], columns[anchor])
            # Between microphones far apart, even a short delay can pass for an inversion.
            longest = aperture + DIAGNOSIS.longest_delay
            longest = DIAGNOSIS.housing * aperture if signs[q] != signs[anchor] else longest
            if abs(lag) / self.source.sample_rate > longest and "lags" not in self._barred:
                lags[group] += lag
                moved.append(group)
            if q not in model.pairs:  # too far from the others for any sign but this
                far_signs[q] = sign
        if moved:
            self._change(lags=lags)
            self._calibrate()
            signs = self.calibration.polarities(self.working)
        signs = signs * far_signs
        self._change(signs=signs if signs.sum() >= 0 else -signs)
        return [group for group in moved if not self._leave_out_processed(group)]

    def _leave_out_processed(self, group: list[int]) -> bool:
        """Whether a late channel is no bare microphone, since its level is unlike theirs too."""
        q, lag = group[0], self.repairs.lags[group[0]] / self.source.sample_rate
        if len(group) > 1 or lag < 0 or self.working.sum() < 3:
            return False
        if not (difference := self.calibration.level_difference(q)) > POLICY.notable_gain_db:
            return False
        channel = self.repairs.sources[q] + 1
        self._drop(q, findings.processed(self.model.mics[q], channel, lag, difference))
        return True

    def _leave_out_weak(self) -> None:
        gains_db = self.calibration.gains_db(self.working)
        if gains_db.any():
            weak = policy.too_weak(gains_db, self.calibration.muffled(gains_db), self.working)
            for q in np.flatnonzero(weak).tolist():
                self._leave_out(q, Fault.WEAK)
        self._change(gains_db=gains_db)

    def _leave_out_failing(self) -> Mask:
        """Return which (segment, mic) fail, other than by being late."""
        model, (segments, _, mics, freqs) = self.model, self.excerpt.spectra.shape
        frames = self.excerpt.spectra.reshape(-1, mics, freqs)
        self.loud_level = loud_level(frames, model, self.repairs.factors)
        detector = FaultDetector(model, 1 / model.spacing, self.loud_level)
        for q in np.flatnonzero(~self.working).tolist():
            detector.ban(q, Fault.WEAK)
        detector.trim(self.repairs.factors)
        if (verdicts := detector(frames)) is None:
            return np.zeros((segments, mics), bool)
        # One that sounds while all others are silent is more likely faulty than alone in working.
        voices = np.count_nonzero(frames[..., model.bins[0]], axis=1)
        sounding = voices >= np.clip(voices.max(), 1, 2)
        verdicts[~sounding] = SILENT
        for q, given in enumerate(verdicts[sounding].T):
            if (verdict := policy.lasting_verdict(given)) and verdict != Fault.LATE:
                self._leave_out(q, *fault_of(verdict))
        self._calibrate(verdicts == Fault.WEAK)
        self._change(gains_db=self.calibration.gains_db(self.working))
        failing = (verdicts > 0) & (verdicts != Fault.LATE)
        return failing.reshape(segments, -1, mics).mean(axis=1) > 0.5

    def _judge_fit(self, moved: list[list[int]], failing: Mask) -> None:
        model, judged = self.model, self.working & (failing.mean(axis=0) < 0.5)
        usable = ~(failing & judged).any(axis=1)
        self.usable = usable if usable.any() else ~usable
        for _ in range(len(moved) + 2):  # each round may realign some channels
            judged &= self.working
            if (heard := self._correlate(judged, usable)) is None:
                break
            if moved:
                reach = 2 * aperture_of(model.arrivals)
                found = completed(
                    best_delay(heard, model.arrivals, Diagnosis(0), moved.pop(), reach)
                )
            else:
                groups = self.calibration.out_of_step(judged, self.repairs.signs)
                search = diagnosis.diagnose(heard, model, groups, delays="lags" not in self._barred)
                found = self._diagnosis = completed(search)
                if self._is_misdescribed(found) or not found.late:
                    break
            lags = self.repairs.lags.copy()
            lags[list(found.late)] += round(found.delay * self.source.sample_rate)
            self._change(lags=lags)
            if found.precise:
                self._calibrate()
                self._change(gains_db=self.calibration.gains_db(self.working))
            else:
                moved.insert(0, list(found.late))
                break
        for q in (q for group in moved for q in group):  # their delays are known only roughly
            delay = self.repairs.lags[q] / self.source.sample_rate
            self._drop(q, findings.late(model.mics[q], delay, realigned=False))

    def _correlate(self, mics: Mask, segments: Mask) -> Correlations | None:
        model, spectra, signs = self.model, self.excerpt.spectra, self.repairs.signs
        if mics.sum() < 2 or not segments.any() or not model.delays_suffice:
            return None
        spectra = spectra if segments.all() else spectra[segments]
        onsets = Onsets(np.flatnonzero(mics), model.arrivals, model.spacing, model.top)
        onsets.add(spectra * signs[:, None].astype(np.float32) if signs.min() < 0 else spectra)
        return onsets.correlations()

    def _is_misdescribed(self, found: Diagnosis) -> bool:
        if self.channels and not self.reordered:
            return True  # the empty channels have said so
        if not found.doubtful:
            return False
        other = cabling.other_array(self.excerpt, self.model, found, self._sounding)
        self.misfit = bool(other or found.misfit)
        if self.misfit:
            channels = (self.repairs.sources + 1).tolist()
            self.findings.append(diagnosis.misfit_finding(found, channels, other))
            if self.findings[-1].kind == "order":
                self.channels = [channels[index] for index in found.order or ()]
            else:
                self._diagnosis = replace(found, certain=False)
        return self.misfit

    def _calibrate(self, covered: Mask | None = None) -> None:
        spectra, self.calibration = self.excerpt.spectra, Calibration(self.model)
        self.calibration.add(spectra.reshape(-1, *spectra.shape[2:]), covered)

    def _leave_out(self, q: int, fault: Fault, original: int = 0) -> None:
        mics = self.model.mics
        if policy.may_leave_out(fault, self.working):
            self._drop(q, findings.left_out(mics[q], fault, mics[original]))

    def _drop(self, q: int, finding: Finding) -> None:
        if self.working[q] and self.working.sum() > 1:
            self.working[q] = False
            self.findings.append(finding)
