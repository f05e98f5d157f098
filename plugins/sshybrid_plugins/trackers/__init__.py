"""The built-in trackers. Both read the toolkit's compass; its kernels load when one is made."""

from sshybrid_plugins.trackers.active import Active
from sshybrid_plugins.trackers.compass import Compass

__all__ = ["Active", "Compass"]
