import io
import os
import select
import subprocess
import sys
import wave

import numpy as np
import pytest
import soundfile
from support import glasses, noise

import sshybrid
from sshybrid.io.pcm import Pipe

STREAM = [
    sys.executable,
    "-m",
    "sshybrid",
    "stream",
    "-a",
    "easycom",
    "--rate",
    "10000",
    "--direction",
    "30",
]
PIPES = {
    "stdin": subprocess.PIPE,
    "stdout": subprocess.PIPE,
    "stderr": subprocess.PIPE,
    "bufsize": 0,
}


def expected(signal):
    return sshybrid.enhance(signal, 10_000, glasses(), direction=(30, 0))


def read(process, size):
    data = b""
    while len(data) < size:
        assert select.select([process.stdout], [], [], 120)[0], "the stream holds back a hop"
        data += (more := process.stdout.read(size - len(data)))
        assert more
    return data


def test_each_hop_comes_out_when_ready_despite_partial_writes_and_nan():
    signal = noise(800).astype("<f4")
    signal[100, 3] = np.nan
    output = b""
    with subprocess.Popen([*STREAM, "--format", "f32"], **PIPES) as process:
        for number, hop in enumerate(np.split(signal, 10)):
            process.stdin.write(hop.tobytes()[:7])
            process.stdin.write(hop.tobytes()[7:])
            output += read(process, 4 * 80 * (number > 0))
        rest, messages = process.communicate()
    np.testing.assert_allclose(
        np.frombuffer(output + rest, "<f4"), expected(np.nan_to_num(signal)), atol=1e-6
    )
    assert b"not finite" in messages


def test_a_wav_header_in_gives_a_wav_header_out():
    counts, file = (noise(2000) * 2**15).astype("<i2"), io.BytesIO()
    soundfile.write(file, counts, 10_000, format="WAV")
    output = subprocess.run(STREAM, input=file.getvalue(), capture_output=True, check=True).stdout
    with wave.open(io.BytesIO(output)) as heard:
        assert heard.getparams()[:3] == (1, 2, 10_000)
        np.testing.assert_allclose(
            np.frombuffer(heard.readframes(9999), "<i2"), expected(counts), atol=0.6
        )


def test_a_closed_pipe_ends_the_stream_quietly():
    with subprocess.Popen(STREAM, **PIPES) as process:
        process.stdout.close()
        process.stdin.write(bytes(12 * 800))
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_integers_saturate_with_a_warning():
    source, sink = os.pipe()
    pipe = Pipe(source, sink, "s32", 8000, 1)
    with pytest.warns(sshybrid.SSHybridWarning, match="clipping"):
        pipe.write(np.array([[0.25], [3.0], [-3.0]], np.float32))
    os.close(sink)
    np.testing.assert_allclose(np.concatenate(list(pipe.blocks()))[:, 0], [0.25, 1, -1])
    os.close(source)


def test_a_header_says_all_about_the_input_and_format_sets_the_output():
    signal, file = noise(2000), io.BytesIO()
    soundfile.write(file, signal, 10_000, "PCM_24", format="RF64")
    command = [*STREAM[:6], "--direction", "30", "--format", "s24"]
    done = subprocess.run(command, input=file.getvalue(), capture_output=True, check=True)
    assert soundfile.info(io.BytesIO(done.stdout)).subtype == "PCM_24"
    output, rate = soundfile.read(io.BytesIO(done.stdout))
    np.testing.assert_allclose(output, expected(signal), atol=2e-6)
    assert (rate, done.stderr) == (10_000, b"")
