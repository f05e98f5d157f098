"""Read, resample and write audio, whole or in blocks."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import soundfile
import soxr

from sshybrid.base.aliases import FilePath, Real
from sshybrid.errors import InputError, MissingFileError, WriteError, warn
from sshybrid.io.atomic import atomic_path
from sshybrid.io.text import existing_file

BLOCK = 2**16
"""Samples read at a time."""

_CUT_SHORT = re.compile(r"(?:data|SSND) : (\d+) \(should be (\d+)\)")  # in libsndfile's log
_SUFFIXES = {
    *(f".{kind.lower()}" for kind in soundfile.available_formats().keys() - {"RAW"}),
    *(".aif", ".aifc", ".oga", ".opus", ".sph"),
}


@dataclass(frozen=True)
class Recording:
    """One multichannel file, or several files whose channels stand side by side."""

    paths: tuple[Path, ...]
    sample_rate: int
    channels: int
    samples: int

    def blocks(self, first: int = 0, stop: int | None = None) -> Iterator[Real]:
        """The finite samples in runs of (`BLOCK`, channels); the last may be shorter."""
        stop = self.samples if stop is None else min(stop, self.samples)
        with ExitStack() as stack:
            files = [stack.enter_context(_open(path)) for path in self.paths]
            for start in range(first, stop, BLOCK):
                size = min(BLOCK, stop - start)
                yield np.hstack([_read(file, start, size) for file in files])

    def read(self, first: int = 0, stop: int | None = None) -> Real:
        """The samples in one piece, as (samples, channels)."""
        return np.concatenate([np.empty((0, self.channels)), *self.blocks(first, stop)])


def open_recording(paths: FilePath | Sequence[FilePath]) -> Recording:
    """Check that the files are audio of one rate and length, without reading the samples."""
    files = _as_paths(paths)
    shapes = []
    for path in files:
        with _open(path) as file:
            shapes.append((file.samplerate, file.frames, file.channels))
            if (short := _CUT_SHORT.search(file.extra_info)) and int(short[1]) > int(short[2]):
                warn(
                    f"{path} is cut short, or its recorder never finished it. "
                    f"Its first {file.frames / file.samplerate:.1f} s are there, and are used."
                )
        if shapes[-1][1] == 0 and path.stat().st_size > 4096:
            raise InputError(
                f"The header of {path} counts no samples, though the file is not empty: its "
                "recorder never finished it. Keep it, and repair a copy with sox --ignore-length."
            )
        if shapes[-1][1] == 0:
            raise InputError(f"{path} is empty: it holds no samples. Record or export it again.")
        if shapes[-1][:2] != shapes[0][:2]:
            raise InputError(
                f"{path} has {shapes[-1][1]} samples at {shapes[-1][0]} Hz, but {files[0]} has "
                f"{shapes[0][1]} at {shapes[0][0]} Hz. Export all at one rate and length."
            )
    return Recording(files, shapes[0][0], sum(shape[2] for shape in shapes), shapes[0][1])


def audio_files(places: FilePath | Sequence[FilePath]) -> list[Path]:
    """The given files, and the audio files in and below the given folders, in a fixed order."""
    files = []
    for place in _as_paths(places):
        if not place.exists():
            raise MissingFileError(f"There is no file or folder {place}. Check the path.")
        if not place.is_dir():
            files.append(place)
            continue
        for file in sorted(place.rglob("*")):
            hidden = any(part.startswith(".") for part in file.relative_to(place).parts)
            if file.suffix.lower() in _SUFFIXES and not hidden and file.is_file():
                files.append(file)
    if not files:
        raise InputError(f"{places} holds no audio files. Give a folder of WAV, FLAC or Ogg files.")
    return files


def read_audio(
    path: FilePath, sample_rate: int | None = None, *, start: float = 0, stop: float | None = None
) -> tuple[Real, int]:
    """A file's samples as (samples, channels), resampled if a rate is given, and their rate.

    `start` and `stop` are in seconds. What lies past the end of the file is left out.
    """
    recording = open_recording(path)
    rate = sample_rate or recording.sample_rate
    own = recording.sample_rate
    samples = recording.read(round(start * own), None if stop is None else round(stop * own))
    return resample(samples, own, rate), rate


def resample(signal: Real, rate: int, new_rate: int) -> Real:
    """The signal at another rate, aligned in time."""
    return signal if rate == new_rate else soxr.resample(signal, rate, new_rate)


def write_audio(path: FilePath, signal: Real, sample_rate: int) -> None:
    """Write a whole signal, as `audio_writer` does."""
    with audio_writer(path, sample_rate, 1 if signal.ndim == 1 else signal.shape[1]) as write:
        write(signal)


@contextmanager
def audio_writer(
    path: FilePath, sample_rate: int, channels: int, samples: int = 0
) -> Iterator[Callable[[Real], None]]:
    """A function that appends blocks to a file, which appears only once it is complete.

    Samples are floats where the format has them, so nothing clips. Other formats clip at full
    scale, with a warning. `samples` is the expected length: a WAV beyond 4 GB becomes RF64.
    """
    kind = Path(path).suffix[1:].upper()
    if kind not in soundfile.available_formats() or kind == "RAW":
        raise InputError(f"Cannot tell an audio format from the name {path}. End it in .wav.")
    if kind == "WAV" and 4 * samples * channels > 2**32 - 2**12:
        kind = "RF64"
    subtype = next((s for s in ("FLOAT", "PCM_24") if soundfile.check_format(kind, s)), None)
    peak = 0.0

    def write(block: Real) -> None:
        nonlocal peak
        if subtype != "FLOAT":
            peak = max(peak, np.abs(block).max(initial=0))
            block = np.clip(block, -1, 1)
        file.write(block)

    with atomic_path(path) as partial:
        try:
            with soundfile.SoundFile(
                partial, "w", sample_rate, channels, subtype, format=kind
            ) as file:
                yield write
        except (soundfile.LibsndfileError, AssertionError) as error:  # a short write asserts
            raise WriteError(
                f"Cannot write {path}. Check that the disk has room, and that {kind} can hold "
                f"{channels} channels at {sample_rate} Hz."
            ) from error
    if peak > 1:
        warn(f"{path} is clipped: its peak was {peak:.3g}. Write a .wav, which holds any level.")


def _as_paths(paths: FilePath | Sequence[FilePath]) -> tuple[Path, ...]:
    return (Path(paths),) if isinstance(paths, str | PathLike) else tuple(map(Path, paths))


def _open(path: Path) -> soundfile.SoundFile:
    try:
        return soundfile.SoundFile(existing_file(path))
    except (soundfile.LibsndfileError, TypeError) as error:
        raise InputError(
            f"Cannot read {path} as audio: it is damaged, or in an unknown format. "
            "Export it again as WAV or FLAC."
        ) from error


def _read(file: soundfile.SoundFile, start: int, size: int) -> Real:
    try:
        if start and file.seekable() and file.tell() != start:
            file.seek(start)
        block = file.read(size, always_2d=True)
    except soundfile.LibsndfileError:
        block = np.empty((0, file.channels))
    if len(block) < size:
        raise InputError(
            f"{file.name} is damaged or cut short, between {start / file.samplerate:.1f} and "
            f"{(start + size) / file.samplerate:.1f} s. Copy or export it again."
        )
    if not np.isfinite(block).all():
        sample, channel = np.argwhere(~np.isfinite(block))[0]
        raise InputError(
            f"{file.name} holds NaN or infinity in channel {channel + 1} at "
            f"{(start + sample) / file.samplerate:.3f} s. Repair or cut out those samples."
        )
    return block
