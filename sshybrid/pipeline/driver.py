"""The one path from a source to a sink.

source -> survey and repair (if it is finite) -> resample -> engine -> resample -> sink
"""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np
import soxr

from sshybrid.base.aliases import Real
from sshybrid.base.progress import progress
from sshybrid.base.threads import thread_count
from sshybrid.engine.engine import Engine
from sshybrid.io.audio import BLOCK
from sshybrid.pipeline.plan import Plan, plan_for
from sshybrid.pipeline.settings import Settings
from sshybrid.pipeline.sources import Finite, Source

Sink: TypeAlias = Callable[[Real], object]
"""Takes each (samples, output) as soon as it is ready."""

Observer: TypeAlias = Callable[[Engine, Real, Real], object]
"""Sees the engine after each block, with what went in and came out at the engine's rate."""


def run(source: Source, sink: Sink, settings: Settings, observer: Observer | None = None) -> Plan:
    """Enhance a source into a sink. The output has its rate and length, and is aligned with it."""
    plan = plan_for(source, settings)
    engine, rate, owed = _engine(plan, settings), source.sample_rate, 0
    if not isinstance(source, Finite):
        engine.look_ahead()

    def counted() -> Iterator[Real]:
        nonlocal owed
        for block in _blocks(plan.source, settings.show_progress):
            owed += len(block)
            yield engine.monitor.samples(block) if engine.monitor else block

    def enhanced() -> Iterator[Real]:
        for block in _flushed(_resampled(counted(), rate, engine.sample_rate), engine.latency + 1):
            output = engine.advance(block)
            if observer:
                observer(engine, block, output)
            yield output

    for block in _resampled(enhanced(), engine.sample_rate, rate):
        block = block[:owed]
        owed -= len(block)
        sink(block)
    if engine.monitor:
        engine.monitor.finish()
    return plan


def all_of(*observers: Observer | None) -> Observer:
    """One observer that calls those given."""
    return lambda *seen: [observer(*seen) for observer in observers if observer]


def _engine(plan: Plan, settings: Settings) -> Engine:
    """An engine that does without the microphones that are not working."""
    settings = settings.with_mics(plan.mics, plan.source.sample_rate)
    threads = thread_count(settings.threads)
    return Engine(
        settings.dictionary(plan.source.sample_rate),
        plan.direction,
        settings.method,
        settings.postfilter,
        settings.reference,
        threads,
        settings.latency,
        plan.checks,
    )


def _blocks(source: Source, shown: bool) -> Iterable[Real]:
    if shown and isinstance(source, Finite):
        return progress(source.blocks(), "Enhancing", -(-source.samples // BLOCK))
    return source.blocks()


def _flushed(blocks: Iterable[Real], samples: int) -> Iterator[Real]:
    """The blocks, and then silence to push out the last frames."""
    block = None
    for block in blocks:
        yield block
    if block is not None:
        yield np.zeros((samples, block.shape[1]), block.dtype)


def _resampled(blocks: Iterable[Real], rate: int, new_rate: int) -> Iterator[Real]:
    if rate == new_rate:
        yield from blocks
        return
    resampler = None
    for block in blocks:
        resampler = resampler or soxr.ResampleStream(rate, new_rate, block.shape[1], block.dtype)
        yield resampler.resample_chunk(np.ascontiguousarray(block))
    if resampler:
        spare = np.zeros((rate // new_rate + 1, block.shape[1]), block.dtype)  # never round down
        yield resampler.resample_chunk(spare, last=True)
