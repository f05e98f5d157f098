"""Pull one talker out of a noisy room with any microphone array, causally and in real time.

The names below are the public API, with those of `sshybrid.plots`, `sshybrid.testing` and
`sshybrid.toolkit`. Each loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "Array": "acoustics.array",
    "load_array": "acoustics.files",
    "FreeField": "acoustics.free_field",
    "Measured": "acoustics.measured",
    "RigidSphere": "acoustics.sphere",
    "build_dictionary": "dictionary.build",
    "ncm_from_field": "dictionary.build",
    "ncm_from_power": "dictionary.covariance",
    "Dictionary": "dictionary.dictionary",
    "load_dictionary": "dictionary.dictionary",
    "Enhancer": "engine.enhancer",
    "Frames": "engine.frames",
    "locate": "talkers.locate",
    "enhance": "pipeline.enhance",
    "stft": "spectra.stft",
    "InputError": "errors",
    "PluginError": "errors",
    "SSHybridError": "errors",
    "SSHybridWarning": "errors",
    "compare": "evaluation.compare",
    "Scores": "evaluation.metrics",
    "evaluate": "evaluation.metrics",
    "Track": "geometry.track",
    "hookimpl": "hooks",
    "load_track": "io.tracks",
    "save_track": "io.tracks",
    "register": "registry",
    "Scene": "simulation.scene",
    "simulate": "simulation.simulate",
}
_MODULES = ("plots", "testing", "toolkit")
__all__ = sorted(_HOMES)

if _TYPE_CHECKING:
    from sshybrid.acoustics.array import Array as Array
    from sshybrid.acoustics.files import load_array as load_array
    from sshybrid.acoustics.free_field import FreeField as FreeField
    from sshybrid.acoustics.measured import Measured as Measured
    from sshybrid.acoustics.sphere import RigidSphere as RigidSphere
    from sshybrid.dictionary.build import build_dictionary as build_dictionary
    from sshybrid.dictionary.build import ncm_from_field as ncm_from_field
    from sshybrid.dictionary.covariance import ncm_from_power as ncm_from_power
    from sshybrid.dictionary.dictionary import Dictionary as Dictionary
    from sshybrid.dictionary.dictionary import load_dictionary as load_dictionary
    from sshybrid.engine.enhancer import Enhancer as Enhancer
    from sshybrid.engine.frames import Frames as Frames
    from sshybrid.errors import InputError as InputError
    from sshybrid.errors import PluginError as PluginError
    from sshybrid.errors import SSHybridError as SSHybridError
    from sshybrid.errors import SSHybridWarning as SSHybridWarning
    from sshybrid.evaluation.compare import compare as compare
    from sshybrid.evaluation.metrics import Scores as Scores
    from sshybrid.evaluation.metrics import evaluate as evaluate
    from sshybrid.geometry.track import Track as Track
    from sshybrid.hooks import hookimpl as hookimpl
    from sshybrid.io.tracks import load_track as load_track
    from sshybrid.io.tracks import save_track as save_track
    from sshybrid.pipeline.enhance import enhance as enhance
    from sshybrid.registry import register as register
    from sshybrid.simulation.scene import Scene as Scene
    from sshybrid.simulation.simulate import simulate as simulate
    from sshybrid.spectra.stft import stft as stft
    from sshybrid.talkers.locate import locate as locate
else:

    def __getattr__(name: str) -> object:
        if name in _MODULES:
            return _import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, *_MODULES, "__version__"]
