"""Run `sshybrid live` for a long time on a clocked device, and measure its memory and delay.

    python tools/soak_live.py MINUTES [FLAG...]

A private PulseAudio server has one null sink of eight channels. A simulated conversation plays
into six, `live` reads those and plays into the other two, and the delay is the peak of their
cross-correlation. Needs Linux, pulseaudio, its utilities and ALSA's plugins.
"""

import os
import re
import select
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

import sshybrid
from sshybrid.base.aliases import Real

RATE = 16_000
MICS = "front-left,front-right,rear-left,rear-right,front-center,lfe"  # as ALSA numbers them
SERVER = """
load-module module-native-protocol-unix socket={folder}/socket auth-anonymous=1
load-module module-null-sink sink_name=bus format=float32le rate={rate} channels=8 \
channel_map={mics},aux0,aux1
load-module module-remap-sink sink_name=ears master=bus channels=2 remix=no \
channel_map=front-left,front-right master_channel_map=aux0,aux1
"""
ALSA = """
pcm.glasses { type asym capture.pcm { type pulse device bus.monitor } }
pcm.default { type asym playback.pcm { type pulse device ears } }
"""
STATUS = re.compile(r"latency ([\d.]+) ms  load (\d+)%  drop-outs (\d+)")


@contextmanager
def running(
    command: list[str], environment: dict[str, str], output: int | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """A process that is ended afterwards."""
    with subprocess.Popen(command, env=environment, stdin=subprocess.DEVNULL, stdout=output) as it:
        try:
            yield it
        finally:
            it.terminate()


@contextmanager
def sound_server(folder: Path, seconds: float) -> Iterator[tuple[dict[str, str], int]]:
    """The environment of a client, and the server's process ID. The conversation is playing."""
    (folder / "server.pa").write_text(SERVER.format(folder=folder, rate=RATE, mics=MICS))
    (folder / "daemon.conf").write_text("enable-remixing = no\nrealtime-scheduling = no\n")
    (folder / "asound.conf").write_text(ALSA)
    environment = os.environ | {
        "XDG_CONFIG_HOME": str(folder),
        "XDG_RUNTIME_DIR": str(folder),
        "PULSE_COOKIE": str(folder / "cookie"),
        "PULSE_CONFIG": str(folder / "daemon.conf"),
        "PULSE_SERVER": f"unix:{folder}/socket",
        "ALSA_CONFIG_PATH": str(folder / "asound.conf"),
    }
    mixture = np.asarray(sshybrid.simulate("conversation", "easycom", sample_rate=RATE).mixture)
    with (folder / "room.raw").open("wb") as file:
        for _ in range(int(seconds * RATE / len(mixture)) + 1):
            (0.2 * mixture / np.abs(mixture).max()).astype("f4").tofile(file)
    quiet = ["--exit-idle-time=-1", "--high-priority=no", "--log-level=0", "--use-pid-file=no"]
    server = ["pulseaudio", "-nF", f"{folder}/server.pa", *quiet]
    with running(server, environment | {"HOME": str(folder)}) as process:
        while process.poll() is None and not (folder / "socket").exists():
            time.sleep(0.1)
        with running([*pacat("--playback", "bus", MICS), f"{folder}/room.raw"], environment):
            yield environment, process.pid


def pacat(mode: str, device: str, channels: str) -> list[str]:
    """The command that plays or records raw floats."""
    layout = f"--rate={RATE}", f"--channels={channels.count(',') + 1}", f"--channel-map={channels}"
    return [
        "pacat",
        mode,
        f"--device={device}",
        "--format=float32le",
        "--latency-msec=500",
        *layout,
    ]


def delay_ms(pair: Real) -> float:
    """How far the second channel lags the first, by the peak of their cross-correlation."""
    first, second = np.fft.rfft(pair * np.hanning(len(pair))[:, None], axis=0).T
    cross = second * first.conj()
    return 1e3 * int(np.fft.irfft(cross / (np.abs(cross) + 1e-12))[:RATE].argmax()) / RATE


def main(minutes: int, flags: list[str]) -> None:
    """Print a row for each minute."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        environment, _ = stack.enter_context(sound_server(folder, 60 * minutes + 300))
        tap = [*pacat("--record", "bus.monitor", "front-right,aux0"), f"{folder}/tap.raw"]
        stack.enter_context(running(tap, environment))
        screen, terminal = os.openpty()
        command = [sys.executable, "-m", "sshybrid", "live", "-a", "easycom", "--input", "glasses"]
        command += ["--record", f"{folder}/take", "--seconds", str(60 * minutes + 5), *flags]
        live = stack.enter_context(running(command, environment, terminal))
        print("| Minute | Memory (MB) | Delay (ms): median, range | Shown | Load | Drop-outs |")
        print("| --- | --- | --- | --- | --- | --- |")
        shown: list[tuple[str, ...]] = []
        minute, began = 0, None
        while live.poll() is None:
            if select.select([screen], [], [], 0.1)[0]:
                shown += STATUS.findall(os.read(screen, 2**16).decode(errors="ignore"))
            began = began or (time.monotonic() if shown else None)
            if began and minute < minutes and time.monotonic() > began + 60 * (minute + 1):
                minute += 1
                pages = int(Path(f"/proc/{live.pid}/statm").read_text().split()[1])
                stop = (folder / "tap.raw").stat().st_size // 8
                pair = np.fromfile(
                    folder / "tap.raw", "f4", 100 * RATE, offset=8 * (stop - 50 * RATE)
                )
                delays = [delay_ms(piece) for piece in pair.reshape(25, -1, 2)]
                latency, load, _ = np.median(np.array(shown, float), axis=0)
                print(
                    f"| {minute} | {pages * os.sysconf('SC_PAGESIZE') / 1e6:.1f} "
                    f"| {np.median(delays):.1f}, {min(delays):.1f} to {max(delays):.1f} "
                    f"| {latency:.1f} | {load:.0f}% | {shown[-1][2]} |",
                    flush=True,
                )
                shown = []
    sys.exit(live.returncode)


if __name__ == "__main__":
    main(int(sys.argv[1]), sys.argv[2:])
