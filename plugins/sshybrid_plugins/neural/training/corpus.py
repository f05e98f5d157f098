"""The examples on disk: made once, in parallel, and then drawn from in batches."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np

import sshybrid
from sshybrid.toolkit import progress
from sshybrid_plugins.neural.training.examples import FRAMES, make_shard


def make_shards(
    folder: Path,
    count: int,
    speech: Sequence[Path],
    noise: Sequence[Path] | None,
    array: sshybrid.Array | None,
    seed: int,
    jobs: int | None,
) -> tuple[list[Path], list[Path]]:
    """The training and the validation shards, of different talkers. Existing ones are kept."""
    talkers = sorted({_talker(file) for file in speech})
    if len(talkers) < 2:
        raise sshybrid.InputError(
            "Training needs at least two talkers, to keep one for validation. "
            "Name the files TALKER-ANYTHING, or give each talker a folder."
        )
    order = np.random.default_rng(seed).permutation(len(talkers))
    held_out = {talkers[i] for i in order[: max(1, len(talkers) // 12)]}
    training = [folder / f"training-{i:05}.npy" for i in range(count)]
    validation = [folder / f"validation-{i:05}.npy" for i in range(max(1, count // 16))]
    tasks = []
    for part, paths in ((1, validation), (0, training)):
        files = [file for file in speech if (_talker(file) in held_out) == part]
        tasks += [
            joblib.delayed(make_shard)(path, (seed, part, i), files, noise, array)
            for i, path in enumerate(paths)
            if not path.exists()
        ]
    done = joblib.Parallel(jobs or -1, return_as="generator_unordered")(tasks)
    with warnings.catch_warnings():  # joblib takes the workers' caches for a leak
        warnings.filterwarnings("ignore", "A worker stopped")
        for _ in progress(done, "Simulating", len(tasks)):
            pass
    return training, validation


class Corpus:
    """Examples mapped from disk, grouped by their number of bins."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.shards = [np.load(path, mmap_mode="r", allow_pickle=False) for path in paths]
        self._alike: dict[np.dtype[Any], list[Any]] = {}
        for shard in self.shards:
            self._alike.setdefault(shard.dtype, []).append(shard)

    def batch(self, size: int, frames: int, rng: np.random.Generator) -> dict[str, Any]:
        """Excerpts of random examples, all at one rate."""
        shards = self._alike[self.shards[rng.integers(len(self.shards))].dtype]
        batch: dict[str, list[Any]] = {name: [] for name in shards[0].dtype.names}
        for _ in range(size):
            shard = shards[rng.integers(len(shards))]
            example, start = rng.integers(len(shard)), rng.integers(FRAMES - frames + 1)
            for name, excerpts in batch.items():
                values = shard[name][example]
                step = len(values) // FRAMES
                excerpts.append(values[start * step : (start + frames) * step])
        return {name: np.stack(excerpts) for name, excerpts in batch.items()}


def _talker(file: Path) -> tuple[Path, str]:
    return file.parent, file.stem.split("-")[0]
