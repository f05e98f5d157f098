"""Follow a recipe: prepare the recordings, simulate the rooms, and train phase after phase."""

import copy
import json
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import joblib
import torch
from threadpoolctl import threadpool_limits

import sshybrid
from sshybrid.toolkit import atomic_path, audio_files
from sshybrid_plugins.neural.training import recordings
from sshybrid_plugins.neural.training.corpus import Corpora, simulate_rooms
from sshybrid_plugins.neural.training.examples import Source
from sshybrid_plugins.neural.training.fit import Losses, Trainer, in_words
from sshybrid_plugins.neural.training.model import Model
from sshybrid_plugins.neural.training.recipe import Phase, Recipe, Recordings, in_seconds
from sshybrid_plugins.neural.weights import VERSION, load_weights, save_weights

_MOST_JOBS = 8  # each adds an excerpt to every step
_LEARNING_RATE, _FINE_TUNING_RATE = 4e-3, 1.5e-3
_LONG_RUN = 18_000  # excerpts; a shorter fine-tuning has no time to recover from the full rate


def train(recipe: Recipe, output: Path, work: Path | None, log: Callable[[str], None]) -> None:
    """Simulate examples into the `work` folder, fit the network, and write each phase's weights."""
    folder, stages = work or Path(f"{output}.work"), recipe.first_weights()
    training, validation = prepare(recipe, folder, log)
    jobs = min(recipe.jobs or joblib.cpu_count(), _MOST_JOBS)
    # The layers are too small to share among threads, so each thread takes an excerpt of its own.
    torch.set_num_threads(1)
    with threadpool_limits(1), ThreadPoolExecutor(jobs) as pool:
        trainer = Trainer(training, validation, jobs, pool, log)
        for number, phase in enumerate(recipe.phases, 1):
            path = output
            if number < len(recipe.phases):
                path = output.with_stem(f"{output.stem}.phase{number}")
            if len(recipe.phases) > 1:
                log(f"Phase {number} of {len(recipe.phases)}, for {path}")
            checkpoint = folder / f"{path.stem}.checkpoint.npz"
            _claim(checkpoint.with_suffix(".json"), _ancestry(recipe, number))

            torch.manual_seed(recipe.seed)
            model = Model(recipe.iso_only, phase.stages)
            model.adopt(stages)
            start, peak = copy.deepcopy(model), phase.rate or _usual_rate(phase, len(stages), jobs)
            trainer.fit(model, phase, peak, (recipe.seed, number), checkpoint)
            save_weights(path, model.export())
            end = trainer.validate(model, phase)
            log(f"Step {phase.steps} of {phase.steps}: validation loss {in_words(end)}")
            if stages:
                log(_verdict(trainer.validate(start, phase), end))
            stages = load_weights(path).stages


def prepare(recipe: Recipe, folder: Path, log: Callable[[str], None]) -> tuple[Corpora, Corpora]:
    """The examples for training and for validation, simulated if the folder lacks them."""
    voices, sounds = _files(recipe.speech), _files(recipe.noise)
    array = sshybrid.load_array(recipe.array) if recipe.array else None
    settings = {
        "array": recipe.array,
        "seed": recipe.seed,
        "latency": in_seconds(next(iter(recipe.rooms.examples))),
        "files": [file.name for file in (*voices, *sounds)],
        "seconds": {file.name: limit for file, limit in (voices | sounds).items() if limit},
        "rooms": recipe.rooms.model_dump(mode="json", exclude={"count", "validation"}),
    }
    _claim(folder / "examples.json", settings)
    speech = recordings.cut(voices, folder / "speech", True, log)
    taught, kept = recordings.split(speech, recipe.seed)
    recordings.set_aside(kept, folder / "validation_speech")
    noises = recordings.cut(sounds, folder / "noise", False, log) if sounds else []
    seen, held_out = (
        Source(talkers, noises, array, recipe.rooms)
        for talkers in (recordings.at_several_speeds(taught), kept)
    )
    return simulate_rooms(folder, seen, held_out, recipe.seed, recipe.jobs)


def _files(places: Sequence[Recordings]) -> dict[Path, float | None]:
    return {file: place.seconds for place in places for file in audio_files(place.path)}


def _usual_rate(phase: Phase, trained_stages: int, jobs: int) -> float:
    if trained_stages != phase.stages:
        return _LEARNING_RATE
    return _FINE_TUNING_RATE * min(max(phase.steps * jobs / _LONG_RUN, 0.15), 1)


def _ancestry(recipe: Recipe, number: int) -> dict[str, Any]:
    """What a phase's checkpoint depends on. Its own steps are left out, so that it can go on."""
    *earlier, phase = recipe.phases[:number]
    return {
        "iso_only": recipe.iso_only,
        "start_from": recipe.start_from,
        "format": VERSION,
        "earlier": [each.model_dump(mode="json") for each in earlier],
        "phase": phase.model_dump(mode="json", exclude={"steps"}),
    }


def _verdict(before: Losses, after: Losses) -> str:
    if all(after[ms] < before[ms] for ms in after):
        return f"That is better than the {in_words(before)} of the weights it started from."
    worse = {ms: value for ms, value in before.items() if not after[ms] < value}
    return (
        f"That is no better than the {in_words(worse)} of the weights it started from. "
        "Keep those, or train with more --rooms and --steps."
    )


def _claim(path: Path, settings: dict[str, Any]) -> None:
    """Record the settings of some work, or refuse to resume it with others.

    Work that an earlier release began records fewer settings, and is held only to those.
    """
    if not path.exists():
        with atomic_path(path) as draft:
            draft.write_text(json.dumps(settings, indent=1))
        return
    try:
        recorded = dict(json.loads(path.read_text()))
    except (ValueError, TypeError):
        recorded = {}
    if not recorded or any(settings.get(key) != value for key, value in recorded.items()):
        raise sshybrid.InputError(
            f"{path.parent} holds a run with other settings, listed in {path.name}. "
            "Repeat those to resume it, or choose another folder with --work."
        )
