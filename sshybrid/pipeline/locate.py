"""Find the talkers in a whole signal."""

from numpy.typing import ArrayLike

from sshybrid.acoustics.array import Array
from sshybrid.base.aliases import FilePath
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.pipeline.check import repaired
from sshybrid.pipeline.recipe import Recipe
from sshybrid.pipeline.sources import Finite, InMemory, excerpt_of
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal
from sshybrid.talkers.locate import find_sources


def locate(
    signal: ArrayLike, sample_rate: int, array: Array | Dictionary | FilePath, *, sources: int = 1
) -> list[tuple[float, float]]:
    """The (azimuth, elevation) of the talkers in a signal, the most prominent first.

    They and the array should keep still. Where the array cannot tell mirror directions apart
    there is a warning, and the upper or frontal one is given.
    """
    return locate_in(
        InMemory(as_signal(signal), check_rate(sample_rate)), Recipe.of(array), sources
    )


def locate_in(source: Finite, recipe: Recipe, count: int) -> list[tuple[float, float]]:
    """`locate`, for any finite source."""
    source, mics = repaired(source, recipe)
    return find_sources(excerpt_of(source), source.sample_rate, recipe.source, mics, count)
