"""Score `separate` beside `enhance` and two blind methods: the table of docs/separating.md.

    python tools/score_separation.py DATA [--scenes 60] [--blind 6] [--cache DIR]

DATA holds speech/test and rooms/r3vival. Every talker is scored, from their first word on, against
their direct sound. One that `separate` misses gets the microphone's score. The blind methods are
told the number of talkers, and given the order of outputs that scores best.
"""

import argparse
import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import SupportsFloat

import numpy as np
import pyroomacoustics as pra
import pystoi
from counting_scenes import cached, parts_of
from r3vival import POSITIONS_MM
from scipy.optimize import linear_sum_assignment
from scipy.signal import ShortTimeFFT, fftconvolve
from scipy.signal.windows import hann

import sshybrid
from sshybrid.base.aliases import Real
from sshybrid.geometry.directions import wrap
from sshybrid.pipeline.separate import Talker, separate
from sshybrid.toolkit import audio_files, read_audio

Arrays = dict[str, Real]
"""A scene: `mixture`, `noise` and `rate`; each talker's `clean` sound; and their `azimuth`,
`elevation` and whether they are `active`, 100 times a second."""


@dataclass(frozen=True)
class Kind:
    array: sshybrid.Array
    make: Callable[[sshybrid.Array, Path, Path, int], Arrays]


def simulated(name: str, array: sshybrid.Array, data: Path, speech: Path, seed: int) -> Arrays:
    scene = sshybrid.simulate(name, array, seed=seed, talkers=1 + seed % 3, speech=speech)
    parts = parts_of(scene)
    del parts["images"]  # which would fill the cache
    return parts | {"mixture": scene.mixture}


def measured(array: sshybrid.Array, data: Path, speech: Path, seed: int) -> Arrays:
    """Talkers throughout, and babble through the responses' tails, 5 dB below the first."""
    rng, rate, samples, count = np.random.default_rng(seed), 16_000, 96_000, 1 + seed % 3
    room, azimuths = ("live", "damped")[seed % 2], rng.permutation(np.arange(0, 360, 30))
    responses = [
        read_audio(data / f"rooms/r3vival/{room}_az{azimuth:03}.flac", rate)[0]
        for azimuth in azimuths
    ]
    files = audio_files(speech)
    voices = [
        np.resize(read_audio(files[i], rate)[0], (samples, 1))
        for i in rng.permutation(len(files))[:15]
    ]

    def heard(voice: Real, response: Real) -> Real:
        return fftconvolve(voice / voice.std(), response, axes=0)[:samples]

    peak = int(np.abs(responses[0][:, 0]).argmax())
    early, late = peak + round(0.0025 * rate), peak + round(0.02 * rate)
    clean = np.array([heard(voices[k], responses[k][:early, :1])[:, 0] for k in range(count)])
    noise = np.sum([heard(v, r[late:]) for v, r in zip(voices[3:], responses, strict=True)], 0)
    noise *= 10 ** (-5 / 20) * clean[0].std() / noise[:, 0].std()
    mixture = noise + sum(heard(voices[k], responses[k]) for k in range(count))
    gain, always = 0.03 / mixture.std(), np.ones((count, 600))
    return {
        "mixture": gain * mixture,
        "noise": gain * noise,
        "rate": np.array(rate),
        "clean": gain * clean,
        "azimuth": azimuths[:count, None] * always,
        "elevation": 0 * always,
        "active": always,
    }


def stoi(scene: Arrays, talker: int, output: Real) -> float:
    rate = int(scene["rate"])
    start = scene["active"][talker].argmax() * rate // 100
    return float(pystoi.stoi(scene["clean"][talker, start:], output[start:], rate))


def matched(scene: Arrays, found: list[Talker]) -> dict[int, Talker]:
    """Each true talker's output: the one whose track is nearest while they speak."""
    time = np.arange(scene["active"].shape[1]) / 100
    tracks = np.reshape([talker.track.at(time)[0] for talker in found], (-1, len(time)))
    errors = np.abs(wrap(scene["azimuth"][:, None] - tracks)) * scene["active"][:, None]
    return {k: found[j] for k, j in zip(*linear_sum_assignment(errors.sum(2)), strict=True)}


def wrong_turns(scene: Arrays, found: list[Talker]) -> float:
    """Missed and invented time in the talkers' turns, as a share of the true."""
    time, own = np.arange(scene["active"].shape[1]) / 100, matched(scene, found)
    wrong = sum(active.sum() for k, active in enumerate(scene["active"]) if k not in own)
    for talker in found:
        true = next((scene["active"][k] for k in own if own[k] is talker), 0)
        wrong += np.abs(np.searchsorted(np.ravel(talker.turns), time, "right") % 2 - true).sum()
    return float(wrong / scene["active"].sum())


def blind(scene: Arrays, signal: Real, method: str) -> float:
    """With frames of 128 ms, and the first channel as the reference."""
    rate, count = int(scene["rate"]), len(scene["clean"])
    frames = ShortTimeFFT(hann(round(0.128 * rate), sym=False), round(0.064 * rate), rate)
    spectra = frames.stft(signal.T.astype(float)).T
    if method == "AuxIVA":
        parts = pra.bss.auxiva(spectra, n_iter=30)
    else:
        np.random.seed(0)  # noqa: NPY002
        pra.random.seed(0)
        parts = pra.bss.fastmnmf2(spectra, n_src=count + 1, n_iter=30)  # the last for the noise
    outputs = frames.istft(parts.T, k1=len(signal))
    scores = np.array([[stoi(scene, k, output) for output in outputs] for k in range(count)])
    return float(scores[linear_sum_assignment(scores, maximize=True)].mean())


def scores_of(
    scene: Arrays, array: sshybrid.Array, in_turn: bool, with_blind: bool
) -> dict[str, float]:
    mixture, rate, talkers = scene["mixture"], int(scene["rate"]), range(len(scene["clean"]))
    mics = np.roll(mixture, 1 - array.reference, axis=1)
    found, time = separate(mixture, rate, array), np.arange(scene["active"].shape[1]) / 100
    own, bare = matched(scene, found), [stoi(scene, k, mics[:, 0]) for k in talkers]
    tracks = [sshybrid.Track(time, scene["azimuth"][k], scene["elevation"][k]) for k in talkers]
    told = [
        sshybrid.enhance(mixture, rate, array, direction=t, postfilter="neural") for t in tracks
    ]
    scores: dict[str, SupportsFloat] = {
        "Count right": len(found) == len(talkers),
        "None in its noise": not sshybrid.locate(scene["noise"], rate, array, sources=None),
        "Microphone": np.mean(bare),
        "`enhance`, true tracks": np.mean([stoi(scene, k, told[k]) for k in talkers]),
        "`separate`": np.mean(
            [stoi(scene, k, own[k].speech) if k in own else bare[k] for k in talkers]
        ),
    }
    if in_turn:  # elsewhere the truth counts long pauses as speech
        scores["Turns' time wrong"] = wrong_turns(scene, found)
    elif with_blind:
        scores["`separate`, first scenes"] = scores["`separate`"]
        scores |= {method: blind(scene, mics, method) for method in ("AuxIVA", "FastMNMF2")}
    return {name: float(score) for name, score in scores.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--scenes", type=int, default=60)
    parser.add_argument("--blind", type=int, default=6, help="scenes for the slow, blind methods")
    parser.add_argument("--cache", type=Path, help="a folder to keep the scenes in")
    parser.add_argument("--kinds", default="cocktail_party,meeting,conversation,r3vival")
    parser.add_argument("--speech", default="test", help="a folder in DATA/speech")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    arrays = {"cocktail_party": "easycom", "meeting": "respeaker4", "conversation": "uma8"}
    kinds = {
        name: Kind(sshybrid.load_array(array), functools.partial(simulated, name))
        for name, array in arrays.items()
    } | {"r3vival": Kind(sshybrid.Array(np.divide(POSITIONS_MM, 1000)), measured)}

    means: dict[str, dict[str, float]] = {}
    names, speech = arguments.kinds.split(","), arguments.data / "speech" / arguments.speech
    for name in names:
        kind, rows = kinds[name], []
        long = name == "conversation"  # over three times as long as the others
        for seed in range(arguments.scenes // 3 if long else arguments.scenes):
            path = arguments.cache and arguments.cache / f"{name}-{speech.name}-{seed}.npz"
            scene = cached(
                path, functools.partial(kind.make, kind.array, arguments.data, speech, seed)
            )
            rows.append(scores_of(scene, kind.array, long, seed < arguments.blind))
            print(name, seed, *(f"{score:.3f}" for score in rows[-1].values()), flush=True)
        for label in rows[0]:
            means.setdefault(label, {})[name] = float(
                np.mean([r[label] for r in rows if label in r])
            )
    print("| |", " | ".join(names), "|\n| --- |" + " ---: |" * len(names))
    for label, row in means.items():
        style = ".0%" if label.startswith(("Count", "None", "Turns")) else ".3f"
        print(f"| {label} |", *(f"{row[n]:{style}} |" if n in row else "|" for n in names))


if __name__ == "__main__":
    main()
