"""Speed as ratios within one run. The *floor* is 8·M·F·Q flops a frame at SGEMM's rate."""

import math
import time
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.base.aliases import Real
from sshybrid.benchmark.baselines import (
    TURN_RATE,
    fastest,
    noise,
    numpy_enhance,
    sgemm_rate,
    taking_turns,
    turning_head,
)
from sshybrid.benchmark.result import Result, duration
from sshybrid.dictionary.build import build_dictionary
from sshybrid.dictionary.dictionary import Dictionary, solver_of
from sshybrid.engine.enhancer import Enhancer
from sshybrid.engine.selection import select
from sshybrid.errors import collect_warnings
from sshybrid.geometry.directions import to_vectors
from sshybrid.pipeline.enhance import enhance

_HOPS = 2000
_SPIKES = "the worst hop while turning", "a jump"
_LIVE_SECONDS = 360 / TURN_RATE


@threadpool_limits.wrap(1)
def speed(array: str, rate: int, seconds: float) -> Result:
    """Time the engine with one array, on one core unless a row says otherwise."""
    _build(array, rate, "compact")  # imports and compiles
    compact, compact_build = _build(array, rate, "compact")
    (paper, build), flops = _build(array, rate, "parametric"), sgemm_rate()
    signal, hop = noise(seconds, rate, len(paper.mics)), paper.hop / rate
    floor, frames = _floor(paper, flops), seconds / hop
    result = Result(
        f"{paper}\nSGEMM on one core: {flops / 1e9:.0f} Gflop/s. Floor: {duration(floor)} a frame. "
        f"Signal: {seconds:g} s. Compact: {compact.size} models, against the same floor.",
        figures={"sgemm_flops": flops, "floor_seconds": floor},
    )

    kernel = _time_kernel(paper)
    result.add("Selection kernel, a frame", kernel, 100 * floor / kernel, "% of SGEMM")
    times = _time_offline(paper, compact, signal)
    one, small = times["one"], times["compact"]
    for name, taken in (
        ("enhance, fixed direction", one),
        ("enhance, turning head, cold cache", times["turning"]),
        ("Batched NumPy, fixed direction", times["numpy"]),
    ):
        result.add(name, taken, taken / frames / floor, "× floor")
    result.add("Binaural", times["binaural"], times["binaural"] / one, "× mono")
    result.add("Two cores", times["two"], one / times["two"], "× as fast")
    result.add("Neural post-filter", times["neural"], times["neural"] / one, "× pca")

    still, (moving, load) = _time_still(paper, signal), _time_live(paper, signal)
    for name, hops in (("One hop", still), ("One hop, turning, cold cache", moving)):
        for what, percentile in (("median", 50), ("p99", 99), ("worst", 100)):
            taken = float(np.percentile(hops, percentile))
            result.add(f"{name}: {what}", taken, taken / floor, "× floor")
    jump = _time_jump(paper, signal)
    result.add("One hop that jumps to a new direction", jump, 100 * jump / hop, "% of the hop")
    _add_spikes(result, [f"With wait=False: {name}" for name in _SPIKES], paper, signal, False)
    result.add("Array file to dictionary", build, build * flops / 1e9, "Gflop")

    result.add("Compact: enhance, fixed direction", small, small / frames / floor, "× floor")
    taken = times["compact_turning"]
    result.add("Compact: enhance, turning head, cold cache", taken, taken / small, "× still")
    waiting = "turning, cold cache: worst", "jumping to a new direction"
    _add_spikes(result, [f"Compact: one hop, {name}" for name in waiting], compact, signal, True)
    names = [f"Compact, with wait=False: {name}" for name in _SPIKES]
    _add_spikes(result, names, compact, signal, False)
    faster = build / compact_build
    result.add("Compact: array file to dictionary", compact_build, faster, "× as fast")
    result.verdict = result.figures["verdict"] = _verdict(
        still / hop, moving / hop, load, jump / hop
    )
    return result


@threadpool_limits.wrap(1)
def scaling() -> Result:
    """Time `enhance` while one of models, microphones, rate and length grows."""
    result = Result("From 302 models, 6 microphones, 10 kHz and 20 s:")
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
            signal = noise(seconds, rate, mics)
            with collect_warnings():
                taken = fastest(partial(enhance, signal, rate, dictionary, threads=1), 4)
            floor = _floor(dictionary, flops) * len(signal) / dictionary.hop
            result.add(f"{value} {what}", taken, taken / floor, "× floor")
    return result


def _floor(dictionary: Dictionary, flops: float) -> float:
    return 8 * dictionary.size * (dictionary.hop + 1) * len(dictionary.mics) / flops


def _build(array: str, rate: int, builder: str) -> tuple[Dictionary, float]:
    began = time.perf_counter()
    dictionary = build_dictionary(load_array(array).atf(rate), builder=builder)
    return dictionary, time.perf_counter() - began


def _time_offline(paper: Dictionary, compact: Dictionary, signal: Real) -> dict[str, float]:
    run = partial(enhance, signal, paper.sample_rate, direction=(30, 0), threads=1)
    track = turning_head(len(signal) / paper.sample_rate)

    def turning(dictionary: Dictionary) -> None:
        solver_of(dictionary).forget()
        run(dictionary, direction=track)

    with collect_warnings():
        times = taking_turns(
            one=partial(run, paper),
            two=partial(run, paper, threads=2),
            binaural=partial(run, paper, reference=list(paper.mics[-2:])),
            neural=partial(run, paper, postfilter="neural"),
            turning=partial(turning, paper),
            compact=partial(run, compact),
            compact_turning=partial(turning, compact),
        )
    weights = paper.weights([(30, 0)]).values[..., 0]
    return times | {"numpy": fastest(partial(numpy_enhance, signal, weights, math.exp(-0.1)), 2)}


def _time_kernel(dictionary: Dictionary) -> float:
    (freqs, mics, _), frames = dictionary.responses.shape, 128
    parts = np.random.default_rng(0).standard_normal((frames, mics, 2 * freqs), np.float32)
    given = parts.view(np.complex64), [(0, frames, 0)], solver_of(dictionary)
    return fastest(partial(select, *given, np.array([0])), 60) / frames


def _hops(dictionary: Dictionary, signal: Real) -> Real:
    """(hop, samples, channels)."""
    whole = min(len(signal) // dictionary.hop, _HOPS)
    return signal[: whole * dictionary.hop].reshape(whole, dictionary.hop, -1)


def _time_still(dictionary: Dictionary, signal: Real) -> Real:
    process = Enhancer(dictionary).process
    return np.array([fastest(partial(process, block), 1) for block in _hops(dictionary, signal)])


def _add_spikes(
    result: Result, names: list[str], dictionary: Dictionary, signal: Real, wait: bool
) -> None:
    """Two rows: the worst hop while turning, and a jump."""
    times = _time_live(dictionary, signal, wait)[0].max(), _time_jump(dictionary, signal, wait)
    hop = dictionary.hop / dictionary.sample_rate
    for name, taken in zip(names, times, strict=True):
        result.add(name, taken, 100 * taken / hop, "% of the hop")


def _time_live(dictionary: Dictionary, signal: Real, wait: bool = True) -> tuple[Real, float]:
    """Each hop's time and the load of all threads, in one turn paced as a sound card would."""
    solver_of(dictionary).forget()
    process, hop = Enhancer(dictionary, wait=wait).process, dictionary.hop / dictionary.sample_rate
    times, began, busy = [], time.perf_counter(), time.process_time()
    for i, block in enumerate(_hops(dictionary, signal)[: round(_LIVE_SECONDS / hop)]):
        time.sleep(max(began + i * hop - time.perf_counter(), 0))
        times.append(fastest(partial(process, block, (TURN_RATE * i * hop % 360, 0)), 1))
    return np.array(times), (time.process_time() - busy) / (len(times) * hop)


def _time_jump(dictionary: Dictionary, signal: Real, wait: bool = True) -> float:
    """The median hop whose direction is not solved."""
    solver, block, times = solver_of(dictionary), _hops(dictionary, signal)[0], []
    process = Enhancer(dictionary, wait=wait).process
    for azimuth in (90, 180, 270, 45, 135):
        solver.background.submit(solver.forget).result()
        dictionary.prepare([(0, 0)])
        times.append(fastest(partial(process, block, (azimuth, 0)), 1))
    solver.background.submit(solver.forget).result()
    return float(np.median(times))


def _verdict(still: Real, moving: Real, load: float, jump: float) -> str:
    """From times in hops."""
    using = f"{still.mean():.1%} of one core when still and {load:.1%} turning"
    if moving.mean() >= 1:
        return (
            f"This machine does not keep up in real time: {using}. "
            "Use --builder compact, or lower the rate or --mics."
        )
    slow = math.ceil(max(jump, float(np.percentile(moving, 99))))
    advice = (
        f" A new direction takes up to {slow} hops: in a callback, give the Enhancer wait=False, "
        "or use --builder compact."
    )
    return f"This machine keeps up in real time, using {using}.{advice * (slow > 1)}"
