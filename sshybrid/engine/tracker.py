"""One stream's tracker, held to its contract."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sshybrid import registry
from sshybrid.base.aliases import Complex, Real
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.errors import PluginError, SSHybridError, collect_warnings
from sshybrid.geometry.directions import nearest, to_vectors, wrap


class Tracker:
    """Calls a plugin's tracker, and checks what it returns."""

    def __init__(
        self, entry: registry.Entry, dictionary: Dictionary, options: Mapping[str, Any]
    ) -> None:
        self._entry, self._track = entry, entry(dictionary, **options)

    def __call__(self, spectra: Complex, hints: Real) -> Real:
        """(frame, 2) angles, NaN where the tracker has no talker."""
        try:
            angles = np.asarray(self._track(spectra, hints), float)
        except SSHybridError:
            raise
        except Exception as error:
            raise self._entry.failure(error) from error
        if angles.shape != hints.shape:
            fault = f"the shape {angles.shape}, not {hints.shape}"
        elif np.isinf(angles).any() or (np.abs(angles[:, 1]) > 90).any():
            fault = "an impossible direction"
        else:
            return angles
        raise PluginError(
            f"The {self._entry} returned {fault}. It must return (frame, 2) azimuths and "
            "elevations in degrees, with NaN where it has no talker."
        )


def check_contract(
    entry: registry.Entry, dictionary: Dictionary, options: Mapping[str, Any]
) -> None:
    """Raise `PluginError` unless a tracker keeps the hook's contract with this dictionary."""
    rng, frames = np.random.default_rng(0), 160
    path = np.column_stack([np.linspace(20, 70, frames), np.zeros(frames)])
    h = dictionary.responses.T[nearest(dictionary.vectors, to_vectors(*path.T))]
    source, hiss = (
        rng.standard_normal((frames, mics, h.shape[2], 2)) @ [1, 1j] for mics in (1, h.shape[1])
    )
    bursts = (np.arange(frames) % 20 < 12)[:, None, None]
    spectra = np.ascontiguousarray(h * source * bursts + 0.05 * hiss, np.complex64)
    spectra[:5] = spectra[70:90] = 0
    none = np.full_like(path, np.nan)

    def run(level: float, hints: Real, cuts: list[int]) -> Real:
        tracker, given = Tracker(entry, dictionary, options), (level * spectra, hints.copy())
        with collect_warnings():
            parts = list(map(tracker, *(np.split(x, cuts) for x in given)))
        if not (np.array_equal(given[0], level * spectra) and _agree(given[1], hints)):
            raise PluginError(f"The {entry} alters its spectra or hints. Work on a copy.")
        return np.concatenate(parts)

    for hints in (none, np.where(np.arange(frames)[:, None] == 10, path, none), path + 10):
        whole = run(1, hints, [])
        if not _agree(run(1, hints, [1, 2, 10, 11, 15, 64, 65, 101]), whole):
            raise PluginError(
                f"The directions of the {entry} depend on how the stream is split. Treat frames "
                "one after another, and carry the state from each call to the next."
            )
        if not all(_agree(run(level, hints, []), whole) for level in (2.0**-24, 2.0**15)):
            raise PluginError(
                f"The directions of the {entry} depend on the level. Compare powers only with "
                "other powers, never with a fixed threshold."
            )


def _agree(a: Real, b: Real) -> bool:
    return np.array_equal(np.isnan(a), np.isnan(b)) and not (np.abs(wrap(a - b)) > 0.5).any()
