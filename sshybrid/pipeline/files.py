"""Enhance from file to file in blocks, so that memory does not grow with length."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

from sshybrid.base.aliases import FilePath, Real
from sshybrid.base.progress import progress
from sshybrid.engine.steering import Target
from sshybrid.io.atomic import check_not_input
from sshybrid.io.audio import BLOCK, Recording, audio_writer
from sshybrid.microphones.health import healthy_mics
from sshybrid.pipeline.driver import enhanced_blocks, enhancer_for
from sshybrid.pipeline.recipe import Recipe
from sshybrid.talkers.locate import excerpt_of, find_sources


def enhance_file(
    recording: Recording,
    output: FilePath,
    recipe: Recipe,
    *,
    direction: Target | Literal["auto"],
    reference: Sequence[int] | None = None,
    check_mics: bool = True,
    show_progress: bool = False,
    **options: Any,
) -> Target:
    """Do what `enhance` does, and return the direction that was steered to."""
    check_not_input(output, recording.paths)
    rate, wiring = recording.sample_rate, recipe.source._wiring
    columns, working = wiring.columns((recording.samples, recording.channels)), list(wiring.mics)

    def blocks(description: str) -> Iterable[Real]:
        if not show_progress:
            return recording.blocks()
        return progress(recording.blocks(), description, -(-recording.samples // BLOCK))

    with audio_writer(output, rate, len(reference or [0]), recording.samples) as write:
        if check_mics and options.get("method") != "pass":
            working = healthy_mics(blocks("Checking"), rate, columns, working)
        if isinstance(direction, str):
            [direction] = find_sources(excerpt_of(recording), rate, recipe.source, working, 1)
        dictionary, seconds = recipe.dictionary(rate), recording.samples / rate
        enhancer = enhancer_for(dictionary, working, reference, direction, seconds, **options)
        for block in enhanced_blocks(enhancer, blocks("Enhancing"), rate):
            write(block)
    return direction
