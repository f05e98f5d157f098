"""Simulate training examples, a shard at a time: one array in one room, in many mixtures."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

import sshybrid
from sshybrid.toolkit import atomic_path
from sshybrid_plugins.neural.arithmetic import Complex, Real
from sshybrid_plugins.neural.beams import Beams
from sshybrid_plugins.neural.training.arrays import random_array
from sshybrid_plugins.neural.training.mixtures import Mixer, Mixture
from sshybrid_plugins.neural.training.recordings import FULL_RATE, Piece, draw
from sshybrid_plugins.neural.training.scenes import SEATS, TABLES, Room

FRAMES = 625  # in an example

_MIXES = 2  # examples for each talker


@dataclass(frozen=True)
class Source:
    """What examples are made from; without an array, from random ones."""

    speech: Sequence[Piece]
    noise: Sequence[Piece]
    array: sshybrid.Array | None
    latency: float | None


def make_shard(path: Path, seed: Sequence[int], source: Source) -> None:
    """Write the examples of one shard, as records of half-precision arrays."""
    rng = np.random.default_rng(seed)
    array, worn = (source.array, rng.random() < 0.6) if source.array else random_array(rng)
    full_band = [piece for piece in source.speech if piece.rate >= FULL_RATE]
    rate = int(rng.choice([10_000, 16_000, FULL_RATE], p=[0.56, 0.38, 0.06]))
    if len(array.mics) > 12 or (rate == FULL_RATE and len(full_band) < 2 * SEATS):
        rate = 10_000
    speech = draw(full_band if rate == FULL_RATE else source.speech, 28, rng)
    noise = draw(source.noise, 3, rng) if source.noise else []
    # Users may bring the paper's dictionary, which is slow to make for many microphones.
    builder = "parametric" if rng.random() < 0.3 and len(array.mics) <= 8 else "compact"
    mixes = range(1 if source.latency else _MIXES)
    with warnings.catch_warnings(action="ignore", category=sshybrid.SSHybridWarning):
        dictionary = sshybrid.build_dictionary(array.atf(rate), builder=builder)
        sounds, mixer = Room(array, worn, rate, speech, noise, rng).record(), Mixer(dictionary, rng)
        examples = [
            _example(mixer.mix(sounds, table, seat), dictionary, source.latency)
            for table, seat in np.ndindex(TABLES, SEATS)
            for _ in mixes
        ]
    with atomic_path(path) as partial:
        np.save(partial, np.stack(examples), allow_pickle=False)


def _example(
    mixture: Mixture, dictionary: sshybrid.Dictionary, latency: float | None
) -> NDArray[np.void]:
    """What each of the engine's streams gives the network, and what it should make of that."""
    streams: list[list[tuple[Complex, Real, Complex]]] = []

    def recorder(dictionary: sshybrid.Dictionary) -> Callable[[sshybrid.Frames], Complex]:
        form, runs = Beams(dictionary), list[tuple[Complex, Real, Complex]]()
        streams.append(runs)

        def record(frames: sshybrid.Frames) -> Complex:
            runs.append(form(frames))
            return frames.iso

        return record

    enhancer = sshybrid.Enhancer(dictionary, postfilter=recorder, latency=latency)
    enhancer.process(mixture.signal, mixture.track)
    beams, powers, responses = (
        np.stack([np.concatenate([run[part] for run in runs]) for runs in streams])
        for part in range(3)
    )
    parts = {
        "beams": beams.view("f4"),
        "levels": np.sqrt(powers),  # powers would underflow
        "response": responses[:, :, 0].view("f4"),
    }
    layout = [(name, "f2", part.shape) for name, part in parts.items()]
    return np.array(
        (*parts.values(), mixture.target), [*layout, ("target", "f4", len(mixture.target))]
    )
