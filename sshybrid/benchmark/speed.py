"""Speed as ratios within one run. The *floor* is 8·M·F·Q flops a frame at SGEMM's rate."""

import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.base.aliases import Real
from sshybrid.benchmark.baselines import fastest, numpy_enhance, sgemm_rate
from sshybrid.dictionary.build import build_dictionary
from sshybrid.dictionary.dictionary import Dictionary, solver_of
from sshybrid.engine.enhancer import Enhancer
from sshybrid.engine.selection import select
from sshybrid.errors import collect_warnings
from sshybrid.geometry.directions import to_vectors
from sshybrid.geometry.track import Track
from sshybrid.io.audio import write_audio
from sshybrid.pipeline.enhance import enhance

_TURN_RATE = 100  # degrees a second
_HOPS = 2000


@dataclass
class Result:
    """A table for people, and its figures for programs."""

    heading: str
    rows: list[list[str]]
    figures: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""

    def add(self, name: str, seconds: float, ratio: float, unit: str) -> None:
        """Record a time, and its ratio to what it is compared with."""
        self.figures[name] = {"seconds": seconds, "ratio": ratio, "unit": unit}
        self.rows.append([name, _duration(seconds), f"{ratio:.3g} {unit}"])


@threadpool_limits.wrap(1)
def speed(array: str, rate: int, seconds: float) -> Result:
    """Time the engine with one array, on one core unless a row says otherwise."""
    build_dictionary(load_array(array).atf(rate), fields=[])  # imports and compiles
    built: list[Dictionary] = []
    build = fastest(lambda: built.append(build_dictionary(load_array(array).atf(rate))), 1)
    [dictionary], flops = built, sgemm_rate()
    (freqs, mics, _), models = dictionary.atf.shape, len(dictionary.models)
    signal, hop = _noise(seconds, rate, mics), freqs - 1
    floor, frames = 8 * models * freqs * mics / flops, len(signal) / hop
    result = Result(
        f"{dictionary}\nSGEMM on one core: {flops / 1e9:.0f} Gflop/s. "
        f"Floor: {_duration(floor)} a frame. Signal: {seconds:g} s.",
        [["", "Time", "Ratio"]],
        {"sgemm_flops": flops, "floor_seconds": floor},
    )

    kernel = _time_kernel(dictionary)
    result.add("Selection kernel, a frame", kernel, 100 * floor / kernel, "% of SGEMM")
    run = partial(enhance, signal, rate, dictionary, direction=(30, 0), threads=1)
    times = np.arange(0, seconds, 0.01)
    track = Track(times, times * _TURN_RATE % 360)

    def turning() -> None:
        solver_of(dictionary).forget()
        run(direction=track)

    offline = _interleaved(
        one=run,
        turning=turning,
        binaural=partial(run, reference=[mics - 1, mics]),
        two=partial(run, threads=2),
        neural=partial(run, postfilter="neural"),
    )
    weights = dictionary.weights([(30, 0)]).values[..., 0]
    plain = fastest(partial(numpy_enhance, signal, weights, math.exp(-0.1)), 2)
    for name, taken in (
        ("enhance, fixed direction", offline["one"]),
        ("enhance, turning head, cold cache", offline["turning"]),
        ("Batched NumPy, fixed direction", plain),
    ):
        result.add(name, taken, taken / frames / floor, "× floor")
    result.add("Binaural", offline["binaural"], offline["binaural"] / offline["one"], "× mono")
    result.add("Two cores", offline["two"], offline["one"] / offline["two"], "× as fast")
    result.add("Neural post-filter", offline["neural"], offline["neural"] / offline["one"], "× pca")

    still, moving = (_time_hops(dictionary, signal, turn) for turn in (0, _TURN_RATE))
    for name, hops in (("One hop", still), ("One hop, turning, cold cache", moving)):
        for what, percentile in (("median", 50), ("p99", 99), ("worst", 100)):
            taken = float(np.percentile(hops, percentile))
            result.add(f"{name}: {what}", taken, taken / floor, "× floor")
    result.add("Array file to dictionary", build, build * flops / 1e9, "Gflop")
    result.verdict = result.figures["verdict"] = _verdict(still, moving, hop / rate)
    return result


@threadpool_limits.wrap(1)
def scaling() -> Result:
    """Time `enhance` while one of models, microphones, rate and length grows."""
    result = Result("From 302 models, 6 microphones, 10 kHz and 20 s:", [["", "Time", "Ratio"]])
    flops, usual = sgemm_rate(), {"models": 302, "microphones": 6, "Hz": 10_000, "s": 20}
    grown = {
        "models": (32, 302, 1002, 3002),
        "microphones": (2, 16, 32, 60),
        "Hz": (16_000, 48_000, 100_000),
        "s": (60, 600),
    }
    for what, values in grown.items():
        for value in values:
            models, mics, rate, seconds = (usual | {what: value}).values()
            ring = Array(0.1 * to_vectors(360 * np.arange(mics) / mics, 0))
            peaks = {"azimuths": np.linspace(0, 360, (models - 2) // 5, endpoint=False)}
            dictionary = build_dictionary(
                ring.atf(rate), fields={"identity": {}, "anisotropic": peaks}
            )
            signal = _noise(seconds, rate, mics)
            taken = fastest(partial(enhance, signal, rate, dictionary, threads=1), 4)
            freqs = dictionary.atf.sizes["freq"]
            floor = 8 * models * freqs * mics / flops * len(signal) / (freqs - 1)
            result.add(f"{value} {what}", taken, taken / floor, "× floor")
    return result


def startup(array: str, rate: int) -> Result:
    """Time whole commands, with no compiled kernels and then with them cached."""
    result = Result("Whole processes, against starting Python itself:", [["", "Time", "Ratio"]])
    with tempfile.TemporaryDirectory() as scratch:
        folder, python = Path(scratch), [sys.executable]
        write_audio(folder / "in.wav", _noise(1, rate, len(load_array(array).mics)), rate)
        work = [
            "enhance",
            folder / "in.wav",
            "-o",
            folder / "out.wav",
            "-a",
            array,
            "--direction",
            "0",
        ]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "kernels")}

        def time_of(arguments: list[Any], repeats: int = 3) -> float:
            call = partial(subprocess.run, check=True, env=environment, capture_output=True)
            return fastest(partial(call, [*python, *arguments]), repeats)

        bare = time_of(["-c", "pass"])
        for name, taken in (
            ("import sshybrid", time_of(["-c", "import sshybrid"])),
            ("sshybrid --help", time_of(["-m", "sshybrid", "--help"])),
            ("enhance 1 s, first start", time_of(["-m", "sshybrid", *work], 1)),
            ("enhance 1 s, later start", time_of(["-m", "sshybrid", *work])),
        ):
            result.add(name, taken, taken / bare, "× Python")
    return result


def _noise(seconds: float, rate: int, mics: int) -> Real:
    return 0.1 * np.random.default_rng(0).standard_normal((round(seconds * rate), mics))


def _interleaved(**works: Any) -> dict[str, float]:
    """Each one's least time, taking turns so that a slow spell of the machine hits all alike."""
    with collect_warnings():
        rounds = [{name: fastest(work, 1) for name, work in works.items()} for _ in range(5)]
    return {name: min(times[name] for times in rounds) for name in works}


def _time_kernel(dictionary: Dictionary) -> float:
    (freqs, mics, _), frames = dictionary.atf.shape, 128
    parts = np.random.default_rng(0).standard_normal((frames, mics, 2 * freqs), np.float32)
    given = parts.view(np.complex64), [(0, frames, 0)], solver_of(dictionary)
    return fastest(partial(select, *given, np.array([0])), 60) / frames


def _time_hops(dictionary: Dictionary, signal: Real, turn_rate: float) -> Real:
    solver_of(dictionary).forget()
    enhancer, times = Enhancer(dictionary), []
    for start in range(0, min(len(signal), _HOPS * enhancer.hop), enhancer.hop):
        direction = (turn_rate * start / dictionary.sample_rate % 360, 0)
        block, began = signal[start : start + enhancer.hop], time.perf_counter()
        enhancer.process(block, direction)
        times.append(time.perf_counter() - began)
    return np.array(times)


def _verdict(still: Real, moving: Real, hop: float) -> str:
    load = f"{still.mean() / hop:.1%} of one core when still and {moving.mean() / hop:.1%} turning"
    if moving.mean() >= hop:
        return f"This machine does not keep up in real time: {load}. Lower the rate or --mics."
    slow = math.ceil(np.percentile(moving, 99) / hop)
    advice = f" A new direction takes up to {slow} hops: buffer that, or prepare it." * (slow > 1)
    return f"This machine keeps up in real time, using {load}.{advice}"


def _duration(seconds: float) -> str:
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
