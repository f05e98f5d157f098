"""Real PortAudio, on ALSA devices that are files."""

from types import SimpleNamespace

import numpy as np
import pytest

from sshybrid.errors import SSHybridError
from sshybrid.live.devices import find_devices, portaudio

CONFIG = """
pcm.array {{ type asym
    capture.pcm {{ type file slave.pcm {{ type null }} file /dev/null infile "{0}/in.raw" }} }}
pcm.default {{ type asym
    playback.pcm {{ type file slave.pcm {{ type null }} file "{0}/out.raw" }} }}
"""


@pytest.fixture
def cards(tmp_path, monkeypatch):
    """Two devices: `array` gives what is put `into` it, and `default` keeps what it `played`."""
    (tmp_path / "asound.conf").write_text(CONFIG.format(tmp_path))
    (tmp_path / "in.raw").touch()
    monkeypatch.setenv("ALSA_CONFIG_PATH", str(tmp_path / "asound.conf"))
    try:
        library = portaudio()
    except SSHybridError as error:
        pytest.skip(str(error))
    library._terminate()  # PortAudio looks for devices only when it starts
    library._initialize()
    if [device.name for device in find_devices("input")] != ["array"]:
        pytest.skip("this PortAudio does not use ALSA alone")
    return SimpleNamespace(
        into=lambda signal: signal.astype("f4").tofile(tmp_path / "in.raw"),
        played=lambda: np.fromfile(tmp_path / "out.raw", "f4").reshape(-1, 2),
    )
