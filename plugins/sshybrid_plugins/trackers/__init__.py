"""The built-in trackers. Both use the toolkit's evidence and compass, whose kernels load late."""

from sshybrid_plugins.trackers.active import Active
from sshybrid_plugins.trackers.compass import Compass

__all__ = ["Active", "Compass"]
