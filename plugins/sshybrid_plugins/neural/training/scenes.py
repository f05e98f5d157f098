"""The sounds of one array in one room, kept apart so that they can be mixed many times."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import sshybrid
from sshybrid_plugins.neural.arithmetic import Real
from sshybrid_plugins.neural.training.arrays import random_mouth

SECONDS = 5
TABLES, SEATS = 3, 3  # groups of talkers in a room, and talkers in each


class Talker(NamedTuple):
    """Signals are (mic, sample), and the direct sound has unit power while the talker speaks."""

    direct: Real
    reverberation: Real
    track: sshybrid.Track


@dataclass(frozen=True)
class Sounds:
    """All but the talkers have unit power. The lists may be empty, but for `tables`."""

    tables: list[list[Talker]]
    babble: list[Real]
    others: list[Real]
    own_voice: list[Real]
    wind: list[Real]


@dataclass(frozen=True)
class Room:
    """An array in a random room."""

    array: sshybrid.Array
    worn: bool
    rate: int
    speech: Sequence[Path]
    noise: Sequence[Path]
    rng: np.random.Generator

    def record(self) -> Sounds:
        """Simulate everything that may be heard there."""
        rng = self.rng
        size = rng.uniform([5, 4.5, 2.6], [10, 8, 3.8]).tolist()
        room = {"size": size, "rt60": rng.uniform(0.25, 0.75)}
        modelled = not isinstance(self.array.response, sshybrid.Measured)
        speaks = self.worn or (modelled and rng.random() < 0.25)
        tables = [self._table(room, modelled, speaks and i < 2) for i in range(TABLES)]
        babble = self._noise(room, self._babble(), turning=self.worn and rng.random() < 0.5)
        counts = rng.integers(1, 3), rng.integers(4, 7)  # from a point or two, and from all around
        others = [self._noise(room, self._other(int(n)), turning=False) for n in counts]
        return Sounds(
            [[_talker(scene, seat) for seat in range(scene.talkers)] for scene in tables],
            [_unit(babble.noise - babble.reverberation)],
            [_unit(scene.noise - scene.reverberation) for scene in others],
            [_unit(scene.own_voice) for scene in tables if scene.own_voice is not None],
            [_unit(scene.wind) for scene in tables if scene.wind is not None],
        )

    def _simulate(self, scene: dict[str, Any], clatter: Sequence[Path] = ()) -> sshybrid.Scene:
        return sshybrid.simulate(
            {"duration": SECONDS, **scene},
            self.array,
            seed=int(self.rng.integers(2**31)),
            speech=self.speech,
            clatter=clatter or None,
            sample_rate=self.rate,
        )

    def _table(self, room: dict[str, Any], modelled: bool, speaks: bool) -> sshybrid.Scene:
        rng, worn = self.rng, self.worn
        radius = rng.uniform(0.5, 1) if worn else rng.uniform(0.5, 1.7)
        offset = 0.0
        if rng.choice([False, True], p=[0.2, 0.8]) and worn:  # at its edge, not amid the talkers
            offset = radius = max(radius, 0.7)  # so that any two seats leave room for a third
        turns = [[seat + 1, *turn] for seat in range(SEATS) for turn in _turns(rng)]
        talkers = {
            "count": SEATS,
            "table_offset": offset,
            "table_radius": radius,
            "height": rng.uniform(-0.1, 0.15) if worn else rng.uniform(0, 0.5),
            "turns": turns,
        }
        if rng.random() < 0.3:
            talkers |= {"directivity": True, "facing_degrees": [0, 70]}
            low, high = rng.uniform([0.8, 0.5], [1.2, 0.9])
            room = room | {"rt60_factors": [[125, low], [1000, 1], [8000, high]]}
        height = 0.8 + 0.4 * worn
        if worn and rng.random() < 0.2:  # the floor then reflects as a table top does
            height = rng.uniform(0.35, 0.5)
        moved_mm = rng.choice([0, 1, 2, 4, 7], p=[0.35, 0.2, 0.2, 0.15, 0.1])
        scene = {
            "room": room,
            "wearer": {
                "position": [room["size"][0] / 2 - offset, room["size"][1] / 2, height],
                "jitter": 0.3,
                "turn_degrees": rng.choice([0, 12, 30, 50]) * worn,
            },
            "talkers": talkers,
            "near_field": modelled and bool(rng.random() < 0.7),
            "errors": {"position_mm": modelled * moved_mm},
        }
        if speaks:
            start = rng.uniform(0, 3)
            turn = [start, start + rng.uniform(1, 3)]
            scene["own_voice"] = {"mouth": random_mouth(self.array, rng), "turns": [turn]}
        elif rng.random() < 0.25:
            scene["wind"] = {"speed": rng.uniform(2, 9)}
        return self._simulate(scene)

    def _babble(self) -> dict[str, Any]:
        return {
            "loudspeakers": int(self.rng.integers(5, 10)),
            "voices": int(self.rng.integers(2, 7)),
            "clatter_db": self.rng.uniform(-22, -6),
        }

    def _other(self, count: int) -> dict[str, Any]:
        steady_db = self.rng.uniform(-35, 3) if self.noise else self.rng.uniform(-15, 20)
        return {"loudspeakers": count, "voices": 0, "clatter_db": 0, "steady_db": steady_db}

    def _noise(self, room: dict[str, Any], noise: dict[str, Any], turning: bool) -> sshybrid.Scene:
        scene = {"room": room, "wearer": {"turn_degrees": 30 * turning}, "noise": noise}
        return self._simulate(scene, () if noise["voices"] else self.noise)


def _talker(scene: sshybrid.Scene, seat: int) -> Talker:
    truth = scene.truth[seat]
    echoes = scene.interferers[seat - 1] - truth.direct if seat else scene.reverberation
    share = sum(stop - start for start, stop in truth.turns) / SECONDS
    gain = share**0.5 / scene.at_reference(truth.direct).std()
    return Talker(_rows(gain * truth.direct), _rows(gain * echoes), truth.track)


def _unit(signal: Real) -> Real:
    return _rows(signal / (signal.std() or 1))


def _rows(signal: Real) -> Real:
    return np.ascontiguousarray(signal.T, np.float32)


def _turns(rng: np.random.Generator) -> list[tuple[float, float]]:
    """Speech throughout, or after a wait, or around a pause."""
    kind, start, pause = rng.random(), rng.uniform(0.3, 2), rng.uniform(1, 3)
    if kind < 0.7:
        return [(start * (kind < 0.4), SECONDS)]
    return [(0, pause), (pause + rng.uniform(0.4, 1.5), SECONDS)]
