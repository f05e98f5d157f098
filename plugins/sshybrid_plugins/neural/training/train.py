"""The training run: seeded, and resumable at any point."""

import json
from collections.abc import Callable, Iterator, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch

import sshybrid
from sshybrid.toolkit import atomic_path, audio_files, progress
from sshybrid_plugins.neural.training import loss, recordings
from sshybrid_plugins.neural.training.corpus import EXCERPT, Corpus, Excerpt, excerpts, make_shards
from sshybrid_plugins.neural.training.examples import FRAMES, Source
from sshybrid_plugins.neural.training.model import Memory, Model, mix
from sshybrid_plugins.neural.training.muon import Muon
from sshybrid_plugins.neural.weights import bundled, load_weights, save_weights

# Steps take turns among a few lanes, in each of which the network keeps its state: from second to
# second, and on into another example, as when the wearer turns to someone else.
_LANES, _EXAMPLES = 4, 2
_ROUND = _LANES * _EXAMPLES * FRAMES // EXCERPT  # steps, after which all lanes start anew
_CHECKPOINT_ROUNDS, _VALIDATION_ROUNDS = 5, 50
_LEARNING_RATE, _FINE_TUNING_RATE = 3e-3, 8e-4
_COOLING = 0.6  # the last share of the steps, in which the rate falls to 0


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
    if start_from:
        stages = load_weights(bundled(latency) if start_from == "bundled" else start_from).stages
        model.adopt(stages)
        peak = _FINE_TUNING_RATE if len(stages) == len(model.export()) else peak
    folder = work or Path(f"{output}.work")
    names = [file.name for file in (*voices, *sounds)]
    _claim(
        folder / "examples.json", {"array": array, "seed": seed, "latency": latency, "files": names}
    )
    checkpoint = folder / f"{Path(output).stem}.checkpoint.npz"
    _claim(checkpoint.with_suffix(".json"), {"iso_only": iso_only, "start_from": start_from})
    taught, kept = recordings.split(recordings.cut(voices, folder / "speech", True, log), seed)
    talkers = recordings.at_several_speeds(taught), kept
    noises = recordings.cut(sounds, folder / "noise", False, log) if sounds else []
    seen, held_out = (Source(part, noises, device, latency) for part in talkers)
    training, validation = map(Corpus, make_shards(folder, rooms, seen, held_out, seed, jobs))

    torch.set_num_threads(jobs or joblib.cpu_count())
    optimisers = _optimisers(model)
    done = _restore(checkpoint, model, optimisers) if checkpoint.exists() else 0
    if done:
        log(f"Resuming after step {done}.")
    batches = _batches(training, seed, done)
    for step in progress(range(done, steps), "Training"):
        model.zero_grad()
        _loss(model, *next(batches), latency).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        rate = peak * min((step + 1) / 100, 1, (1 - step / steps) / _COOLING)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
        if (step + 1) % (_ROUND * _CHECKPOINT_ROUNDS) == 0 or step + 1 == steps:
            _store(checkpoint, model, optimisers, step + 1)
        if (step + 1) % (_ROUND * _VALIDATION_ROUNDS) == 0 or step + 1 == steps:
            error = _validate(model, validation, latency)
            log(f"Step {step + 1} of {steps}: validation loss {error:.4f}")
    save_weights(output, model.export())


def _batches(corpus: Corpus, seed: int, step: int) -> Iterator[tuple[Excerpt, Memory]]:
    """Each step's excerpt from this step on, and the state of its lane."""
    while True:
        lanes = [
            corpus.lane(_EXAMPLES, np.random.default_rng([seed, step, i])) for i in range(_LANES)
        ]
        memories: list[Memory] = [{} for _ in lanes]
        for turn in zip(*lanes, strict=True):
            yield from zip(turn, memories, strict=True)
        step += _ROUND


def _loss(model: Model, excerpt: Excerpt, memory: Memory, latency: float | None) -> torch.Tensor:
    halved = torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    features = excerpt.features.to(torch.bfloat16 if halved else torch.float32).contiguous()
    with torch.autocast("cpu", torch.bfloat16, enabled=halved):
        gains = model(features, memory)
    spectra, hop = mix(gains, excerpt.terms).view(excerpt.response.shape), gains.shape[2]
    samples = None if latency is None else int(latency * hop * 125)  # 125 hops a second
    estimate = loss.synthesise(excerpt.response * spectra, samples)
    return loss.error(estimate, excerpt.target[:, : estimate.shape[1]], hop)


@torch.no_grad()
def _validate(model: Model, corpus: Corpus, latency: float | None) -> float:
    losses = []
    for shard in corpus.shards:
        memory: Memory = {}
        losses += [
            _loss(model, part, memory, latency).item() for part in excerpts(list(shard[::2]))
        ]
    return float(np.mean(losses))


def _optimisers(model: Model) -> list[Any]:
    """Muon for the inner matrices, which it fits in fewer steps, and AdamW for the rest."""
    groups: dict[bool, list[Any]] = {True: [], False: []}
    for name, parameter in model.named_parameters():
        groups[parameter.ndim == 2 and not name.endswith(("place", "gains.weight"))].append(
            parameter
        )
    return [
        Muon(groups[True], weight_decay=0.03),
        torch.optim.AdamW(groups[False], betas=(0.9, 0.98), weight_decay=0.01),
    ]


def _claim(path: Path, settings: dict[str, Any]) -> None:
    """Record the settings of some work, or refuse to resume it with others."""
    text = json.dumps(settings, indent=1)
    if not path.exists():
        with atomic_path(path) as partial:
            partial.write_text(text)
    elif path.read_text() != text:
        raise sshybrid.InputError(
            f"{path.parent} holds a run with other settings, listed in {path.name}. "
            "Repeat those to resume it, or choose another folder with --work."
        )


def _store(path: Path, model: Model, optimisers: list[Any], step: int) -> None:
    arrays = {f"model/{name}": value.numpy() for name, value in model.state_dict().items()}
    for number, optimiser in enumerate(optimisers):
        for index, state in optimiser.state_dict()["state"].items():
            arrays |= {f"{number}/{index}/{name}": value.numpy() for name, value in state.items()}
    with atomic_path(path) as partial:
        np.savez(partial, step=step, **arrays)


def _restore(path: Path, model: Model, optimisers: list[Any]) -> int:
    with np.load(path, allow_pickle=False) as arrays:
        stored = {tuple(key.split("/")): torch.tensor(value) for key, value in arrays.items()}
    model.load_state_dict({key[1]: value for key, value in stored.items() if key[0] == "model"})
    for number, optimiser in enumerate(optimisers):
        state: dict[int, dict[str, Any]] = {}
        for key, value in stored.items():
            if key[0] == str(number):
                state.setdefault(int(key[1]), {})[key[2]] = value
        optimiser.load_state_dict(optimiser.state_dict() | {"state": state})
    return int(stored["step",])
