"""Helpers for plugins that compile kernels, read or write files, or take a while."""

from sshybrid.acoustics.channels import mic_signals
from sshybrid.base.progress import progress
from sshybrid.dictionary.mvdr import regularise
from sshybrid.dictionary.packing import pack as pack_hermitian
from sshybrid.dictionary.packing import unpack as unpack_hermitian
from sshybrid.errors import import_extra
from sshybrid.io.atomic import atomic_path
from sshybrid.io.audio import audio_files, read_audio
from sshybrid.kernels.dense import dense
from sshybrid.kernels.jit import kernel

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
    "regularise",
    "unpack_hermitian",
]
