"""Helpers for plugins that compile kernels, read or write files, or take a while."""

from sshybrid.dense import dense
from sshybrid.dictionary.packing import pack as pack_hermitian
from sshybrid.dictionary.packing import unpack as unpack_hermitian
from sshybrid.engine.signals import mic_signals
from sshybrid.errors import import_extra
from sshybrid.io.atomic import atomic_path
from sshybrid.io.audio import audio_files, read_audio
from sshybrid.jit import kernel
from sshybrid.progress import progress

__all__ = [
    "atomic_path",
    "audio_files",
    "dense",
    "import_extra",
    "kernel",
    "mic_signals",
    "pack_hermitian",
    "progress",
    "read_audio",
    "unpack_hermitian",
]
