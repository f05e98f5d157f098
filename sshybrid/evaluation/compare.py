"""Run several methods over many simulated scenes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from sshybrid import registry
from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.base.aliases import FilePath, Real
from sshybrid.base.progress import progress
from sshybrid.dictionary.build import build_dictionary
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.engine.postfilter import METHODS
from sshybrid.errors import InputError, unknown, warn
from sshybrid.evaluation.metrics import Scores, check_metrics, evaluate
from sshybrid.io.audio import audio_files
from sshybrid.jobs.parallel import run_all
from sshybrid.pipeline.enhance import enhance_in_memory
from sshybrid.pipeline.recipe import Recipe
from sshybrid.pipeline.settings import Settings
from sshybrid.pipeline.sources import InMemory
from sshybrid.simulation.scene import Scene
from sshybrid.simulation.simulate import simulate
from sshybrid.simulation.sounds import Sounds
from sshybrid.simulation.spec import SceneChoice, load_spec
from sshybrid.spectra.framing import WINDOW

Methods: TypeAlias = Sequence[str] | Mapping[str, Mapping[str, Any]]

_TRAINING_FRAMES = 7500  # as in the paper
_TRAINING_SEED = 2**32  # far from any that is scored


def compare(
    scene: SceneChoice,
    array: Array | FilePath,
    *,
    methods: Methods = ("pass", "iso", "hybrid", "ssh"),
    scenes: int = 12,
    talkers: Sequence[int] | None = None,
    seed: int = 0,
    speech: Sounds | None = None,
    training_speech: Sounds | None = None,
    metrics: Sequence[str] | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **changes: Any,
) -> xr.Dataset:
    """Score methods on simulated scenes, from the target's onset on.

    Parameters
    ----------
    scene, array, speech, changes
        As for `simulate`.
    methods
        Names: "pass", "iso", "hybrid", "ssh", "ssh-k" (with a k-means dictionary), or a
        post-filter's. Or your own labels, each mapped to options of `enhance`, among which may
        be a `dictionary`.
    scenes
        How many; their seeds count up from `seed`.
    talkers
        The numbers of talkers to take in turn; by default all that the scene allows.
    training_speech
        Other talkers, for the scenes that "ssh-k" learns from; by default the synthetic voices.
    metrics
        As for `evaluate`.
    jobs, scheduler
        The number of local processes, or the address of a Dask scheduler.

    Returns
    -------
    A variable (scene, algorithm) for each metric, with `talkers` and `seed` along `scene`. Where a
    metric is NaN, its attribute `reasons` says why.
    """
    trial = Trial.plan(scene, array, methods, speech, training_speech, metrics, changes)
    return trial.run(trial.cases(scenes, talkers, seed), jobs, scheduler)


@dataclass
class Trial:
    """Simulates, enhances and scores one (seed, talkers) case at a time."""

    name: str
    spec: dict[str, Any]
    sounds: dict[str, list[Path] | None]
    array: Array
    methods: dict[str, Settings]
    metrics: list[str]

    @classmethod
    def plan(
        cls,
        scene: SceneChoice,
        array: Array | FilePath,
        methods: Methods,
        speech: Sounds | None = None,
        training_speech: Sounds | None = None,
        metrics: Sequence[str] | None = None,
        changes: Mapping[str, Any] | None = None,
    ) -> "Trial":
        """Check everything, and resolve every name and path, so that workers need not."""
        changes = {key: value for key, value in (changes or {}).items() if value is not None}
        sounds = {"speech": speech, "clatter": changes.pop("clatter", None)}
        name, spec = load_spec(scene, changes)
        if not isinstance(methods, Mapping):
            methods = {label: method_options(label) for label in methods}
        if not methods:
            raise InputError("There are no methods to compare. Give one or more.")
        files = {key: None if given is None else _absolute(given) for key, given in sounds.items()}
        trial = cls(name, spec.model_dump(), files, load_array(array), {}, check_metrics(metrics))
        shared = Recipe(trial.array)

        def settings(dictionary: Any = None, mics: Any = None, **options: Any) -> Settings:
            source = trial.learn(training_speech) if dictionary == "kmeans" else dictionary
            own = source or mics is not None
            recipe = Recipe.of(source or trial.array, mics) if own else shared
            return replace(Settings(recipe, check_mics=False, threads=1), **options)

        trial.methods = {label: settings(**options) for label, options in methods.items()}
        return trial

    def cases(self, count: int, talkers: Sequence[int] | None, seed: int) -> list[tuple[int, Any]]:
        """The seed and the number of talkers of each scene."""
        if count < 1:
            raise InputError(f"Cannot compare on {count} scenes. Ask for 1 or more.")
        allowed = self.spec["talkers"]["count"]
        every = range(allowed[0], allowed[1] + 1) if isinstance(allowed, tuple) else [allowed]
        counts = np.atleast_1d(every if talkers is None else talkers).tolist() or [None]
        return [(seed + i, counts[i % len(counts)]) for i in range(count)]

    def hear(self, case: tuple[int, Any]) -> tuple[Scene, dict[str, Real]]:
        """A scene, and each method's output."""
        scene = self._simulate(case[0], case[1], **self.sounds)
        source, outputs = InMemory(scene.mixture, scene.sample_rate), {}
        for label, settings in self.methods.items():
            if settings.direction is None:
                settings = replace(settings, direction=scene.track)
            outputs[label] = enhance_in_memory(source, settings)
        return scene, outputs

    def score(self, scene: Scene, outputs: Mapping[str, Real]) -> dict[str, Scores]:
        """Each method's scores at its reference microphone. The interferer is all other sound."""
        scores = {}
        for label, output in outputs.items():
            mic: Any = self.methods[label].reference
            target, noise = (scene.at_reference(part, mic) for part in (scene.target, scene.noise))
            scores[label] = evaluate(
                target,
                output,
                scene.sample_rate,
                metrics=self.metrics,
                interferers=[noise],
                start=scene.onset,
            )
        return scores

    def __call__(self, case: tuple[int, Any]) -> tuple[int, dict[str, Scores]]:
        scene, outputs = self.hear(case)
        return scene.talkers, self.score(scene, outputs)

    def run(
        self, cases: list[tuple[int, Any]], jobs: int | None, scheduler: str | None
    ) -> xr.Dataset:
        """The Dataset that `compare` returns."""
        results: list[Any] = [None] * len(cases)
        warned: set[str] = set()
        for outcome in progress(run_all(self, cases, jobs, scheduler), "Comparing", len(cases)):
            if outcome.error:
                raise outcome.error
            results[outcome.item] = outcome.result
            for message in set(outcome.warnings) - warned:
                warned.add(message)
                warn(message)
        coords = {
            "scene": np.arange(len(cases)),
            "seed": ("scene", [seed for seed, _ in cases]),
            "talkers": ("scene", [talkers for talkers, _ in results]),
            "algorithm": list(self.methods),  # not "method", which is an option of xarray's sel
        }
        array = self.array.name
        dataset = xr.Dataset(coords=coords, attrs={"scene_name": self.name, "array": array})
        for metric in self.metrics:
            rows = [list(scores.values()) for _, scores in results]
            reasons = {s.reasons[metric] for row in rows for s in row if metric in s.reasons}
            values = [[scores[metric] for scores in row] for row in rows]
            attrs = {"reasons": "; ".join(sorted(reasons))} if reasons else {}
            dataset[metric] = ("scene", "algorithm"), values, attrs
        return dataset

    def _simulate(self, seed: int, talkers: int | None, **sounds: Any) -> Scene:
        scene = simulate(self.spec, self.array, seed=seed, talkers=talkers, **sounds)
        scene.info["name"] = self.name
        return scene

    def learn(self, speech: Sounds | None) -> Dictionary:
        """SSH-K's dictionary, from other scenes of this kind."""
        count = math.ceil(_TRAINING_FRAMES * WINDOW / 2 / self.spec["duration"])
        cases = self.cases(count, None, _TRAINING_SEED)
        scenes = (self._simulate(*case, speech=speech) for case in cases)
        atf = self.array.atf(self.spec["sample_rate"])
        return build_dictionary(atf, builder="kmeans", noise=scenes)


def method_options(name: str) -> dict[str, Any]:
    """The options of `enhance` that a method's name stands for."""
    if name in METHODS:
        return {"method": name}
    if name == "ssh-k":
        return {"dictionary": "kmeans"}
    postfilters = [known for kind, known in registry.current().entries if kind == "post-filter"]
    if name not in postfilters:
        raise unknown("method", name, [*METHODS, "ssh-k", *postfilters])
    return {"postfilter": name}


def _absolute(sounds: Sounds) -> list[Path]:
    return [file.absolute() for file in audio_files(sounds)]
