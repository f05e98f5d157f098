"""Pull one talker out of a noisy room with any microphone array, causally and in real time.

The names below are the public API, with those of `sshybrid.plots` and `sshybrid.testing`.
Each loads on first use, so that importing the package costs nothing.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "Array": "acoustics.array",
    "FreeField": "acoustics.free_field",
    "RigidSphere": "acoustics.sphere",
    "load_array": "acoustics.files",
    "InputError": "errors",
    "PluginError": "errors",
    "SSHybridError": "errors",
    "SSHybridWarning": "errors",
    "Track": "geometry.track",
}
__all__ = sorted(_HOMES)

if _TYPE_CHECKING:
    from sshybrid.acoustics.array import Array as Array
    from sshybrid.acoustics.files import load_array as load_array
    from sshybrid.acoustics.free_field import FreeField as FreeField
    from sshybrid.acoustics.sphere import RigidSphere as RigidSphere
    from sshybrid.errors import InputError as InputError
    from sshybrid.errors import PluginError as PluginError
    from sshybrid.errors import SSHybridError as SSHybridError
    from sshybrid.errors import SSHybridWarning as SSHybridWarning
    from sshybrid.geometry.track import Track as Track
else:

    def __getattr__(name: str) -> object:
        if name in ("plots", "testing"):
            return _import_module(f"{__name__}.{name}")
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_import_module(f"{__name__}.{_HOMES[name]}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "plots", "testing", "__version__"]
