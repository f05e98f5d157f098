"""Score following against the true track, and print the tables of the docs.

    python tools/score_following.py DATA [--cache DIR] [--scenes 60] [--only CASE ...]

DATA holds speech/test, and easycom/ with the real recording. A cache keeps the scenes.
"""

import argparse
import functools
import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import soundfile
from scipy.signal import resample_poly

import sshybrid
from sshybrid import Follow, Track
from sshybrid.base.aliases import Real
from sshybrid.engine.postfilter import usual_builder
from sshybrid.engine.steering import Target
from sshybrid.geometry.directions import to_vectors
from sshybrid.io.atomic import atomic_path
from sshybrid.pipeline.enhance import enhance_in_memory
from sshybrid.pipeline.following import Steered
from sshybrid.pipeline.recipe import Recipe
from sshybrid.pipeline.settings import Settings
from sshybrid.pipeline.sources import InMemory

Scores: TypeAlias = dict[str, float]

TURNS = {"count": [2, 3], "turn_seconds": [1.5, 4], "onset": 0.5}
SCENES: dict[str, tuple[str, str, dict[str, Any]]] = {
    "party": ("cocktail_party", "easycom", {}),
    "still": ("meeting", "respeaker4", {}),
    "active": ("conversation", "respeaker4", {"duration": 10}),
    "walking": ("meeting", "uma8", {"talkers": {"walk_speed": 0.5, "walkers": [1]}}),
    "turns": ("cocktail_party", "easycom", {"duration": 10, "talkers": TURNS, "own_voice": {}}),
}


@dataclass
class Case:
    """A scene, or the real recording."""

    array: str
    rate: int
    onset: float
    mixture: Real
    clean: Real
    tracks: list[Track]  # the target's, and then every other talker's

    def hint(self, at: float, aside: float = 0) -> tuple[float, float]:
        azimuth, elevation = self.tracks[0].at(at)
        return float(azimuth) + aside, float(elevation)

    def enhance(self, direction: Target, postfilter: str = "neural") -> tuple[Real, Track]:
        settings = Settings(
            Recipe.of(dictionary(self.array, self.rate, usual_builder(postfilter))),
            direction=direction,
            postfilter=postfilter,
            check_mics=False,
            threads=1,
        )
        steered = Steered()
        output = enhance_in_memory(InMemory(self.mixture, self.rate), settings, steered)
        return output, steered.track()

    def score(self, output: Real, metric: str = "stoi") -> float:
        return sshybrid.evaluate(self.clean, output, self.rate, metrics=[metric], start=self.onset)[
            metric
        ]

    def compare(self, **directions: Target) -> Scores:
        """Each direction's STOI, and whether the last half second is nearer another talker."""
        scores: Scores = {}
        end = len(self.clean) / self.rate - np.arange(0.02, 0.5, 0.02)
        for name, direction in {"true": self.tracks[0], **directions}.items():
            output, track = self.enhance(direction)
            steered = to_vectors(*track.at(end))
            nearness = [(steered * to_vectors(*other.at(end))).sum() for other in self.tracks]
            scores |= {name: self.score(output), f"{name} wrong": float(np.argmax(nearness) > 0)}
        return scores


@functools.cache
def dictionary(array: str, rate: int, builder: str) -> sshybrid.Dictionary:
    return sshybrid.build_dictionary(sshybrid.load_array(array).atf(rate), builder=builder)


def simulate(kind: str, seed: int, speech: Path) -> dict[str, Any]:
    name, array, changes = SCENES[kind]
    if kind not in ("active", "turns"):
        changes = {**changes, "talkers": {**changes.get("talkers", {}), "count": 1 + seed % 3}}
    scene = sshybrid.simulate(name, array, seed=seed, speech=speech, **changes)
    tracks = [scene.active_track] if kind == "active" else [talker.track for talker in scene.truth]
    return {
        "rate": scene.sample_rate,
        "onset": scene.onset,
        "mixture": scene.mixture.astype(np.float32),
        "clean": scene.active_reference if kind == "active" else scene.reference,
        "tracks": [(track.time, track.azimuth, track.elevation) for track in tracks],
    }


def scenes(kind: str, count: int, speech: Path, cache: Path | None) -> Iterator[Case]:
    for seed in range(count):
        path = cache and cache / f"{kind}{seed}.npz"
        parts = dict(np.load(path)) if path and path.exists() else simulate(kind, seed, speech)
        if path and not path.exists():
            with atomic_path(path) as partial, partial.open("wb") as file:
                np.savez(file, **parts)
        sound, tracks = (parts["mixture"], parts["clean"]), [Track(*t) for t in parts["tracks"]]
        yield Case(SCENES[kind][1], int(parts["rate"]), float(parts["onset"]), *sound, tracks)


def one_hint(case: Case, seed: int) -> Scores:
    hint = case.hint(case.onset)
    return case.compare(held=hint, followed=Follow(hint, case.onset))


def party(case: Case, seed: int) -> Scores:
    """The headline scores; and a head tracker that is 15° off, and drifts by 2° a second."""
    true, (side, drift) = case.tracks[0], np.random.default_rng(seed).choice([-1, 1], 2)
    rough = Track(true.time, true.azimuth + 15 * side + 2 * drift * true.time, true.elevation)
    hint = case.hint(case.onset)
    follow = Follow(hint, case.onset)
    scores = case.compare(held=hint, followed=follow, rough=rough, refined=Follow(rough))
    for postfilter in ("pca", "neural"):
        for name, direction in (("true track", true), ("one hint", follow)):
            output, _ = case.enhance(direction, postfilter)
            scores |= {
                f"{postfilter}, {name}: {m}": case.score(output, m) for m in ("stoi", "pesq")
            }
    return scores


def still(case: Case, seed: int) -> Scores:
    exact, off = (case.hint(case.onset, aside) for aside in (0, 20 * (-1) ** (seed // 3)))
    return case.compare(held=off, followed=Follow(off, case.onset), exact=Follow(exact, case.onset))


def active(case: Case, seed: int) -> Scores:
    """Also how much of each new talker's first 200 ms of speech is kept, against the true track."""
    true = case.tracks[0]
    outputs = [case.enhance(direction)[0] for direction in (true, "active", case.hint(0))]
    scores = dict(zip(("true", "followed", "held"), map(case.score, outputs), strict=True))
    loud, kept = np.abs(case.clean) > 0.5 * case.clean.std(), []
    for start in true.time[1:][np.diff(true.azimuth) != 0]:
        first = round(start * case.rate)
        first += int(loud[first:].argmax())
        clean, best, ours = (x[first : first + case.rate // 5] for x in (case.clean, *outputs[:2]))
        if clean @ best > 0:
            kept.append(clean @ ours / (clean @ best))
    return scores | {"first syllable": float(np.mean(kept)) if kept else np.nan}


def real(folder: Path) -> Scores:
    """EasyCom's excerpt at 10 kHz, against the target's aligned headset."""
    mixture, headset = (
        resample_poly(sound, 10_000, rate)
        for sound, rate in map(
            soundfile.read, (folder / "array.wav", folder / "headset_target_ID_4.wav")
        )
    )
    poses = sshybrid.load_track(folder / "ht.json", target_id=4)
    case = Case("easycom", 10_000, 2.3, mixture, np.roll(headset, -83), [poses])
    early, late = case.hint(0), case.hint(2.3)
    return case.compare(
        held=late, followed=Follow(late, 2.3), held_0=early, followed_0=Follow(early)
    )


def cost(cases: list[Case]) -> Scores:
    """The time that following adds, against the neural engine's along the same track."""
    mixture = np.concatenate([case.mixture for case in cases])
    case = Case(cases[0].array, cases[0].rate, 0, mixture, mixture[:, 0], cases[0].tracks)
    follow = Follow(case.hint(0))
    directions: tuple[Target, ...] = follow, case.enhance(follow)[1]
    seconds = np.full(2, np.inf)
    for _ in range(5):
        for i, direction in enumerate(directions):
            start = time.process_time()
            case.enhance(direction)
            seconds[i] = min(seconds[i], time.process_time() - start)
    return {"share": seconds[0] / seconds[1] - 1}


def report(results: dict[str, Scores]) -> Iterator[str]:
    rows = [
        ("party", "`cocktail_party`, glasses", "held", "followed"),
        ("party", "… tracker 15° off, drifting 2°/s", "rough", "refined"),
        ("turns", "… in turns, the wearer too", "held", "followed"),
        ("still", "`meeting`, board, exact hint", "true", "exact"),
        ("still", "… hint 20° off", "held", "followed"),
        ("walking", "… target walking", "held", "followed"),
        ("active", "`conversation`, active", "held", "followed"),
        ("real", "Real EasyCom excerpt, hint at 2.3 s", "held", "followed"),
        ("real", "… at 0 s", "held_0", "followed_0"),
    ]
    yield "| | Hint alone | Followed | True track | Ends on another talker |"
    yield "| --- | ---: | ---: | ---: | ---: |"
    for kind, title, alone, followed in rows:
        if s := results.get(kind):
            wrong = "" if kind in ("active", "real") else f"{s[f'{followed} wrong']:.0%}"
            yield f"| {title} | {s[alone]:.3f} | {s[followed]:.3f} | {s['true']:.3f} | {wrong} |"
    yield ""
    for kind, scores in results.items():
        for name, value in scores.items():
            if ":" in name or name in ("first syllable", "share"):
                yield f"{kind}: {name} {value:.3f}"


def main() -> None:
    trials: dict[str, Callable[[Case, int], Scores]] = {
        "party": party,
        "still": still,
        "active": active,
        "walking": one_hint,
        "turns": one_hint,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cache", type=Path)
    parser.add_argument(
        "--scenes", type=int, default=60, help="A third as many walk or take turns."
    )
    parser.add_argument("--only", nargs="+", choices=(every := [*trials, "real", "cost"]))
    given, results = parser.parse_args(), {}
    warnings.simplefilter("ignore", sshybrid.SSHybridWarning)
    draw = functools.partial(scenes, speech=given.data / "speech" / "test", cache=given.cache)
    for kind in given.only or every:
        if kind == "real":
            results[kind] = real(given.data / "easycom")
        elif kind == "cost":
            results[kind] = cost(list(draw("party", 5)))
        else:
            count = -(-given.scenes // 3) if trials[kind] is one_hint else given.scenes
            rows = [trials[kind](case, seed) for seed, case in enumerate(draw(kind, count))]
            results[kind] = {key: float(np.nanmean([row[key] for row in rows])) for key in rows[0]}
    print(*report(results), sep="\n")


if __name__ == "__main__":
    main()
