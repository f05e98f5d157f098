"""One audio file, read to its true end and with its channels as they were recorded."""

import mmap
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import soundfile

from sshybrid.base.aliases import Real
from sshybrid.errors import InputError, warn
from sshybrid.io.containers import flac, mpeg, ogg, uncompressed
from sshybrid.io.containers.headers import Bytes
from sshybrid.io.containers.parts import Part, Spliced, damaged
from sshybrid.io.text import existing_file

_RUN = 2**16
_LAST_PAGE = 2**19  # samples; libsndfile seeks to the wrong place in a Vorbis file's last page
_SETTLING = 2**13  # samples for a lossy decoder to forget that it jumped


class _Decoder(soundfile.SoundFile):
    def seekable(self) -> bool:
        """Or soundfile would seek after every read, which MP3 and Opus do not survive."""
        return False


@dataclass(frozen=True)
class SoundFile:
    """A surveyed file. Each of its parts knows its number of samples."""

    path: Path
    sample_rate: int
    channels: int
    parts: tuple[Part, ...]

    @property
    def samples(self) -> int:
        return sum(part.samples or 0 for part in self.parts)

    def runs(self, first: int, stop: int) -> Iterator[Real]:
        """The finite samples (samples, channels) from `first` to `stop`, in runs of any length."""
        origin = 0
        for part in self.parts:
            place, end = max(first, origin), min(stop, origin + (part.samples or 0))
            for may_seek in (True, False):  # in some Opus files, libsndfile cannot
                if place < end:
                    for run in _decode(self.path, part, place - origin, end - origin, may_seek):
                        yield self._checked(run[:, part.order] if part.order else run, place)
                        place += len(run)
            if place < end:
                raise InputError(f"{self.path} {damaged(place / self.sample_rate)}")
            origin += part.samples or 0

    def _checked(self, run: Real, place: int) -> Real:
        if not np.isfinite(run).all():
            sample, channel = np.argwhere(~np.isfinite(run))[0]
            raise InputError(
                f"{self.path} holds NaN or infinity in channel {channel + 1} at "
                f"{(place + sample) / self.sample_rate:.3f} s. Repair or cut out those samples."
            )
        return run


def open_sound(path: Path) -> SoundFile:
    """Survey a file, and warn of what is odd about it."""
    parts, shapes = [], set()
    for part in _survey(existing_file(path)):
        if part.samples != 0:
            with _open(path, part) as decoder:
                shapes.add((decoder.samplerate, decoder.channels))
                samples = decoder.frames if part.samples is None else part.samples
            parts.append(replace(part, samples=samples))
    if not any(part.samples for part in parts):
        raise InputError(f"{path} is empty: it holds no samples. Record or export it again.")
    if len(shapes) > 1:
        raise InputError(
            f"{path} is several recordings joined, which differ in rate or channels. Split it."
        )
    file = SoundFile(path, *shapes.pop(), tuple(parts))
    if file.samples > 2**48:
        raise InputError(f"{path} does not say how long it is. Export it again as WAV or FLAC.")
    for remark in dict.fromkeys(part.remark for part in parts if part.remark):
        warn(f"{path} {remark}")
    _check_bass_channel(file)
    return file


def count_channels(path: Path) -> int | None:
    """A file's channels at a glance, or None if libsndfile cannot tell."""
    with suppress(InputError), _open(path, Part()) as decoder:
        return decoder.channels
    return None


def native_name(path: Path) -> str | bytes:
    """A path as soundfile takes it, even if it is not UTF-8."""
    return str(path) if sys.platform == "win32" else os.fsencode(path)


def _survey(path: Path) -> list[Part]:
    try:
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            parts = uncompressed.survey(data, Bytes(file.fileno()))
            if parts := parts or flac.survey(data) or ogg.survey(data):
                return parts
            return mpeg.survey(data) or [Part()]
    except InputError as error:
        raise InputError(f"{path} {error}") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check its permissions.") from None


@contextmanager
def _open(path: Path, part: Part) -> Iterator[_Decoder]:
    try:
        with path.open("rb") as file:
            source = Spliced(file, part.pieces) if part.pieces else native_name(path)
            if layout := part.layout:
                endian = "BIG" if layout.big_endian else "LITTLE"
                decoder = _Decoder(source, "r", *layout[:3], endian, "RAW")
            else:
                decoder = _Decoder(source)
            with decoder:
                yield decoder
    except (soundfile.LibsndfileError, TypeError, OSError) as error:
        raise InputError(
            f"Cannot read {path} as audio: it is damaged, or in an unknown format. "
            "Export it again as WAV or FLAC."
        ) from error


def _decode(path: Path, part: Part, first: int, stop: int, may_seek: bool) -> Iterator[Real]:
    """The samples from `first` to `stop`, or to where the decoder fails."""
    with _open(path, part) as decoder, suppress(soundfile.LibsndfileError):
        place = first if may_seek else 0
        if decoder.format in ("OGG", "MP3"):
            place = max(0, min(place - _SETTLING, (part.samples or 0) - _LAST_PAGE))
        if place:
            decoder.seek(place)
        while place < stop and len(run := decoder.read(min(_RUN, stop - place), always_2d=True)):
            if place + len(run) > first:
                yield run[max(0, first - place) :]
            place += len(run)


def _check_bass_channel(file: SoundFile) -> None:
    """Warn if a surround encoder has kept only the bass of one microphone."""
    part = file.parts[0]
    if part.bass_channel is None:
        return
    sound = np.concatenate([*file.runs(0, min(file.samples, _RUN))])
    power = np.abs(np.fft.rfft(sound * np.hanning(len(sound))[:, None], axis=0)) ** 2
    freqs = np.fft.rfftfreq(len(sound), 1 / file.sample_rate)
    treble = power[(freqs > 2500) & (freqs < 3500)].sum(axis=0)
    channel = part.order.index(part.bass_channel) if part.order else part.bass_channel
    if treble[channel] < 1e-3 * np.median(treble):
        warn(
            f"{file.path} holds only the bass of channel {channel + 1}, which its encoder took "
            "for a subwoofer's. Use the original, or leave that microphone out with --mics."
        )
