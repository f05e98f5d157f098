"""A simulated scene, and its files."""

import json
import re
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d

from sshybrid.acoustics.array import Array, array_wiring
from sshybrid.acoustics.channels import mic_indices
from sshybrid.base.aliases import FilePath, Real
from sshybrid.geometry.track import Track
from sshybrid.io.atomic import atomic_path, write_text
from sshybrid.io.audio import write_audio
from sshybrid.io.tables import write_table
from sshybrid.io.tracks import save_track
from sshybrid.simulation.truth import Truth
from sshybrid.simulation.turns import floor

_HANDOVER = 0.01  # seconds in which the active reference fades from one talker to the next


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
        All the rest, which includes `reverberation`, `interferers`, `own_voice` and `wind`.
    reverberation
        The target's reflections.
    interferers
        Each other talker, with their reflections.
    track
        The target's direction, as a tracker with the scene's errors reports it.
    onset
        When the target starts, in seconds.
    rt60
        Measured, as T30, on the impulse responses from the target's first place, without
        directivity.
    info
        What scene.json holds: the seed, the scene's keys, and the positions that were drawn.
    truth
        For each talker, the target first: `direct` sound, exact `track`, `turns` and `path`.
    own_voice, wind
        The wearer's speech with its reflections, and the wind; None where the scene has none.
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
    truth: tuple[Truth, ...] = ()
    own_voice: Real | None = None
    wind: Real | None = None

    @property
    def reference(self) -> Real:
        """What a perfect enhancer would return: `target` at the reference microphone."""
        return self.at_reference(self.target)

    @property
    def active_track(self) -> Track:
        """The exact direction of whoever has the floor: of those who speak, the last to begin."""
        if not self.truth:
            return self.track
        time = self.truth[0].track.time
        holder = floor([talker.turns for talker in self.truth], time)
        angles = np.array([(t.track.azimuth, t.track.elevation) for t in self.truth])
        return Track(time, *angles[holder, :, np.arange(len(time))].T)

    @property
    def active_reference(self) -> Real:
        """The direct sound of whoever has the floor, at the reference microphone."""
        if not self.truth:
            return self.reference
        time = np.arange(len(self.mixture)) / self.sample_rate
        holder = floor([talker.turns for talker in self.truth], time)
        width, speech = round(_HANDOVER * self.sample_rate), np.zeros(len(time))
        for number, talker in enumerate(self.truth):
            share = uniform_filter1d((holder == number).astype(float), width)
            speech += share * self.at_reference(talker.direct)
        return speech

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
        """Write mixture.wav, target.wav, noise.wav, track.csv and scene.json: all, or none.

        The folder truth/ gets talker1.wav and talker1.csv and so on, active.wav, active.csv
        and turns.csv.
        """
        with ExitStack() as files:

            def staged(name: str) -> Path:
                return files.enter_context(atomic_path(Path(folder, name)))

            for name in ("mixture", "target", "noise"):
                write_audio(staged(f"{name}.wav"), getattr(self, name), self.sample_rate)
            save_track(self.track, staged("track.csv"))
            write_text(staged("scene.json"), json.dumps(self.info, indent=2) + "\n")
            if not self.truth:
                return
            sources = {f"talker{n}": (t.direct, t.track) for n, t in enumerate(self.truth, 1)}
            sources["active"] = self.active_reference, self.active_track
            for name, (signal, track) in sources.items():
                write_audio(staged(f"truth/{name}.wav"), signal, self.sample_rate)
                save_track(track, staged(f"truth/{name}.csv"))
            turns = [(n, *turn) for n, t in enumerate(self.truth, 1) for turn in t.turns]
            turns.sort(key=lambda turn: turn[1])
            write_table(staged("truth/turns.csv"), ["talker", "start_s", "stop_s"], turns)
        for file in Path(folder, "truth").iterdir():  # of a larger scene that this one replaces
            if re.fullmatch(r"talker\d+\.(wav|csv)", file.name) and file.stem not in sources:
                file.unlink()
