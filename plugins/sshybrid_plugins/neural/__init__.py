"""A small recurrent post-filter, with one set of weights for every array.

beams -> features -> network -> a mix of the beams. Kernels load when a filter is first made.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins.neural.weights import BUNDLED, choose_weights, load_weights

if TYPE_CHECKING:
    from sshybrid_plugins.neural.arithmetic import Complex

_FEWEST_MODELS = 16  # it was trained with 24, and with the paper's 302


class Neural:
    """A small recurrent network that mixes the beams of each bin; the best-sounding choice.

    Parameters
    ----------
    floor_db
        The least gain, relative to the Iso beam. A higher floor, such as -15, leaves more noise,
        which sounds more natural. None removes all it can.
    weights
        A file from `sshybrid train`, in place of the bundled one.
    keep_room
        With several outputs, what is left of other sounds stays where it was. By default true,
        but for weights of version 1.
    stages
        Picks among the bundled weights: 2, the default, are more intelligible. 1 is for small
        devices at a low latency, and takes under half the time.
    latency
        The stream's, which the engine passes on. The same weights serve every latency.
    """

    def __init__(
        self,
        dictionary: sshybrid.Dictionary,
        *,
        floor_db: float | None = -25,
        weights: str | PathLike[str] | None = None,
        keep_room: bool | None = None,
        stages: int | None = None,
        latency: float | None = None,
    ) -> None:
        from sshybrid_plugins.neural.beams import Beams
        from sshybrid_plugins.neural.features import Features
        from sshybrid_plugins.neural.mixing import Mixer
        from sshybrid_plugins.neural.network import Network

        if floor_db is not None and not floor_db <= 0:
            raise sshybrid.InputError(
                f"floor_db is {floor_db}, but must be 0 or less, such as -15."
            )
        if differences := _unlike_training(dictionary):
            warnings.warn(
                f"The neural post-filter was not trained with {' or '.join(differences)}, and may "
                "do worse. Compare it with pca.",
                sshybrid.SSHybridWarning,
                stacklevel=2,
            )
        loaded, freqs = choose_weights(weights, stages), dictionary.hop + 1
        floor = 0 if floor_db is None else 10 ** (floor_db / 20)
        self._beams, self._features = Beams(dictionary), Features(freqs)
        self._network = Network(loaded, freqs)
        self._mixer = Mixer(freqs, floor, loaded.version > 1 if keep_room is None else keep_room)

    def __call__(self, frames: sshybrid.Frames) -> Complex:
        beams, powers, responses = self._beams(frames)
        return self._mixer(frames, beams, responses, self._network(self._features(beams, powers)))

    def use_threads(self, count: int) -> None:
        """With several, the network's two stages run side by side."""
        self._network.side_by_side = count > 1

    @staticmethod
    def builder(weights: str | PathLike[str] | None = None, **_: object) -> str:
        """The builder of the dictionary that the weights were trained with."""
        return "compact" if load_weights(weights or BUNDLED).version > 1 else "parametric"

    @staticmethod
    def c_tables(dictionary: sshybrid.Dictionary, **options: Any) -> dict[str, Any]:
        """What `sshybrid export` builds into the C version."""
        from sshybrid_plugins.neural.c_tables import c_tables

        return c_tables(dictionary, **options)

    @staticmethod
    def train(
        output: str | PathLike[str],
        *,
        recipe: str | PathLike[str] | None = None,
        work: Path | None = None,
        log: Callable[[str], None] = print,
        **options: Any,
    ) -> None:
        """What `sshybrid train` runs. The options change a recipe, or else describe one phase."""
        for module in ("torch", "pytorch_optimizer"):
            toolkit.import_extra(module, "train")
        from sshybrid_plugins.neural.training.recipe import load_recipe, plain_recipe
        from sshybrid_plugins.neural.training.train import train

        plan = load_recipe(recipe, **options) if recipe else plain_recipe(**options)
        train(plan, Path(output), work, log)


def _unlike_training(dictionary: sshybrid.Dictionary) -> list[str]:
    anisotropic = (dictionary.label("field") == "anisotropic").sum()
    checks = {
        "noise fields other than the paper's": anisotropic < 0.9 * (dictionary.size - 2),
        f"as few as {dictionary.size} noise models": dictionary.size < _FEWEST_MODELS,
        "a window other than 16 ms": abs(dictionary.sample_rate / (2 * dictionary.hop) - 62.5) > 2,
        "a rate below 8 kHz": dictionary.sample_rate < 8000,
        "one microphone": len(dictionary.mics) < 2,
        "such a condition limit": not 30 <= dictionary.max_condition <= 1e5,
    }
    return [difference for difference, holds in checks.items() if holds]
