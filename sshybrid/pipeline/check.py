"""Check a recording against its array."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.acoustics.measured import Measured
from sshybrid.base.aliases import FilePath, Real
from sshybrid.base.progress import progress
from sshybrid.dictionary.dictionary import Dictionary, of_models, wiring_of
from sshybrid.errors import InputError
from sshybrid.io.audio import BLOCK, Recording
from sshybrid.microphones.excerpt import frame_length, spectra_of
from sshybrid.microphones.findings import Finding, Survey
from sshybrid.microphones.model import model_of
from sshybrid.microphones.monitor import Checks, Monitor, warn_of
from sshybrid.microphones.repaired import Repaired, needs_repair
from sshybrid.microphones.survey import survey
from sshybrid.pipeline.recipe import Recipe
from sshybrid.pipeline.sources import Finite, InMemory
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal

_RATE = 16_000  # the checks look at nothing higher
_SHORTEST = 0.25  # seconds
_LEVELS, _LEVEL_SECONDS = (
    600,
    0.05,
)  # the most levels that are kept for drawing; the least time of each
_FRAMES = 256  # at a time


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """What `check` returns. `sshybrid.plots.microphones` draws it.

    Attributes
    ----------
    findings
        What `enhance` would warn of; none if all is well.
    gains_db : (mic,)
        How much louder each microphone is than the array says. All are 0 unless some differ by
        more than a room could explain.
    array
        The array with those gains added, and its channels in the order that fits.
    fit
        How well the channels' delays fit the array, up to 1; None without enough direct sound.
    working
        The numbers of the microphones that are of use.
    levels_db : (time, mic)
        Each microphone's level through the recording, as it was recorded; 0 is full scale.
    seconds
        The recording's length.
    """

    findings: tuple[Finding, ...]
    gains_db: Real
    array: Array
    fit: float | None
    working: tuple[int, ...]
    levels_db: Real
    seconds: float

    def __repr__(self) -> str:
        fit = "unknown" if self.fit is None else f"{self.fit:.2f}"
        gains = ", ".join(f"{gain:+.1f}" for gain in self.gains_db)
        kinds = [finding.kind for finding in self.findings]
        return f"<Report: findings {kinds}, fit {fit}, gains {gains} dB>"


def check(signal: ArrayLike, sample_rate: int, array: Array | FilePath) -> Report:
    """Find what is wrong with a recording's microphones, or with its array's description.

    Parameters
    ----------
    signal : (samples, channels)
        A few seconds or more, best of somebody talking in a room.
    sample_rate
        In hertz.
    array
        An `Array`, or what `load_array` takes.
    """
    return check_source(InMemory(as_signal(signal), check_rate(sample_rate)), load_array(array))


def check_source(source: Finite, array: Array, *, show_progress: bool = False) -> Report:
    """`check`, for any finite source."""
    dictionary, seconds = _dictionary(Recipe(array), source), source.samples / source.sample_rate
    if seconds < _SHORTEST:
        raise InputError(f"{seconds:.2g} s is too short to check. Give a few seconds of sound.")
    found: list[Finding] = []
    fixed, known = surveyed(source, dictionary, found.append)
    levels = _watch(fixed, dictionary, known, found.append, show_progress)
    calibrated = array.replace(gains_db=np.round(array.gains_db + known.gains_db, 2))
    if known.channels:
        calibrated = calibrated.replace(channels=known.channels, channel_count=source.channels)
    working = tuple(known.mics)
    return Report(
        tuple(found),
        known.gains_db,
        calibrated,
        known.fit,
        working,
        levels + known.gains_db,
        seconds,
    )


def surveyed(
    source: Finite, dictionary: Dictionary, tell: Callable[[Finding], object] = warn_of
) -> tuple[Finite, Survey]:
    """A source without the faults that last throughout, and its survey, whose findings are told."""
    wiring = wiring_of(dictionary)
    columns = wiring.columns((source.samples, source.channels))
    if isinstance(source, Recording) and len(source.paths) > 1:
        from sshybrid.microphones.cabling import misordered

        if finding := misordered(source.paths):
            tell(finding)
    known = survey(source, model_of(dictionary, source.sample_rate), columns)
    if source.channels == len(wiring.mics) < wiring.mic_count:
        # Fewer still could not be found among these channels, so the guard has to cover for them.
        known = replace(known, mics=list(wiring.mics))
    for finding in known.findings:
        tell(finding)
    return Repaired(source, known) if needs_repair(known) else source, known


def repaired(source: Finite, recipe: Recipe) -> tuple[Finite, list[int]]:
    """For those who run no engine: the repaired source, and the microphones to use.

    Every fault is warned of. A microphone that fails for a fifth of the time is not used at all.
    """
    dictionary, spells = _dictionary(recipe, source), list[Finding]()
    fixed, known = surveyed(source, dictionary)
    _watch(fixed, dictionary, known, spells.append)
    failing: set[int] = set()
    for finding in spells:
        warn_of(finding)
        seconds = (finding.stop or 0) - (finding.start or 0)
        if finding.kind != "clipping" and seconds > source.samples / source.sample_rate / 5:
            failing.update(finding.mics)
    steady = [mic for mic in known.mics if mic not in failing]
    return fixed, steady if len(steady) >= max(2, len(known.mics) / 2) else known.mics


def _dictionary(recipe: Recipe, source: Finite) -> Dictionary:
    """One that is quick to make, since the checks need only its isotropic model."""
    recipe.wiring.columns((source.samples, source.channels))
    if isinstance(array := recipe.source, Dictionary):
        return array
    top = int(array.response.sample_rate) if isinstance(array.response, Measured) else _RATE
    return Recipe.of(array, method="iso").dictionary(min(source.sample_rate, top, _RATE))


def _watch(
    source: Finite,
    dictionary: Dictionary,
    known: Survey,
    tell: Callable[[Finding], object],
    show_progress: bool = False,
) -> Real:
    """Go through a source as the engine's monitor would. Return its levels (time, mic)."""
    rate = source.sample_rate
    frame = frame_length(rate, model_of(dictionary, rate))
    used = np.isin(dictionary.mics, known.mics)
    if not used.all():
        dictionary = of_models(dictionary, [0]).subset(known.mics)
    monitor = Monitor(dictionary, Checks(rate, known, tell), frame / rate)

    frames, done = source.samples // frame, 0
    power = np.zeros(
        (max(1, min(_LEVELS, int(source.samples / rate / _LEVEL_SECONDS), frames)), len(used))
    )
    counts = np.zeros((len(power), 1))
    blocks: Iterable[Real] = source.blocks()
    if show_progress:
        blocks = progress(blocks, "Checking", -(-source.samples // BLOCK))
    for block in _whole_frames(map(monitor.samples, blocks), frame):
        spectra = spectra_of(block, known.columns, frame)
        places = np.arange(done, done := done + len(spectra)) * len(power) // frames
        parts = spectra.view(np.float32)
        np.add.at(power, places, np.einsum("tqn,tqn->tq", parts, parts) * 4 / frame**2)
        np.add.at(counts, places, 1)
        monitor.repair(np.ascontiguousarray(spectra[:, used]))
    monitor.finish()
    return 10 * np.log10(power / np.maximum(counts, 1) + 1e-30)


def _whole_frames(blocks: Iterator[Real], frame: int) -> Iterator[Real]:
    rest = None
    for block in blocks:
        for start in range(0, len(block), _FRAMES * frame):
            part = block[start : start + _FRAMES * frame]
            part = np.concatenate([rest, part]) if rest is not None and len(rest) else part
            whole, rest = np.split(part, [len(part) // frame * frame])
            if len(whole):
                yield whole
