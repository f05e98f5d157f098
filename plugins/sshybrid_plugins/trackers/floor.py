"""Floor control for "active": who is heard while several talk at once.

Such talkers lead the vote in turn, syllable by syllable, and a beam that followed the leader would
chop them all up. So the more often the lead has gone back to somebody who had it a moment ago, the
longer the speaker keeps the floor. Between talkers who take turns, it passes at once.
"""

import math
from typing import NamedTuple

import numpy as np

from sshybrid import toolkit
from sshybrid_plugins.trackers.pointer import NOWHERE, Angles, Direction, distance, nearest_track


class Parameters(NamedTuple):
    """Set with tools/tune_active.py, between quick turns and steadiness among several talkers.

    Halving or doubling one moves its score by under 2 points of 100, but for `strong`, whose double
    loses 3. It does not try the last.
    """

    contest_memory: float = 4  # s, the time constant of the returns, the sums and the highest lead
    strong: float = 0.35  # of the highest lead, which a talker reaches and leaking hiss does not
    least: float = 0.6  # votes, below which no lead is strong
    recent: float = 1.5  # s, within which a strong lead that comes back counts as a return
    free_returns: float = 1.5  # which an ordinary overlap of two turns brings
    hold: float = 1.1  # s of the speaker's silence that are waited out, for each further return ...
    max_hold: float = 2.5  # s: ... up to this
    dominance: float = 1.7  # times the speaker's sum of squared votes, which takes the floor
    head_start: float = 6  # squared votes, with which a new speaker's sum begins
    overruled: float = 0.5  # s, a word or two, of rivals' strong lead before there is a warning


class Floor:
    """Takes the leader of each step's vote, and keeps the `speaker`.

    Directions within `same_talker` degrees are one talker's.
    """

    def __init__(
        self, grid: toolkit.SteeringGrid, step: float, same_talker: float, parameters: Parameters
    ) -> None:
        self._vectors, self._step, self._same, self._p = grid.vectors, step, same_talker, parameters
        self._decay = math.exp(-step / parameters.contest_memory)
        self.speaker = self._last_strong = NOWHERE
        self._since = np.full(len(grid.vectors), np.inf)  # s, since each cell's last strong lead
        self._sums = np.zeros(len(grid.vectors))  # of squared votes, since the floor last passed
        self._own_sum = self._highest = self._returns = self._silence = self._overruled = 0.0

    def give(
        self, leader: Direction, histogram: Angles, votes: Angles, tracks: list[Direction]
    ) -> None:
        """Take a step's votes (cell,), their leaky histogram, and the confirmed tracks."""
        p, rival = self._p, self._cell(leader)
        self._highest = max(self._decay * self._highest, histogram[rival])
        strong = max(p.strong * self._highest, p.least)
        self._count_returns(leader, rival, histogram, strong)

        # The speaker's sum goes with their track, for a turn of the array smears the cells' sums.
        self.speaker = nearest_track(tracks, self.speaker, self._same)
        own = self._cell(self.speaker)
        self._sums = self._decay * self._sums + votes**2
        self._own_sum = self._decay * self._own_sum + votes[own] ** 2
        self._silence = 0 if histogram[own] > strong / 2 else self._silence + self._step

        hold = min(p.hold * (self._returns - p.free_returns), p.max_hold)
        holds = self._silence < hold and self._sums[rival] < p.dominance * self._own_sum
        if distance(leader, self.speaker) < self._same:
            self.speaker = leader
        elif holds and NOWHERE not in (leader, self.speaker):
            self._overrule(self._step * (histogram[rival] > strong))
        else:
            self.speaker, self._own_sum, self._silence = leader, p.head_start, 0
            self._sums[:] = 0

    def _count_returns(
        self, leader: Direction, cell: int, histogram: Angles, strong: float
    ) -> None:
        self._returns *= self._decay
        self._since += self._step
        if histogram[cell] > strong:
            has_changed = distance(leader, self._last_strong) >= self._same
            self._returns += has_changed and self._since[cell] < self._p.recent
            self._since[histogram > strong / 2], self._last_strong = 0, leader

    def _cell(self, direction: Direction) -> int:
        azimuth, elevation = map(math.radians, direction)
        level = math.cos(elevation)
        vector = level * math.cos(azimuth), level * math.sin(azimuth), math.sin(elevation)
        return int((self._vectors @ vector).argmax())

    def _overrule(self, seconds: float) -> None:
        self._overruled += seconds
        if self._overruled > self._p.overruled:
            self._overruled = -math.inf
            toolkit.warn(
                "Several talkers or other sounds are heard at once. While that lasts, one is kept "
                "and the others are left out. To choose, give a direction; to get all talkers, "
                "use separate."
            )
