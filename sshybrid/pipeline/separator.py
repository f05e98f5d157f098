"""Separate the talkers of a finite source, a stretch at a time.

enhance each talker -> WPE, and cancel the others -> enhance each again -> Wiener filter

A talker is worked on only around the moments at which the analysis heard them. Stretches do not
depend on each other, so threads take several at once.
"""

import functools
import numbers
import threading
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from sshybrid.base.aliases import Real
from sshybrid.base.progress import progress
from sshybrid.base.threads import map_ahead, thread_count
from sshybrid.diarization.clustering import MOST
from sshybrid.diarization.counting import Person
from sshybrid.diarization.guided import follow_names
from sshybrid.diarization.segments import FRAME, Turns, speech_segments
from sshybrid.engine.stages import PluginStages
from sshybrid.errors import InputError, collect_warnings, warn
from sshybrid.geometry.track import Track
from sshybrid.io.rttm import NamedTurns
from sshybrid.pipeline.analysis import analyse_talkers
from sshybrid.pipeline.driver import drive
from sshybrid.pipeline.settings import Settings
from sshybrid.pipeline.sources import Finite, InMemory
from sshybrid.separation.filters import wiener_averaged, without_others
from sshybrid.separation.spans import Spans
from sshybrid.spectra.stretches import Stretch, stretch_count, stretches

_SECONDS, _BEFORE, _AFTER = 15, 1, 0.5  # a stretch, and its margins: the engine has to warm up
_FADE = 0.25  # seconds from one stretch to the next
_HEARD = 0.4  # the chance of speech from which a moment is worked on
_SURE = 0.9  # the confidence below which a talker's words go undetected too often; by hand
_LEAD, _TRAIL = 0.5, 0.4  # seconds before and after such a moment


class Separator:
    """Finds the talkers of a finite source at once, and separates them when it is `run`.

    Attributes
    ----------
    people, names
        The talkers: the most prominent first, or in the order of the `turns` that were given.
    turning
        Whether the array turns.
    findings
        What is wrong with the microphones.
    """

    def __init__(
        self,
        source: Finite,
        settings: Settings,
        talkers: int | None,
        turns: NamedTurns | None = None,
    ) -> None:
        check_count(talkers)
        analysis = analyse_talkers(source, settings, MOST if turns else talkers)
        assert analysis.talkers is not None
        self._source, self._settings, self._mics = analysis.source, analysis.settings, analysis.mics
        self._inspection, self._lock = analysis.inspection, threading.Lock()
        self.findings = analysis.inspection.findings if analysis.inspection else ()
        for_stretches = replace(analysis.settings, after=None, show_progress=False, threads=1)
        self._settings_of = functools.lru_cache(2)(for_stretches.with_mics)
        self.people, self.turning = analysis.talkers.people, analysis.talkers.turning
        self.names = [f"talker{k + 1}" for k in range(len(self.people))]
        if turns:
            places = [*self.people, *analysis.talkers.left_out]
            self.people, self.names = follow_names(turns, places), list(turns)
        elif not self.people:
            warn("No talker was found. If some do talk, say how many, with --talkers (talkers=).")
        elif (sure := sum(person.confidence > 0.5 for person in self.people)) < len(self.people):
            warn(
                f"Only {sure} of the {talkers} talkers asked for can be heard clearly. "
                "Those of low confidence may be noise or echoes."
            )
        self._moments = _moments(self.people, source.samples / source.sample_rate)

    def run(self, sink: Callable[[Real], object]) -> list[Turns]:
        """Give the sink all the speech, as runs of (talker, samples, output); return the turns."""
        if not self.people:
            return []
        rate, samples, outputs = (
            self._source.sample_rate,
            self._source.samples,
            self._settings.outputs,
        )
        powers = np.zeros((int(samples / rate / FRAME) + 1, len(self.people)))
        stages, done = [PluginStages(self._settings.after, rate, outputs) for _ in self.people], 0
        # Threads of BLAS on top of ours would only fight, and its results could depend on them.
        with threadpool_limits(1):
            for speech in self._joined():
                sink(np.stack([stage(voice) for stage, voice in zip(stages, speech, strict=True)]))
                frames = (np.arange(done, done := done + speech.shape[1]) / rate / FRAME).astype(
                    int
                )
                for power, voice in zip(powers[frames[0] : frames[-1] + 1].T, speech, strict=True):
                    power += np.bincount(frames - frames[0], np.square(voice, dtype=float).sum(1))
        sink(np.stack([stage.finish(np.empty((0, outputs), np.float32)) for stage in stages]))
        return speech_segments(powers, [one.detections for one in self.people], samples / rate)

    def _joined(self) -> Iterable[Real]:
        """Each stretch's own speech, faded in from the stretch before."""
        rate, samples = self._source.sample_rate, self._source.samples
        size, before, after, fade = (round(s * rate) for s in (_SECONDS, _BEFORE, _AFTER, _FADE))
        parts, count = (
            stretches(self._source.blocks(), samples, size, before, after),
            stretch_count(samples, size),
        )
        threads = min(thread_count(self._settings.threads), count)
        results: Iterable[tuple[Real, slice, list[str]]] = map_ahead(self._work, parts, threads)
        if self._settings.show_progress:
            results = progress(results, "Separating", count)
        rise, tail, told = np.linspace(0, 1, fade, dtype=np.float32)[:, None], None, set[str]()
        for speech, own, warnings in results:
            for message in warnings:
                if message not in told:
                    told.add(message)
                    warn(message)
            if tail is not None:
                head = speech[:, own.start : own.start + fade]
                head[:] = rise * head + (1 - rise) * tail
            tail = speech[:, own.stop : own.stop + fade]
            yield speech[:, own]

    def _work(self, stretch: Stretch) -> tuple[Real, slice, list[str]]:
        """While a microphone fails, the speech is that of a second run, which does without it.

        The filters of the first suit the real channel, and not the one that is imputed.
        """
        signal, rate, inspection = stretch.signal, self._source.sample_rate, self._inspection
        start, stop = stretch.first / rate, (stretch.first + len(signal)) / rate
        steady = inspection.steady(start, stop) if inspection else self._mics
        with collect_warnings() as warnings:
            speech = self._separated(signal, start, steady)
            if inspection and set(sound := inspection.steady(start, stop, 0)) < set(steady):
                time, share = start + np.arange(len(signal)) / rate, np.zeros(len(signal))
                for mic, begin, end in inspection.faults:
                    if mic in steady and begin < stop and end > start:
                        inside = np.minimum(time - begin, end - time) / _FADE + 1
                        share = np.maximum(share, inside.clip(0, 1))
                speech += share[:, None] * (self._separated(signal, start, sound) - speech)
        return speech, stretch.own, warnings

    def _separated(self, signal: Real, start: float, mics: list[int]) -> Real:
        """One stretch's speech, as (talker, samples, output), from these microphones."""
        rate, signal = self._source.sample_rate, signal.astype(np.float32)
        speech = np.zeros((len(self.people), len(signal), self._settings.outputs), np.float32)
        spans = {
            k: Spans.around(moments - start, _LEAD, _TRAIL, len(signal), rate)
            for k, moments in enumerate(self._moments)
        }
        if not (spans := {k: own for k, own in spans.items() if len(own)}):
            return speech
        with self._lock:
            settings = self._settings_of(tuple(mics), rate)

        def enhanced(k: int) -> Real:
            track = spans[k].track(self.people[k].track, start)
            return _enhanced(InMemory(spans[k].joined(signal), rate), track, settings)

        columns = settings.recipe.wiring.columns(signal.shape)
        heard = signal[:, columns]
        first = np.hstack([own.spread(enhanced(k)[:, :1]) for k, own in spans.items()])
        for (k, own), cleaned in zip(
            spans.items(), without_others(heard, first, rate), strict=True
        ):
            signal[:, columns] = cleaned
            speech[k] = own.spread(wiener_averaged(own.joined(heard), enhanced(k), rate))
        return speech


def check_count(talkers: int | None) -> None:
    """Refuse a number of talkers that cannot be separated."""
    whole = isinstance(talkers, numbers.Integral) and not isinstance(talkers, bool)
    if talkers is not None and not (whole and 1 <= talkers <= MOST):
        raise InputError(
            f"Cannot separate {talkers!r} talkers. Ask for 1 to {MOST}, or let them be counted."
        )


def _moments(people: list[Person], seconds: float) -> list[Real]:
    """For each talker, the times around which they are worked on.

    Those are when they were heard. In loud noise some words are not, so a time at which nobody
    was goes to whoever was heard nearest to it. One who may be no talker gets all the time.
    """
    grid = np.arange(0, seconds + _TRAIL, _TRAIL)
    heard = [one.detections.time[one.detections.chance > _HEARD] for one in people]
    apart = np.full((len(people), len(grid)), np.inf)
    for distance, own in zip(apart, heard, strict=True):
        padded, place = np.r_[-np.inf, own, np.inf], np.searchsorted(own, grid)
        distance[:] = np.minimum(grid - padded[place], padded[place + 1] - grid)
    nearest = (apart == apart.min(axis=0, initial=np.inf)) & (apart > _TRAIL / 2)
    return [
        np.union1d(own, grid[theirs] if one.confidence > _SURE and len(own) else grid)
        for one, own, theirs in zip(people, heard, nearest, strict=True)
    ]


def _enhanced(source: InMemory, track: Track, settings: Settings) -> Real:
    parts: list[Real] = []
    drive(source, parts.append, replace(settings, direction=track))
    return np.concatenate(parts)
