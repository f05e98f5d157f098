"""Drive an Enhancer with a finite stream at any rate, and undo its latency."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import soxr

from sshybrid.acoustics.channels import mic_indices
from sshybrid.base.aliases import Real
from sshybrid.base.threads import thread_count
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.engine.enhancer import Enhancer
from sshybrid.errors import InputError, warn
from sshybrid.geometry.track import Track, check_coverage


def enhanced_blocks(enhancer: Enhancer, blocks: Iterable[Real], rate: int) -> Iterator[Real]:
    """A stream's output (samples, output) as soon as it is ready, aligned and of equal length."""
    own_rate = enhancer._dictionary.sample_rate
    owed = 0

    def counted() -> Iterator[Real]:
        nonlocal owed
        for block in blocks:
            owed += len(block)
            yield block

    def enhanced(stream: Iterable[Real]) -> Iterator[Real]:
        block = None
        for block in stream:
            yield enhancer._advance(block)
        if block is not None:  # silence pushes out the last frames
            yield enhancer._advance(np.zeros((2 * enhancer.hop, block.shape[1]), block.dtype))

    for block in _resampled(enhanced(_resampled(counted(), rate, own_rate)), own_rate, rate):
        block = block[:owed]
        owed -= len(block)
        yield block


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


def enhancer_for(
    dictionary: Dictionary,
    working: list[int],
    reference: int | Sequence[int] | None,
    direction: Any,
    seconds: float,
    threads: int | None = None,
    **options: Any,
) -> Enhancer:
    """An Enhancer that does without the microphones that are not working."""
    if isinstance(direction, Track):
        check_coverage(direction, seconds)
    mics = dictionary._wiring.mics
    if len(working) < len(mics):
        if reference is not None:
            mic_indices(reference, mics, "reference microphone")
            wanted = np.atleast_1d(reference).tolist()
            reference = [_stand_in(dictionary, mic, working, wanted) for mic in tuple(wanted)]
        dictionary = dictionary.subset(working)
    return Enhancer(
        dictionary,
        direction=direction,
        reference=reference,
        threads=thread_count(threads),
        **options,
    )


def _stand_in(dictionary: Dictionary, mic: int, working: list[int], taken: list[int]) -> int:
    """A reference microphone itself if it works, or else the one that hears most like it."""
    if mic in working:
        return mic
    free = [other for other in working if other not in taken]
    if not free:
        raise InputError(
            f"The reference microphone {mic} is faulty and none can stand in for it. "
            "Ask for fewer references."
        )
    difference = abs(dictionary.atf.sel(mic=free) - dictionary.atf.sel(mic=mic, drop=True))
    substitute = int(difference.sum(("freq", "direction")).idxmin())
    taken.append(substitute)
    warn(f"Microphone {substitute} stands in for the reference microphone {mic}.")
    return substitute
