"""A simulated scene, and its files."""

import json
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sshybrid.acoustics.array import Array, array_wiring
from sshybrid.acoustics.channels import mic_indices
from sshybrid.base.aliases import FilePath, Real
from sshybrid.geometry.track import Track
from sshybrid.io.atomic import atomic_path, write_text
from sshybrid.io.audio import write_audio
from sshybrid.io.tracks import save_track


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Scene:
    """What `simulate` returns. Signals are (samples, mic), and `mixture` = `target` + `noise`.

    Attributes
    ----------
    mixture
        What the array records.
    target
        The target's direct path.
    noise
        All the rest, which includes `reverberation` and `interferers`.
    reverberation
        The target's reflections.
    interferers
        Each other talker, with their reflections.
    track
        The target's direction, with any direction error that was asked for.
    onset
        When the target starts, in seconds.
    rt60
        Measured, as T30, on the target's impulse responses.
    info
        What scene.json holds: the seed, the scene's keys, and the positions that were drawn.
    """

    mixture: Real
    target: Real
    noise: Real
    reverberation: Real
    interferers: tuple[Real, ...]
    track: Track
    sample_rate: int
    onset: float
    rt60: float
    array: Array
    info: dict[str, Any]

    @property
    def reference(self) -> Real:
        """What a perfect enhancer would return: `target` at the reference microphone."""
        return self.at_reference(self.target)

    @property
    def talkers(self) -> int:
        """The number of talkers, the target included."""
        return 1 + len(self.interferers)

    def at_reference(self, signal: Real, reference: int | None = None) -> Real:
        """One microphone's channel of one of the scene's signals; by default the reference's."""
        columns = array_wiring(self.array).own_columns()
        mic = self.array.reference if reference is None else reference
        return signal[:, columns[mic_indices(mic, self.array.mics)[0]]]

    def __repr__(self) -> str:
        return (
            f"<Scene {self.info['name']!r}, seed {self.info['seed']}: {self.talkers} "
            f"talker{'s' * (self.talkers > 1)}, {len(self.mixture) / self.sample_rate:g} s at "
            f"{self.sample_rate} Hz, RT60 {self.rt60:.2f} s, heard by {self.array.name!r}>"
        )

    def save(self, folder: FilePath) -> None:
        """Write mixture.wav, target.wav, noise.wav, track.csv and scene.json: all, or none."""
        with ExitStack() as files:

            def staged(name: str) -> Path:
                return files.enter_context(atomic_path(Path(folder, name)))

            for name in ("mixture", "target", "noise"):
                write_audio(staged(f"{name}.wav"), getattr(self, name), self.sample_rate)
            save_track(self.track, staged("track.csv"))
            write_text(staged("scene.json"), json.dumps(self.info, indent=2) + "\n")
