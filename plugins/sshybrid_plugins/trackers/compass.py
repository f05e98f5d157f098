"""Target tracking: stay on the talker whom a hint points at, with the multiple-hypothesis tracker.

This turns hints into the tracker's inputs, and decides when the target's track is lost.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins.trackers.pointer import (
    LEAD,
    NOWHERE,
    Angles,
    Direction,
    Pointer,
    Spectra,
    offset,
    wrapped,
)

_Guide = list[float]  # a row of the tracker's `guides`
_Target = tuple[int, Direction]  # a frame, and the new target's direction in it


class _Parameters(NamedTuple):
    """Set by design, not by a search."""

    guide_gap: float = 0.25  # s: a hint this soon after the last, and within ...
    guide_jump: float = 15  # ° of it, continues a rough track
    confirmed: float = 10  # detections that make another track a talker
    clear_odds: float = 3  # of a peak that counts as speech
    unsure: float = 0.25  # confidence below which doubt grows ...
    sure: float = 0.5  # ... and above which it ends
    doubt: float = 1.5  # s of it that make the target lost
    silence: float = 5  # s, likewise, of hearing nobody who could tell of a turn
    elsewhere: float = 3  # s of others' speech that make a hint suspect ...
    at_hint: float = 0.2  # s: ... if less than this came from there
    review: float = 10  # s after a hint in which its talker may still be chosen anew ...
    off_hint: float = 15  # °: ... if the first choice was never nearer: half the usual spacing


_P = _Parameters()


class Compass:
    """Follows one talker among the tracks of them all, which turn with the array.

    Parameters
    ----------
    still
        The array does not turn, as on a table. Otherwise that takes some seconds to learn.
    speech
        Cancel steady noise first, as "active" does. It helps beside a fan, but not walkers.
    """

    def __init__(
        self, dictionary: sshybrid.Dictionary, *, still: bool = False, speech: bool = False
    ) -> None:
        self._grid = grid = toolkit.scan_of(dictionary, aligned=True)
        self._evidence = toolkit.Evidence(grid, speech=speech)
        self._compass = toolkit.Compass(self._evidence.step, still=still, worn=grid.worn)
        self._turns = grid.worn and not still
        self._pointer, self._review = Pointer(grid), _Review(self._evidence.step, NOWHERE)
        self._loss = _LossDetector(self._evidence.step, None, self._turns)
        self._frames, self._hint, self._hinted = 0, NOWHERE, -math.inf
        self._guide = [math.nan] * 4  # what the hints have said since the last step

    def __call__(self, spectra: Spectra, hints: Angles) -> Angles:
        measured = self._evidence(spectra)
        ends = measured.frame.tolist()
        guides, targets = self._guides(hints, ends)
        for end, tracks in zip(ends, self._tracks(measured.peaks, guides), strict=True):
            azimuth, elevation, speed, confidence, odds, _ = tracks[0]
            others = max(heard * (tally > _P.confirmed) for *_, heard, tally in tracks[1:])
            self._switch(targets, end, hints)
            lost = self._loss.is_lost(confidence, odds, others)
            self._pointer.point(end, NOWHERE if lost else (azimuth + LEAD * speed, elevation))
        self._switch(targets, len(hints), hints)
        self._frames += len(hints)
        return self._pointer.angles(len(hints))

    def _tracks(self, peaks: NDArray[np.floating], guides: list[_Guide]) -> list[list[list[float]]]:
        """Each step's tracks, as rows of `Bearings`. Steps go singly while a hint is reviewed."""
        steps: list[list[list[float]]] = []
        while (first := len(steps)) < len(guides):
            guide = guides[first]
            if not math.isnan(guide[0]) and not self._turns:
                self._review = _Review(self._evidence.step, (guide[0], guide[1]))
            if not math.isnan(guide[2]):  # a rough track moves the hint
                self._review.end()
            elif self._review.has_found_nearer:
                guide[:2] = self._review.end()
            hinted = (n for n in range(first + 1, len(guides)) if not math.isnan(guides[n][0]))
            stop = first + 1 if self._review.is_open else next(hinted, len(guides))
            found = self._compass(peaks[first:stop], np.array(guides[first:stop]))
            steps += np.moveaxis(np.array(found), 0, 2).tolist()
            self._review.take(steps[-1])
        return steps

    def _guides(self, hints: Angles, ends: list[int]) -> tuple[list[_Guide], list[_Target]]:
        """What the hints say in each step, and the new targets among them."""
        guides: list[_Guide] = []
        targets: list[_Target] = []
        frames = np.flatnonzero(~np.isnan(hints[:, 0])).tolist()
        angles = np.transpose(self._grid.from_array(*hints[frames].T)).tolist() if frames else []
        for frame, hint in zip(frames, angles, strict=True):
            self._close(guides, ends, frame)
            now = (self._frames + frame) * self._grid.hop
            jump = math.hypot(*offset(hint, self._hint))
            if now - self._hinted > _P.guide_gap or jump > _P.guide_jump:
                self._guide[:2] = self._grid.as_heard(*hint)
                targets.append((frame, hint))
            else:
                left, up = (0, 0) if math.isnan(self._guide[2]) else self._guide[2:]
                self._guide[2] = left + wrapped(hint[0] - self._hint[0])
                self._guide[3] = up + (hint[1] - self._hint[1]) * self._grid.has_height
            self._hint, self._hinted = hint, now
        self._close(guides, ends, len(hints))
        return guides, targets

    def _close(self, guides: list[_Guide], ends: list[int], frame: int) -> None:
        """Finish the guides of the steps that end before a frame."""
        while len(guides) < len(ends) and ends[len(guides)] < frame:
            guides.append(self._guide)
            self._guide = [math.nan] * 4

    def _switch(self, targets: list[_Target], last: int, hints: Angles) -> None:
        """Point at once to the new targets up to a frame."""
        while targets and targets[0][0] <= last:
            frame, direction = targets.pop(0)
            self._pointer.point(frame, direction)
            self._loss = _LossDetector(self._evidence.step, hints[frame].tolist(), self._turns)


class _Review:
    """Tells whether a hint was taken for a neighbour who spoke first, on an array that stays put.

    The tracker prunes the other hypothesis before the talker at the hint has said enough.
    """

    def __init__(self, step: float, hint: Direction) -> None:
        self._step, self._hint, self._age = step, hint, 0.0
        self.has_found_nearer = False

    @property
    def is_open(self) -> bool:
        """Whether the hint is still in question."""
        return self._hint is not NOWHERE

    def take(self, tracks: list[list[float]]) -> None:
        """One step's tracks, as rows of `Bearings`."""
        if not self.is_open:
            return
        self._age += self._step
        (own, tally), *others = (
            (math.hypot(*offset((azimuth, elevation), self._hint)), tally)
            for azimuth, elevation, *_, tally in tracks
        )
        if self._age > _P.review or (tally > _P.confirmed and own < _P.off_hint):
            self.end()
        elif own > _P.off_hint:
            self.has_found_nearer = any(off < own / 2 and n > _P.confirmed for off, n in others)

    def end(self) -> Direction:
        """Stop, and give the hint."""
        hint, self._hint, self.has_found_nearer = self._hint, NOWHERE, False
        return hint


class _LossDetector:
    """Tells, step by step, whether the talker at one hint is lost.

    Silence loses them only if the array `turns`.
    """

    def __init__(self, step: float, hint: Direction | None, turns: bool) -> None:
        self._step, self._hint, self._turns = step, hint, turns
        self._doubt = self._silence = self._own = self._others = 0.0

    def is_lost(self, confidence: float, own: float, others: float) -> bool:
        """From the tracker's confidence, and the odds of the target's and others' peaks."""
        if self._hint is None:
            return True
        if confidence > _P.sure:
            self._doubt = 0
        self._doubt += self._step * (confidence < _P.unsure)
        pace = -10 if max(own, others) > _P.clear_odds else 1
        self._silence = max(min(self._silence, _P.silence) + self._step * pace, 0)
        self._own += self._step * (own > _P.clear_odds)
        self._others += self._step * (others > _P.clear_odds)
        if self._others > _P.elsewhere and self._own < _P.at_hint:
            self._own = math.inf
            toolkit.warn(
                "Nobody has been heard yet at the hint ({:.0f}°, {:.0f}°), though others talk. "
                "If it is wrong, `sshybrid locate` lists the talkers.".format(*self._hint)
            )
        return self._doubt > _P.doubt or (self._turns and self._silence > _P.silence)
