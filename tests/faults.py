"""Scenes, and ways to break them."""

import functools

import numpy as np

import sshybrid
from sshybrid.errors import collect_warnings

RATE = 10_000
PAIR = sshybrid.Array([[0, 0.03, 0], [0, -0.03, 0]])
ARRAYS = {"pair": PAIR} | {
    name: sshybrid.load_array(name) for name in ("easycom", "linear4", "respeaker6")
}


@functools.cache
def scene_of(name):
    """Four seconds of one talker amid steady noise."""
    changes = {"duration": 4, "talkers": {"count": 1, "onset": 0}, "room": {"rt60": 0.3}}
    return sshybrid.simulate("meeting", ARRAYS[name], sample_rate=RATE, seed=1, **changes)


@functools.cache
def dictionary_of(name):
    return sshybrid.build_dictionary(ARRAYS[name].atf(RATE), builder="compact")


def offline(signal, name, **options):
    """The output of `enhance`, and its warnings."""
    options = {"direction": scene_of(name).track} | options
    with collect_warnings() as messages:
        return sshybrid.enhance(signal, RATE, dictionary_of(name), **options), messages


def streamed(signal, name, cuts=(), **options):
    """The same from an `Enhancer` that gets the signal in pieces."""
    options = {"direction": scene_of(name).track, "check_mics": True} | options
    enhancer = sshybrid.Enhancer(dictionary_of(name), **options)
    pieces = np.split(np.pad(signal, ((0, enhancer.latency), (0, 0))), sorted(cuts))
    with collect_warnings() as messages:
        return np.concatenate([*map(enhancer.process, pieces)])[enhancer.latency :], messages


def with_channel(signal, column, samples, start=0, stop=None):
    """A copy in which one channel holds other samples for a while."""
    signal, span = signal.copy(), slice(round(start * RATE), stop and round(stop * RATE))
    signal[span, column] = samples[span]
    return signal
