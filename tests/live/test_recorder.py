import errno
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
import soundfile
from support import noise

import sshybrid
from sshybrid.errors import WriteError
from sshybrid.io.audio import read_audio
from sshybrid.live import recorder
from sshybrid.live.recorder import GrowingWav, Recorder

SIGNAL = noise(8000).astype("f4")

ENDLESS = """
import pathlib, sys, time, numpy
from sshybrid.live.recorder import Recorder
with Recorder(pathlib.Path(sys.argv[1]), (8000, 6), (8000, 1)) as recorder:
    for i in range(60_000):
        recorder.steered(i / 100, (i % 180, 0))
        recorder.raw(numpy.full((80, 6), i, "f4"))
        recorder.output(numpy.full((80, 1), -i, "f4"))
        time.sleep(0.001)
"""


def read(path):
    return soundfile.read(path, dtype="float32", always_2d=True)[0]


def test_the_files_can_be_read_after_a_kill(tmp_path):
    with subprocess.Popen([sys.executable, "-c", ENDLESS, tmp_path]) as process:
        output = tmp_path / "output.wav"
        while process.poll() is None and not (output.exists() and output.stat().st_size > 40_000):
            time.sleep(0.02)
        process.kill()
    for name, sign in (("raw.wav", 1), ("output.wav", -1)):
        samples, rate = read_audio(tmp_path / name)
        assert (rate, len(samples) > 4000) == (8000, True)
        assert np.array_equal(samples[:, -1], sign * (np.arange(len(samples)) // 80))
    assert sshybrid.load_track(tmp_path / "track.csv").at(0.305)[0] == 30


def test_a_file_goes_on_past_4_gib(tmp_path):
    with (tmp_path / "long.wav").open("wb") as file:
        wav = GrowingWav(file, 48_000, 6)
        wav.write(0, SIGNAL)
        assert soundfile.info(file.name).format == "WAV"
        wav.write(2**32 // 24, SIGNAL)  # the gap takes no room on disk
    with soundfile.SoundFile(file.name) as long:
        assert (long.format, long.frames) == ("RF64", 2**32 // 24 + 8000)
        assert np.array_equal(long.read(8000, "float32"), SIGNAL)
        long.seek(2**32 // 24)
        assert np.array_equal(long.read(dtype="float32"), SIGNAL)
    (tmp_path / "long.wav").unlink()


def test_a_stalled_disk_stalls_nothing_and_what_is_lost_keeps_its_time(tmp_path, monkeypatch):
    free, write = threading.Event(), GrowingWav.write
    monkeypatch.setattr(GrowingWav, "write", lambda *given: free.wait(20) and write(*given))
    monkeypatch.setattr(recorder, "_BACKLOG", 0.45)
    with (
        pytest.warns(sshybrid.SSHybridWarning, match="too slow, so 0.5 s"),
        Recorder(tmp_path, (8000, 6), (8000, 1)) as taking,
    ):
        for block in np.split(SIGNAL, 10):
            taking.raw(block)
        free.set()
    assert np.array_equal(read(tmp_path / "raw.wav"), SIGNAL * (np.arange(8000) < 4000)[:, None])


def test_a_full_disk_is_reported_and_what_came_before_is_kept(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with (
        pytest.raises(WriteError, match="No space left"),
        Recorder(tmp_path, (8000, 6), (8000, 1)) as taking,
    ):
        taking.raw(SIGNAL)
        while not soundfile.info(tmp_path / "raw.wav").frames:
            time.sleep(0.02)
        monkeypatch.setattr(GrowingWav, "write", full)
        taking.raw(SIGNAL)
    assert np.array_equal(read(tmp_path / "raw.wav"), SIGNAL)


def test_an_earlier_recording_is_never_overwritten_and_an_empty_one_is_not_kept(tmp_path):
    with Recorder(tmp_path, (8000, 6), (8000, 1)):
        pass
    with Recorder(tmp_path, (8000, 6), (8000, 1)) as taking:
        taking.raw(SIGNAL)
    with pytest.raises(sshybrid.InputError, match=r"raw\.wav exists"):
        Recorder(tmp_path, (8000, 6), (8000, 1))
    with pytest.raises(WriteError, match="Cannot record in"):
        Recorder(tmp_path / "raw.wav", (8000, 6), (8000, 1))
    assert np.array_equal(read(tmp_path / "raw.wav"), SIGNAL)
