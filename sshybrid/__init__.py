"""Pull one talker out of a noisy room with any microphone array, causally and in real time.

The names below are the public API, with those of `sshybrid.plots`, `sshybrid.testing` and
`sshybrid.toolkit`. Each loads on first use, so that importing the package costs nothing.
"""

from lazy_loader import attach_stub as _attach_stub

__version__ = "0.1.0"

__getattr__, __dir__, _names = _attach_stub(__name__, __file__)
__all__ = [name for name in _names if name not in ("plots", "testing", "toolkit")]
