"""The contract checks that the built-in plugins pass, for the tests of your own.

Each takes a registered name or the callable itself, and its options. It raises `PluginError`,
saying what is wrong, unless the plugin keeps its hook's contract on several arrays and rates.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr

from sshybrid import registry
from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.base.aliases import Complex, Real
from sshybrid.dictionary.build import build_dictionary, models_from
from sshybrid.engine.enhancer import Enhancer
from sshybrid.engine.frames import Frames
from sshybrid.engine.tracker import check_contract
from sshybrid.errors import PluginError
from sshybrid.geometry.grids import equiangular_grid

__all__ = ["check_builder", "check_noise_field", "check_postfilter", "check_tracker"]

_Plugin = str | Callable[..., Any]


def check_noise_field(field: _Plugin, *, atf: xr.DataArray | None = None, **options: Any) -> None:
    """Its covariances are valid and repeatable, and it leaves the ATF as it was.

    Give an `atf` if the options suit one array only.
    """
    _check_models(_entry("noise field", field), atf, options)


def check_builder(builder: _Plugin, *, atf: xr.DataArray | None = None, **options: Any) -> None:
    """The same as `check_noise_field`, for a dictionary builder."""
    _check_models(_entry("builder", builder), atf, options)


def check_postfilter(factory: _Plugin, **options: Any) -> None:
    """Its output has the right shape, is finite, and is the same however the stream is split.

    That also shows it to be causal, and each stream to have a state of its own. It is tried on
    silence and at extreme levels, in mono and with two references, and must not alter its input.
    """
    entry = _entry("post-filter", factory)

    def watched(dictionary: Any) -> Callable[[Frames], Complex]:
        apply = entry(dictionary, **options)

        def call(frames: Frames) -> Complex:
            before = {name: getattr(frames, name).copy() for name in frames.__slots__}
            result = apply(frames)
            if not all(np.array_equal(getattr(frames, k), v) for k, v in before.items()):
                raise PluginError(f"The {entry} alters its frames. Work on a copy.")
            return result

        return call

    watched.__name__ = entry.name
    for atf, reference in zip(_atfs(), ([1], [5, 6]), strict=True):
        dictionary, rate = build_dictionary(atf), atf.attrs["sample_rate"]
        signal = np.random.default_rng(0).standard_normal((rate // 2, atf.sizes["mic"]))
        signal[: rate // 10] = signal[rate // 4 : rate // 3] = 0
        start = functools.partial(Enhancer, dictionary, postfilter=watched, reference=reference)
        for level in (1e-8, 32768, 1):
            whole = start().process(level * signal)
        if not np.allclose(_in_pieces(start(), signal), whole, atol=1e-3 * whole.std()):
            raise PluginError(
                f"The output of the {entry} depends on how the stream is split. Treat frames one "
                "after another, and carry the state from each call to the next."
            )


def check_tracker(factory: _Plugin, **options: Any) -> None:
    """Its directions are valid, and the same at any level and however the stream is split.

    That also shows it to be causal, and each stream to have a state of its own. It is tried on a
    moving source and on silence, with no hint, one hint and a rough track, and must not alter
    its input. How well it follows is not tested.
    """
    entry = _entry("tracker", factory)
    for atf in _atfs():
        check_contract(entry, build_dictionary(atf, fields=[]), options)


def _in_pieces(enhancer: Enhancer, signal: Real) -> Real:
    cuts = np.cumsum([1, 50, 200, 0, 130, 700, 3])
    return np.concatenate([enhancer.process(piece) for piece in np.split(signal, cuts)])


def _entry(kind: str, plugin: _Plugin) -> registry.Entry:
    if isinstance(plugin, str):
        return registry.lookup(kind, plugin)
    return registry.Entry(kind, getattr(plugin, "__name__", kind), plugin, "the test")


def _atfs() -> Iterator[xr.DataArray]:
    grid = equiangular_grid(15, 15)
    yield Array([[0, 0.03, 0], [0, -0.03, 0]]).atf(16_000, directions=grid)
    yield load_array("easycom").atf(8_000, directions=grid)


def _check_models(entry: registry.Entry, given: xr.DataArray | None, options: Any) -> None:
    for atf in _atfs() if given is None else [given]:
        copy = atf.copy(deep=True)
        first, second = (models_from(entry, copy, options) for _ in range(2))
        if not copy.identical(atf):
            raise PluginError(f"The {entry} alters the ATF. Work on a copy.")
        if not all(np.allclose(a, b) for a, b in zip(first, second, strict=True)):
            raise PluginError(f"The {entry} gives other models each time. Seed what is random.")
