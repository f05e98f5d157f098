"""Helpers for plugins that compile kernels, read or write files, or take a while."""

from sshybrid.errors import import_extra
from sshybrid.io.atomic import atomic_path
from sshybrid.io.audio import audio_files, read_audio
from sshybrid.jit import kernel
from sshybrid.progress import progress

__all__ = ["atomic_path", "audio_files", "import_extra", "kernel", "progress", "read_audio"]
