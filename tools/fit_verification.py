"""Fit the network that tells whether a proposed direction holds a talker of its own.

    python tools/fit_verification.py DATA [--scenes 480] [--remixes 3] [--epochs 14] [--cache DIR]

DATA holds speech/train, speech/more and sounds/train. It needs torch, and rewrites
diarization/verification.npz in about twenty minutes of one core.
"""

import argparse
import functools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from counting_scenes import (
    Arrays,
    array_of,
    board_of,
    cached,
    distant_babble,
    draw,
    draw_neighbours,
    nobody,
    parts_of,
    remix,
    speech_level,
)

import sshybrid
from sshybrid.base.aliases import Real
from sshybrid.diarization.outputs import STEP, features_of
from sshybrid.diarization.proposals import propose, whitened
from sshybrid.diarization.search import HOP, SearchSpace, squared, unit
from sshybrid.diarization.verification import FILE
from sshybrid.dictionary.dictionary import grid_of
from sshybrid.geometry.directions import nearest, to_vectors
from sshybrid.io.atomic import atomic_path
from sshybrid.io.audio import audio_files
from sshybrid.localization.detections import Detector
from sshybrid.spectra.stretches import Stretch
from sshybrid.tracking.yaw import SLOT, yaw_of


@dataclass
class Example:
    """One window's proposals, with the truth."""

    steps: Real  # (proposal, step, feature)
    whole: Real  # (proposal, feature)
    talker: Real  # (proposal,): whether it is the first that points at one
    speaking: Real  # (proposal, step)


class Labeller:
    """Tells which proposals are talkers, and when they speak."""

    def __init__(self, atf: xr.DataArray, space: SearchSpace) -> None:
        self._space, self._grid = space, grid_of(atf)
        self._responses = unit(atf.values[8:58:4].astype(np.complex64))
        self._searched = self._responses[..., nearest(self._grid, space.vectors)]

    def __call__(self, mix: Arrays, start: float, vectors: Real, yaw: Real) -> tuple[Real, Real]:
        """Whether each proposal is the first at a talker; and (proposal, step), their speech."""
        space, steps, rate = self._space, len(yaw) // 2, int(mix["rate"])
        moments, size = np.arange(4, steps, 8), round(STEP * rate)
        now = (100 * (start + STEP * moments)).astype(int)
        aims = space.vectors[np.ravel([space.turned(vectors, y) for y in yaw[2 * moments]])]
        talker, speaking = np.zeros(len(vectors)), np.zeros((len(vectors), steps), bool)
        for clean, azimuth, elevation in zip(
            mix["clean"], mix["azimuth"], mix["elevation"], strict=True
        ):
            loud = np.quantile(np.resize(clean, (len(clean) // size, size)).var(axis=1), 0.98)
            active = np.resize(clean[round(start * rate) :], (steps, size)).var(axis=1) > loud / 300
            weight = np.add.reduceat(active, moments - 4)
            apart = space.apart(self._as_searched(azimuth[now], elevation[now]), aims)
            apart = np.einsum("ttk->kt", apart.reshape(len(now), len(now), -1))
            for degrees, share in ((16, 0.6), (24, 0.6), (16, 0.3)):  # the last allows a wrong yaw
                near = ((apart < degrees) @ weight > share * weight.sum()) & (talker == 0)
                if near.any():
                    talker[near.argmax()], speaking[near.argmax()] = 1, active
                    break
        return talker, speaking

    def _as_searched(self, azimuth: Real, elevation: Real) -> Real:
        """True directions, or their mirror images if only those are searched."""
        true = self._responses[..., nearest(self._grid, to_vectors(azimuth, elevation))]
        alike = squared(true.conj().swapaxes(1, 2) @ self._searched).mean(axis=0)
        return self._space.vectors[alike.argmax(axis=1)]


def examples_of(
    scene: Arrays,
    array: sshybrid.Array,
    rng: np.random.Generator,
    remixes: int,
    hissing: bool = False,
) -> Iterator[Example]:
    """Some are cut short. A worn array's yaw is estimated, as it will be in use."""
    rate = int(scene["rate"])
    atf = array.atf(rate)
    detector = Detector(atf, rate) if array.worn else None
    space = SearchSpace(atf, rate)
    labels = Labeller(atf, space)
    for _ in range(remixes):
        mix = remix(scene, rng, hissing)
        whole = len(mix["mixture"]) / rate
        seconds = whole if rng.random() < 0.7 else rng.uniform(1.5, whole)
        start = rng.uniform(0, whole - seconds)
        signal = mix["mixture"][round(start * rate) : round((start + seconds) * rate)]
        spectra = space.spectra(signal)
        time, yaw = HOP * np.arange(spectra.shape[1]), np.zeros(spectra.shape[1])
        if detector:
            turned = yaw_of(detector([Stretch(signal, 0, slice(0, len(signal)))]), seconds, True)
            if turned is not None:
                yaw = np.interp(time, SLOT * (np.arange(len(turned)) + 0.5), turned)
        window = whitened(space, spectra, yaw)
        vectors, gains = propose(space, window)
        steps, summary, _ = features_of(space, window, vectors, gains)
        yield Example(steps.astype(np.float16), summary, *labels(mix, start, vectors, window.yaw))


def examples_in_echoes(
    scene: Arrays, array: sshybrid.Array, voices: list[Path], rng: np.random.Generator
) -> Iterator[Example]:
    """Distant babble whose echoes come from distinct directions: alone, and behind talkers."""
    atf = array.atf(int(scene["rate"]))
    babble = distant_babble(atf, voices, rng, rng.uniform(0.05, 0.6))
    level = speech_level(scene)
    noise = babble * (level * 10 ** (-rng.uniform(0, 12) / 20) / babble.std())
    space = SearchSpace(atf, atf.attrs["sample_rate"])
    yield from _of_noise(space, noise[: round(rng.uniform(0.5, 1) * len(noise))])
    yield from examples_of(scene | {"noise": noise}, array, rng, 1)


def examples_of_nobody(array: sshybrid.Array, rng: np.random.Generator) -> Iterator[Example]:
    """Three synthetic sounds, which no room holds."""
    atf = array.atf(rate := int(rng.choice([10_000, 16_000])))
    space = SearchSpace(atf, rate)
    for _ in range(3):
        yield from _of_noise(space, nobody(atf, rng))


def _of_noise(space: SearchSpace, noise: Real) -> Iterator[Example]:
    spectra = space.spectra(noise)
    window = whitened(space, spectra, np.zeros(spectra.shape[1]))
    if len((found := propose(space, window))[0]):
        steps, whole, match = features_of(space, window, *found)
        yield Example(steps.astype(np.float16), whole, np.zeros(len(whole)), np.zeros_like(match))


def cocktail_party(seed: int, data: Path) -> Arrays:
    """The paper's scene, with training talkers."""
    speech = data / "speech/train"
    scene = sshybrid.simulate("cocktail_party", "easycom", seed=seed, talkers=3, speech=speech)
    return parts_of(scene) | {"in_turn": np.array(False)}


def main() -> None:
    from verification_model import train

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--scenes", type=int, default=480)
    parser.add_argument("--remixes", type=int, default=3)
    parser.add_argument("--epochs", type=int, default=14)
    parser.add_argument("--cache", type=Path, help="a folder to keep the scenes in")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")  # of mirror directions and of short reverberation
    glasses, examples = sshybrid.load_array("easycom"), list[Example]()
    voices = audio_files(arguments.data / "speech/train")
    for seed in [*range(arguments.scenes), *range(1000, 1000 + arguments.scenes // 8)]:
        random = seed < arguments.scenes
        make = functools.partial(draw if random else cocktail_party, seed, arguments.data)
        scene = cached(arguments.cache and arguments.cache / f"train-{seed}.npz", make)
        array, rng = array_of(seed) if random else glasses, np.random.default_rng([seed, 1])
        examples += examples_of(scene, array, rng, arguments.remixes)
        if random and seed < arguments.scenes // 3 and not array.worn:
            examples += examples_of(scene, array, np.random.default_rng([seed, 3]), 1, True)
        elif random and seed >= 0.6 * arguments.scenes and not array.worn:
            examples += examples_in_echoes(scene, array, voices, np.random.default_rng([seed, 4]))
    for seed in range(arguments.scenes // 8):
        examples += examples_of_nobody(array_of(seed), np.random.default_rng([seed, 2]))
    for seed in range(arguments.scenes // 3):
        make = functools.partial(draw_neighbours, seed, arguments.data)
        scene = cached(arguments.cache and arguments.cache / f"neighbours-{seed}.npz", make)
        rng = np.random.default_rng([seed, 5])
        examples += examples_of(scene, board_of(seed), rng, arguments.remixes + 1)
    data = (
        [steps for example in examples for steps in example.steps],
        np.vstack([example.whole for example in examples]),
        np.concatenate([example.talker for example in examples]),
        [speaking for example in examples for speaking in example.speaking],
    )
    members = [train(*data, arguments.epochs, seed) for seed in range(2)]
    layers: dict[str, Any] = {name: np.stack([one[name] for one in members]) for name in members[0]}
    with atomic_path(FILE) as partial, partial.open("wb") as file:
        np.savez(file, format_version=1, **layers)


if __name__ == "__main__":
    main()
