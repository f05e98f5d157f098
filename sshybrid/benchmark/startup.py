"""The time and memory of whole commands, each in a process of its own."""

import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from sshybrid.acoustics.files import load_array
from sshybrid.benchmark.baselines import fastest, noise, taking_turns, turning_head
from sshybrid.benchmark.result import Result
from sshybrid.errors import SSHybridError
from sshybrid.io.audio import write_audio
from sshybrid.io.tracks import save_track

_IMPORTS = "import numpy, scipy.fft, soundfile, numba"
_SECONDS = 6
# On Linux, getrusage would count the peak of the parent too.
_REPORT_MEMORY = """
import atexit, pathlib, re, sshybrid.cli
status = pathlib.Path("/proc/self/status")
atexit.register(lambda: print(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]))
sshybrid.cli.main()
"""


def startup(array: str, rate: int) -> Result:
    """Time commands with empty caches and then full ones. The user's own are not touched."""
    result = Result(f"Whole processes. The imports are `{_IMPORTS}`.")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run = partial(_python, folder)
        run("-c", _IMPORTS), run("-m", "sshybrid", "--help")  # their bytecode
        bare = fastest(partial(run, "-c", "pass"), 3)
        short = "-m", "sshybrid", *_enhance(folder, array, rate, 1), "--direction", "0"
        for name, arguments, repeats in (
            ("import sshybrid", ("-c", "import sshybrid"), 3),
            ("sshybrid --help", ("-m", "sshybrid", "--help"), 3),
            ("enhance 1 s, first start", short, 1),
            ("enhance 1 s, later start", short, 3),
        ):
            taken = fastest(partial(run, *arguments), repeats)
            result.add(name, taken, taken / bare, "× Python")

        neural = *_enhance(folder, "easycom", 48_000, _SECONDS), "--postfilter", "neural"
        times = taking_turns(
            imports=partial(run, "-c", _IMPORTS),
            repeated=partial(run, "-m", "sshybrid", *neural, "--direction", "0"),
        )
        name, taken = "The glasses, 6 s at 48 kHz, neural, repeated", times["repeated"]
        result.add(name, taken, taken / times["imports"], "× the imports")
        if sys.platform == "linux":
            _add_memory(result, folder, array, rate)
    return result


def _add_memory(result: Result, folder: Path, array: str, rate: int) -> None:
    save_track(turning_head(_SECONDS), track := folder / "track.csv")
    command = "-c", _REPORT_MEMORY, *_enhance(folder, array, rate, _SECONDS), "--track", str(track)
    papers = 1024 * int(_python(folder, *command, cache="off").split()[-1])
    result.add_memory("Peak memory, turning, with the build", papers, 1, "× the paper's")
    for when in ("with the build", "repeated"):
        peak = 1024 * int(_python(folder, *command, "--builder", "compact").split()[-1])
        name = f"Compact: peak memory, turning, {when}"
        result.add_memory(name, peak, peak / papers, "× the paper's")


def _enhance(folder: Path, array: str, rate: int, seconds: float) -> tuple[str, ...]:
    """The start of a command that enhances a new file of noise."""
    recording = folder / f"{len(list(folder.glob('*.wav')))}.wav"
    write_audio(recording, noise(seconds, rate, len(load_array(array).mics)), rate)
    return "enhance", str(recording), "-o", str(folder / "out.wav"), "-a", array


def _python(folder: Path, *arguments: str, cache: str = "") -> str:
    """Run Python with every cache in a folder, bytecode's too, and return what it prints."""
    environment = os.environ | {
        "NUMBA_CACHE_DIR": str(folder / "kernels"),
        "SSHYBRID_CACHE": cache or str(folder / "dictionaries"),
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
        "PYTHONDONTWRITEBYTECODE": "",
    }
    done = subprocess.run([sys.executable, *arguments], env=environment, capture_output=True)
    if done.returncode:
        raise SSHybridError(f"A timed command failed. {done.stderr.decode(errors='replace')}")
    return done.stdout.decode(errors="replace")
