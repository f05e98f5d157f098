"""The training run: seeded, and resumable at any point."""

import copy
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import joblib
import numpy as np
import torch
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

import sshybrid
from sshybrid.toolkit import atomic_path, audio_files, progress
from sshybrid_plugins.neural.training import loss, recordings
from sshybrid_plugins.neural.training.corpus import EXCERPT, Corpus, Excerpt, excerpts, make_shards
from sshybrid_plugins.neural.training.examples import FRAMES, Source
from sshybrid_plugins.neural.training.model import Memory, Model, mix
from sshybrid_plugins.neural.training.optimiser import Optimiser
from sshybrid_plugins.neural.weights import VERSION, bundled, load_weights, save_weights

_Batches: TypeAlias = Iterator[tuple[Excerpt, Memory]]

# Steps take turns among a few lanes, in each of which the network keeps its state: from second to
# second, and on into another example, as when the wearer turns to someone else.
_LANES, _EXAMPLES = 4, 2
_ROUND = _LANES * _EXAMPLES * FRAMES // EXCERPT  # steps, after which all lanes start anew
_CHECKPOINT_ROUNDS, _VALIDATION_ROUNDS = 5, 50
_MOST_JOBS = 8  # each adds an excerpt to every step
_LEARNING_RATE, _FINE_TUNING_RATE = 4e-3, 1.5e-3
_LONG_RUN = 18_000  # excerpts; a shorter fine-tuning has no time to recover from the full rate
_COOLING = 0.8  # the last share of the steps, in which the rate falls to 0


def train(
    output: str | PathLike[str],
    *,
    speech: Path | Sequence[Path],
    noise: Path | Sequence[Path] | None,
    array: str | None,
    start_from: str | None,
    rooms: int,
    steps: int,
    iso_only: bool,
    work: Path | None,
    seed: int,
    jobs: int | None,
    log: Callable[[str], None],
    latency: float | None = None,
) -> None:
    """Simulate examples into the `work` folder, fit the network, and write its weights."""
    if latency is not None and not 0.002 <= latency < 0.015:
        raise sshybrid.InputError(
            f"Cannot train for a latency of {1000 * latency:g} ms. Give 2 to 14 ms, or none for 16."
        )
    voices, sounds = audio_files(speech), audio_files(noise) if noise else []
    device = sshybrid.load_array(array) if array else None
    torch.manual_seed(seed)
    # A low latency runs the network several times a hop, so it gets only the first stage.
    model, peak = Model(iso_only, 1 if latency else 2), _LEARNING_RATE
    threads = min(jobs or joblib.cpu_count(), _MOST_JOBS)
    if start_from:
        stages = load_weights(bundled(latency) if start_from == "bundled" else start_from).stages
        model.adopt(stages)
        if len(stages) == len(model.export()):
            peak = _FINE_TUNING_RATE * min(max(steps * threads / _LONG_RUN, 0.15), 1)
    folder = work or Path(f"{output}.work")
    names = [file.name for file in (*voices, *sounds)]
    _claim(
        folder / "examples.json", {"array": array, "seed": seed, "latency": latency, "files": names}
    )
    checkpoint = folder / f"{Path(output).stem}.checkpoint.npz"
    settings = {"iso_only": iso_only, "start_from": start_from, "format": VERSION}
    _claim(checkpoint.with_suffix(".json"), settings)
    taught, kept = recordings.split(recordings.cut(voices, folder / "speech", True, log), seed)
    talkers = recordings.at_several_speeds(taught), kept
    noises = recordings.cut(sounds, folder / "noise", False, log) if sounds else []
    seen, held_out = (Source(part, noises, device, latency) for part in talkers)
    training, validation = map(Corpus, make_shards(folder, rooms, seen, held_out, seed, jobs))

    start, optimiser = copy.deepcopy(model), Optimiser(model)
    done = optimiser.restore(checkpoint) if checkpoint.exists() else 0
    if done:
        log(f"Resuming after step {done}.")
    # The layers are too small to share among threads, so each thread takes an excerpt of its own.
    torch.set_num_threads(1)
    batches = [_batches(training, (seed, job), done) for job in range(threads)]
    with threadpool_limits(1), ThreadPoolExecutor(threads) as pool:

        def validate(model: Model) -> float:
            losses = pool.map(partial(_validate, model, latency), validation.shards)
            return float(np.mean(list(losses)))

        for step in progress(range(done + 1, steps + 1), "Training"):
            gradients = list(pool.map(partial(_gradient, model, latency), batches))
            rate = peak * min(step / 100, 1, (steps + 1 - step) / steps / _COOLING)
            optimiser.step(gradients, rate, pool)
            if step % (_ROUND * _CHECKPOINT_ROUNDS) == 0 or step == steps:
                optimiser.store(checkpoint, step)
            if step % (_ROUND * _VALIDATION_ROUNDS) == 0 and step < steps:
                log(f"Step {step} of {steps}: validation loss {validate(model):.4f}")
        save_weights(output, model.export())
        log(f"Step {steps} of {steps}: validation loss {(end := validate(model)):.4f}")
        if start_from:
            log(_verdict(validate(start), end))


def _verdict(before: float, after: float) -> str:
    if after < before:
        return f"That is better than the {before:.4f} of the weights it started from."
    return (
        f"That is no better than the {before:.4f} of the weights it started from. "
        "Keep those, or train with more --rooms and --steps."
    )


def _batches(corpus: Corpus, seed: Sequence[int], step: int) -> _Batches:
    """Each step's excerpt from this step on, and the state of its lane."""
    while True:
        lanes = [
            corpus.lane(_EXAMPLES, np.random.default_rng([*seed, step, i])) for i in range(_LANES)
        ]
        memories: list[Memory] = [{} for _ in lanes]
        for turn in zip(*lanes, strict=True):
            yield from zip(turn, memories, strict=True)
        step += _ROUND


def _gradient(model: Model, latency: float | None, batches: _Batches) -> Sequence[torch.Tensor]:
    error = _loss(model, *next(batches), latency)
    gradient: Sequence[torch.Tensor] = torch.autograd.grad(error, list(model.parameters()))
    return gradient


def _loss(model: Model, excerpt: Excerpt, memory: Memory, latency: float | None) -> torch.Tensor:
    gains = model(excerpt.features.contiguous(), memory)
    spectra, hop = mix(gains, excerpt.terms).view(excerpt.response.shape), gains.shape[2]
    samples = None if latency is None else int(latency * hop * 125)  # 125 hops a second
    estimate = loss.synthesise(excerpt.response * spectra, samples)
    return loss.error(estimate, excerpt.target[:, : estimate.shape[1]], hop)


@torch.no_grad()
def _validate(model: Model, latency: float | None, shard: NDArray[np.void]) -> float:
    memory: Memory = {}
    parts = excerpts(list(shard[::2]))
    return float(np.mean([_loss(model, part, memory, latency).item() for part in parts]))


def _claim(path: Path, settings: dict[str, Any]) -> None:
    """Record the settings of some work, or refuse to resume it with others."""
    text = json.dumps(settings, indent=1)
    if not path.exists():
        with atomic_path(path) as draft:
            draft.write_text(text)
    elif path.read_text() != text:
        raise sshybrid.InputError(
            f"{path.parent} holds a run with other settings, listed in {path.name}. "
            "Repeat those to resume it, or choose another folder with --work."
        )
