"""The one path from a source to a sink.

source -> survey and repair (if it is finite) -> resample -> engine -> resample -> sink
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, cast

import numpy as np
import soxr

from sshybrid.base.aliases import Real
from sshybrid.base.progress import progress
from sshybrid.base.threads import thread_count
from sshybrid.engine.engine import Engine
from sshybrid.engine.steering import Target
from sshybrid.errors import InputError
from sshybrid.geometry.track import Track, check_coverage
from sshybrid.io.audio import BLOCK, Recording
from sshybrid.microphones.references import working_references
from sshybrid.pipeline.following import check_follow
from sshybrid.pipeline.settings import Settings
from sshybrid.pipeline.sources import Finite, Source
from sshybrid.talkers.follow import Follow

if TYPE_CHECKING:
    from sshybrid.microphones.monitor import Checks

Sink: TypeAlias = Callable[[Real], object]
"""Takes each (samples, output) as soon as it is ready."""

Observer: TypeAlias = Callable[[Engine, Real, Real], object]
"""Sees the engine after each block, with what went in and came out at the engine's rate."""


@dataclass(frozen=True)
class Survey:
    """What is known of a source before it is enhanced."""

    mics: list[int]  # those that work
    direction: Target


def run(source: Source, sink: Sink, settings: Settings, observer: Observer | None = None) -> Survey:
    """Enhance a source into a sink. The output has its rate and length, and is aligned with it."""
    if settings.direction is None:
        raise InputError("There is no direction. Give a track, or give --direction.")
    shown = settings.show_progress and isinstance(source, Recording)
    source, mics, checks = _checked(source, settings)
    found = _survey(source, settings, mics)
    engine, rate, owed = _engine(source, settings, found, checks), source.sample_rate, 0
    if not isinstance(source, Finite):
        engine.look_ahead()

    def counted() -> Iterator[Real]:
        nonlocal owed
        for block in _blocks(source, shown):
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
    return found


def all_of(*observers: Observer | None) -> Observer:
    """One observer that calls those given."""
    return lambda *seen: [observer(*seen) for observer in observers if observer]


def _checked(source: Source, settings: Settings) -> tuple[Source, list[int], "Checks | None"]:
    """The source with its lasting faults repaired, the microphones to use, and what to watch."""
    rate, wiring = source.sample_rate, settings.recipe.wiring
    wiring.columns((source.samples if isinstance(source, Finite) else rate, source.channels))
    if not settings.check_mics or settings.method == "pass":
        return source, list(wiring.mics), None
    from sshybrid.microphones.monitor import Checks
    from sshybrid.pipeline.check import surveyed

    if not isinstance(source, Finite):
        return source, list(wiring.mics), Checks(rate)
    source, survey = surveyed(source, settings.dictionary(rate))
    return source, survey.mics, Checks(rate, survey)


def _survey(source: Source, settings: Settings, mics: list[int]) -> Survey:
    direction, rate = settings.direction, source.sample_rate
    if isinstance(direction, str) and direction == "auto" and isinstance(source, Finite):
        from sshybrid.pipeline.locate import prominent_talker

        searched = settings.following.opening(source) if settings.following else source
        direction = prominent_talker(searched, settings.recipe, mics)
    if settings.following and isinstance(direction, tuple | Track):
        direction = settings.following.of(direction)
    if isinstance(direction, Follow) and isinstance(source, Finite):
        check_follow(direction, source)
    if isinstance(direction, Track) and isinstance(source, Finite):
        check_coverage(direction, source.samples / rate)
    return Survey(mics, cast(Target, direction))  # steering refuses any other text


def _engine(source: Source, settings: Settings, found: Survey, checks: "Checks | None") -> Engine:
    """An engine that does without the microphones that are not working."""
    dictionary, reference = settings.dictionary(source.sample_rate), settings.reference
    if len(found.mics) < len(dictionary.mics):
        if reference is not None:
            reference = working_references(dictionary.atf, np.ravel(reference).tolist(), found.mics)
        dictionary = dictionary.subset(found.mics)
    threads = thread_count(settings.threads)
    return Engine(
        dictionary,
        found.direction,
        settings.method,
        settings.postfilter,
        reference,
        threads,
        settings.latency,
        checks,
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
