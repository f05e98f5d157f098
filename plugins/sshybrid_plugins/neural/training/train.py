"""The training run: seeded, and resumable at any point."""

import json
import math
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import torch

import sshybrid
from sshybrid.toolkit import atomic_path, audio_files, progress
from sshybrid_plugins.neural.training import loss
from sshybrid_plugins.neural.training.corpus import Corpus, make_shards
from sshybrid_plugins.neural.training.model import Model, mix
from sshybrid_plugins.neural.weights import BUNDLED, load_weights, save_weights

_BATCH, _FRAMES = 8, 128
_LONG_FROM = 0.8  # the last steps take fewer, longer excerpts, to learn to run for long
_LEARNING_RATE = 6e-3
_CHECKPOINT_STEPS = 500


def train(
    output: str | PathLike[str],
    *,
    speech: Path,
    noise: Path | None,
    array: str | None,
    start_from: str | None,
    rooms: int,
    steps: int,
    iso_only: bool,
    work: Path | None,
    seed: int,
    jobs: int | None,
    log: Callable[[str], None],
) -> None:
    """Simulate examples into the `work` folder, fit the network, and write its weights."""
    voices, sounds = audio_files(speech), audio_files(noise) if noise else None
    device = sshybrid.load_array(array) if array else None
    torch.manual_seed(seed)
    model = Model(iso_only)
    if start_from:
        model.adopt(load_weights(BUNDLED if start_from == "bundled" else start_from))
    folder = work or Path(f"{output}.work")
    names = [file.name for file in (*voices, *(sounds or ()))]
    _claim(folder / "examples.json", {"array": array, "seed": seed, "files": names})
    checkpoint = folder / f"{Path(output).stem}.checkpoint.npz"
    run = {"rooms": rooms, "steps": steps, "iso_only": iso_only, "start_from": start_from}
    _claim(checkpoint.with_suffix(".json"), run)
    training, validation = map(
        Corpus, make_shards(folder, rooms, voices, sounds, device, seed, jobs)
    )

    torch.set_num_threads(jobs or joblib.cpu_count())
    optimisers = _optimisers(model)
    done = _restore(checkpoint, model, optimisers) if checkpoint.exists() else 0
    if done:
        log(f"Resuming after step {done}.")
    peak = _LEARNING_RATE * (0.25 if start_from else 1)
    for step in progress(range(done, steps), "Training"):
        longer = 3 if step >= _LONG_FROM * steps else 1
        rng = np.random.default_rng([seed, step])
        batch = training.batch(math.ceil(_BATCH / longer), _FRAMES * longer, rng)
        model.zero_grad()
        _loss(model, batch).backward()
        torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = peak * min((step + 1) / 50, 1 - step / steps)
            optimiser.step()
        if (step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == steps:
            _store(checkpoint, model, optimisers, step + 1)
        if (step + 1) % (4 * _CHECKPOINT_STEPS) == 0 or step + 1 == steps:
            log(f"Step {step + 1} of {steps}: validation loss {_validate(model, validation):.4f}")
    save_weights(output, model.export())


def _loss(model: Model, batch: dict[str, Any]) -> torch.Tensor:
    features, beams, response, target = (torch.tensor(values) for values in batch.values())
    beams, response = (x.float().view(torch.complex64) for x in (beams, response))
    halved = torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    with torch.autocast("cpu", torch.bfloat16, enabled=halved):
        gains = model(features.bfloat16() if halved else features.float())
    estimate = loss.synthesise(response * mix(gains, beams))
    return loss.total(loss.errors(estimate, target[:, : estimate.shape[1]], gains.shape[-1]))


@torch.no_grad()
def _validate(model: Model, corpus: Corpus) -> float:
    batches = ({name: shard[name] for name in shard.dtype.names} for shard in corpus.shards)
    return float(np.mean([_loss(model, batch).item() for batch in batches]))


def _optimisers(model: Model) -> list[Any]:
    """Muon for the inner matrices, which it fits in fewer steps, and AdamW for the rest."""
    groups: dict[bool, list[Any]] = {True: [], False: []}
    for name, parameter in model.named_parameters():
        groups[parameter.ndim == 2 and name not in ("place", "gains.weight")].append(parameter)
    return [
        torch.optim.Muon(groups[True], weight_decay=0.03, adjust_lr_fn="match_rms_adamw"),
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
