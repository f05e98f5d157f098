"""What talkers say and loudspeakers play."""

import functools
import math
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import butter, sosfilt

from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError
from sshybrid.io.audio import audio_files, open_recording, read_audio
from sshybrid.simulation.spec import Noise
from sshybrid.simulation.turns import Turns

Sounds: TypeAlias = FilePath | Sequence[FilePath]
"""A folder of audio, one file, or a list of either."""

SYNTHETIC_VOICES = Path(__file__).parent / "voices"

_EXCERPT = 60  # seconds of a file held at a time


def by_voice(files: Sequence[Path]) -> list[list[Path]]:
    """Files grouped by folder and by the name before the first dash, as in LibriSpeech."""
    voices: dict[tuple[Path, str], list[Path]] = {}
    for file in files:
        voices.setdefault((file.parent, file.stem.split("-")[0]), []).append(file)
    return list(voices.values())


def cast(speech: Sounds | None, talkers: int, rng: np.random.Generator) -> list[list[Path]]:
    """The files of each talker, and last those of the babble: all different where possible."""
    voices = by_voice(audio_files(SYNTHETIC_VOICES if speech is None else speech))
    if len(voices) <= talkers:
        voices = [[file] for voice in voices for file in voice]
    voices = [voices[i] for i in rng.permutation(len(voices))]
    crowd = [file for voice in voices[talkers:] or voices[1:] or voices for file in voice]
    return [*(voices[i % len(voices)] for i in range(talkers)), crowd]


def utterance(
    files: Sequence[Path], samples: int, rate: int, rng: np.random.Generator, cut_in: bool = True
) -> Real:
    """Recordings one after another, at unit power; if `cut_in`, from within the first."""
    parts: list[Real] = []
    while sum(map(len, parts)) < samples:
        file = files[int(rng.integers(len(files)))]
        sound = _excerpt(file, file.stat().st_mtime_ns, rate, rng.random())
        parts.append(sound[rng.integers(len(sound)) :] if cut_in and not parts else sound)
    return unit_power(np.concatenate(parts)[:samples])


def in_turns(
    files: Sequence[Path], turns: Turns, samples: int, rate: int, rng: np.random.Generator
) -> Real:
    """Speech at unit power in each turn, and silence between.

    A turn takes up the speech again after its next pause, so it opens with a whole syllable.
    """
    sound = np.zeros(samples)
    spans = [(round(start * rate), round(stop * rate)) for start, stop in turns]
    speech = utterance(files, sum(b - a + 2 * rate for a, b in spans) + 1, rate, rng, cut_in=False)
    cursor = 0
    for start, stop in spans:
        said = speech[cursor : cursor + stop - start]
        edges = np.minimum(np.arange(len(said)) / 0.005, np.arange(len(said))[::-1] / 0.05)
        sound[start:stop] = unit_power(said * np.minimum(edges / rate, 1))
        cursor += len(said)
        cursor += _next_word(speech[cursor : cursor + 2 * rate], rate)
    return sound


def ambience(
    noise: Noise,
    crowd: Sequence[Path],
    recordings: Sequence[Path],
    samples: int,
    rate: int,
    rng: np.random.Generator,
) -> Real:
    """One loudspeaker's signal: babble, clatter (recorded or made) and steady noise."""
    sound: Real = np.zeros(samples)
    for _ in range(noise.voices):
        sound += utterance(crowd, samples, rate, rng)
    sound = unit_power(sound)
    if recordings:
        sound += 10 ** ((noise.clatter_db or 0) / 20) * utterance(recordings, samples, rate, rng)
    elif noise.clatter_db is not None:
        sound += 10 ** (noise.clatter_db / 20) * _clatter(samples, rate, rng)
    if noise.steady_db is not None:
        sound += 10 ** (noise.steady_db / 20) * _pink_noise(samples, rate, rng)
    return unit_power(sound)


def unit_power(signal: Real) -> Real:
    """The signal scaled to a mean square of 1, unless it is silent."""
    return signal / (math.sqrt(np.mean(signal**2)) or 1)


def _next_word(speech: Real, rate: int) -> int:
    """Where speech sets in again after the quietest moment of its first half."""
    pause = int(uniform_filter1d(speech**2, rate // 20)[: len(speech) // 2].argmin())
    return pause + max(int(np.argmax(np.abs(speech[pause:]) > 0.3)) - rate // 30, 0)


def _excerpt(file: Path, modified: int, rate: int, where: float) -> Real:
    return _load(file, modified, rate, int(where * _excerpt_count(file, modified)))


@functools.lru_cache(maxsize=4096)
def _excerpt_count(file: Path, _modified: int) -> int:
    recording = open_recording(file)
    return max(1, recording.samples // (_EXCERPT * recording.sample_rate))


@functools.lru_cache(maxsize=512)
def _load(file: Path, _modified: int, rate: int, number: int) -> Real:
    """One excerpt in mono, at unit power and without the silence at its ends."""
    sound, _ = read_audio(file, rate, start=number * _EXCERPT, stop=(number + 1) * _EXCERPT)
    # No mouth makes the rumble in many recordings, and image sources would pile it up by 20 dB.
    high_pass = butter(4, 50, "high", fs=rate, output="sos")
    sound = unit_power(sosfilt(high_pass, sound.mean(axis=1) - sound.mean()))
    loud = np.flatnonzero(np.abs(sound) > 0.3)
    if not loud.size:
        raise InputError(f"{file} is silent. Take it out of the folder.")
    margin = rate // 30
    return sound[max(loud[0] - margin, 0) : loud[-1] + margin].astype(np.float32)


def _clatter(samples: int, rate: int, rng: np.random.Generator) -> Real:
    """Cutlery on plates: a few ringing modes, struck about twice a second."""
    sound = np.zeros(samples)
    time = np.arange(rate // 5) / rate
    for start in rng.integers(samples, size=1 + rng.poisson(2 * samples / rate)):
        freqs, decays = (
            rng.uniform(0.08, 0.45, (4, 1)) * min(rate, 16_000),
            rng.uniform(25, 120, (4, 1)),
        )
        ring = (np.sin(2 * np.pi * freqs * time) * np.exp(-decays * time)).sum(axis=0)
        sound[start : start + len(time)] += rng.lognormal(0, 0.6) * ring[: samples - start]
    return unit_power(sound)


def _pink_noise(samples: int, rate: int, rng: np.random.Generator) -> Real:
    freqs = np.fft.rfftfreq(samples, 1 / rate)
    slope = (freqs > 50) / np.sqrt(np.maximum(freqs, 100))
    return unit_power(np.fft.irfft(np.fft.rfft(rng.standard_normal(samples)) * slope, samples))
