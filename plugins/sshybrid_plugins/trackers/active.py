"""Active speaker selection: steer to whoever is speaking, or to nobody if that cannot be told.

The spatial likelihood's peaks, from bins that rise above steady noise, vote in a leaky histogram
over the steering grid. One clear peak in a pause is enough to win, so a turn's first syllable need
not wait for a track. The multiple-hypothesis tracker only steadies the direction, once it has one.
While several talk at once, `floor` keeps one of them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins.trackers import floor
from sshybrid_plugins.trackers.pointer import (
    LEAD,
    NOWHERE,
    Angles,
    Direction,
    Pointer,
    Spectra,
    distance,
    nearest_track,
    wrapped,
)


class Parameters(NamedTuple):
    """Set with tools/tune_active.py, between quick onsets and steadiness in hiss.

    Its scenes do not try the last two, which are set by design.
    """

    kernel_width: float = 8  # °, of a peak's vote, beside its own error
    odds_weight: float = 0.1  # a vote is log(1 + odds_weight × odds)
    memory: float = 0.055  # s, the histogram's time constant
    margin: float = 0.35  # votes by which another direction must lead the speaker
    nearby_margin: float = 0.4  # votes in one step that move the speaker's own direction
    same_talker: float = 20  # °: more would score better, but would join neighbours 30° apart
    confirmed: float = 2  # detections that let a track steady the direction
    clear: float = 0.8  # votes that show somebody to be talking
    audible: float = 0.3  # share of bins above steady noise, at which somebody may be
    patience: float = 2  # s of such sound with nobody clear, after which it cannot tell


class Active:
    """Goes to each talker as they take the floor, and stays there through their pauses."""

    def __init__(
        self,
        dictionary: sshybrid.Dictionary,
        *,
        parameters: Parameters | None = None,
        floor_parameters: floor.Parameters | None = None,
    ) -> None:
        self._p = parameters or Parameters()
        self._grid = grid = toolkit.scan_of(dictionary, aligned=True)
        self._evidence = toolkit.Evidence(grid, speech=True)
        self._compass = toolkit.Compass(self._evidence.step, worn=grid.worn)
        self._pointer, self._decay = Pointer(grid), math.exp(-self._evidence.step / self._p.memory)
        self._cells = list(zip(grid.azimuth.tolist(), grid.elevation.tolist(), strict=True))
        self._histogram, self._cell = np.zeros(len(self._cells)), 0
        self._leader, self._unlocated, self._warned = NOWHERE, 0.0, False
        self._floor = floor.Floor(
            grid, self._evidence.step, self._p.same_talker, floor_parameters or floor.Parameters()
        )

    @property
    def talkers(self) -> "list[toolkit.TrackedTalker]":
        """All who have been heard, as the array sees them now, from left to right."""
        talkers = [(self._grid.to_array(a, e), speaks) for a, e, speaks in self._compass.talkers]
        turned = (toolkit.TrackedTalker(float(a), float(e), speaks) for (a, e), speaks in talkers)
        return sorted(turned, reverse=True)

    def __call__(self, spectra: Spectra, hints: Angles) -> Angles:
        return self.select(self._evidence(spectra), len(spectra))

    def select(self, measured: "toolkit.Measurements", frames: int) -> Angles:
        """The directions of a run of frames, from its spatial likelihood."""
        if len(measured.frame):
            found = self._compass(measured.peaks)
            tracks = np.stack([found.azimuth + LEAD * found.speed, found.elevation, found.tally], 2)
            peaks, votes = self._votes(measured.peaks)
            for step, end in enumerate(measured.frame.tolist()):
                known = [
                    (a, e) for a, e, tally in tracks[step].tolist() if tally > self._p.confirmed
                ]
                self._elect(votes[step], peaks[step])
                self._doubt(measured.presence.item(step))
                self._leader = nearest_track(known, self._leader, self._p.same_talker)
                self._floor.give(self._leader, self._histogram, votes[step], known)
                self._pointer.point(end, self._floor.speaker)
        return self._pointer.angles(frames)

    def _votes(self, peaks: NDArray[np.floating]) -> tuple[list[list[Direction]], Angles]:
        """Each step's peaks, the frontal of two mirror images, and their votes (step, cell)."""
        p, grid = toolkit.Peaks.of(peaks[:, :, None]), self._grid
        frontal = (p.mirror_share > 0.3) & (np.abs(p.mirror) < np.abs(p.azimuth))
        azimuth = np.where(frontal, p.mirror, p.azimuth)
        scale2 = np.cos(np.deg2rad(p.elevation)) * np.cos(np.deg2rad(grid.elevation))
        left = (
            scale2
            * wrapped(azimuth - grid.azimuth) ** 2
            / (self._p.kernel_width**2 + p.azimuth_sd**2)
        )
        up = (p.elevation - grid.elevation) ** 2 / (self._p.kernel_width**2 + 4 * p.elevation_sd**2)
        odds = np.exp(np.minimum(p.log_odds, 5) - 0.5 * (left + up)).sum(axis=1)
        return np.concatenate([azimuth, p.elevation], 2).tolist(), np.log1p(
            self._p.odds_weight * odds
        )

    def _elect(self, votes: Angles, peaks: list[Direction]) -> None:
        """Add a step's votes, and move to the peak nearest the cell that wins."""
        self._histogram = histogram = self._decay * self._histogram + votes
        best = int(histogram.argmax())
        cell, lead = self._cells[best], histogram[best] - histogram[self._cell]
        if histogram[best] > self._p.clear:
            self._unlocated = 0
        if self._leader is NOWHERE:
            wins = histogram[best] > self._p.clear
        elif distance(cell, self._cells[self._cell]) < self._p.same_talker:
            wins = votes[best] > self._p.nearby_margin
        else:
            wins = lead > self._p.margin
        if wins:
            self._cell, self._leader = best, min(peaks, key=lambda peak: distance(peak, cell))

    def _doubt(self, presence: float) -> None:
        """Give up the direction after long enough a sound that is nobody's."""
        self._unlocated += self._evidence.step * (presence > self._p.audible)
        if self._unlocated > self._p.patience:
            self._leader = NOWHERE
            if not self._warned:
                self._warned = True
                toolkit.warn(
                    "There is sound in which no talker can be located. While that lasts, the "
                    "output is the reference microphone. If somebody is talking, check the array "
                    "with `sshybrid check`, or give their direction."
                )
