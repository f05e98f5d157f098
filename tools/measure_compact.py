"""Score the compact dictionary against the paper's, and draw docs/images/compact.png.

Usage: measure_compact.py DATA, the folder that holds speech/test and rooms/r3vival.
"""

import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.signal import fftconvolve

import sshybrid
from sshybrid.base.aliases import Real
from sshybrid.toolkit import audio_files, read_audio

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "compact.png"
RATE, SECONDS, SCENES = 10_000, 6, 12
SIZES, DEFAULT, PAPER = (4, 8, 12, 16, 24, 48, 96), 24, 302
METRICS = {"stoi": "STOI", "si_sdr": "SI-SDR (dB)"}
R3VIVAL_MM: list[Sequence[float]] = [
    *([x, 0, 0] for x in (48, -48)),
    *([0, y, z] for z in (33.94, -33.94) for y in (-33.94, 33.94)),
    [0, 0, 0],
]


class Case(NamedTuple):
    mixture: Real
    clean: Real
    direction: sshybrid.Track | tuple[float, float]
    onset: float


def simulated(array: sshybrid.Array, data: Path) -> Iterator[Case]:
    for seed in range(SCENES):
        scene = sshybrid.simulate(
            "cocktail_party", array, seed=seed, talkers=1 + seed % 3, speech=data / "speech/test"
        )
        yield Case(scene.mixture, scene.reference, scene.track, scene.onset)


def measured(data: Path) -> Iterator[Case]:
    """One to three talkers, and babble through the responses' tails, 5 dB below the target."""
    files, samples = audio_files(data / "speech/test"), SECONDS * RATE
    for seed in range(SCENES):
        rng, room = np.random.default_rng(seed), ("live", "damped")[seed % 2]
        azimuths = rng.permutation(np.arange(0, 360, 30))
        responses = [
            read_audio(data / f"rooms/r3vival/{room}_az{azimuth:03}.flac", RATE)[0]
            for azimuth in azimuths
        ]
        voices = [
            np.resize(read_audio(files[i], RATE)[0], samples)
            for i in rng.permutation(len(files))[:15]
        ]
        voices = [voice[:, None] / voice.std() for voice in voices]
        peak = int(np.abs(responses[0][:, 0]).argmax())
        tails = [response[peak + round(0.02 * RATE) :] for response in responses]
        talkers = [heard(*pair) for pair in zip(voices, responses[: 1 + seed % 3], strict=False)]
        babble = np.sum([heard(*pair) for pair in zip(voices[3:], tails, strict=True)], axis=0)
        clean = heard(voices[0], responses[0][: peak + round(0.0025 * RATE)])[:, 0]
        babble *= 10 ** (-5 / 20) * clean.std() / babble[:, 0].std()
        yield Case(np.sum(talkers, axis=0) + babble, clean, (float(azimuths[0]), 0), 0)


def heard(voice: Real, response: Real) -> Real:
    return fftconvolve(voice, response, axes=0)[: len(voice)]


def score(dictionary: sshybrid.Dictionary, postfilter: str, case: Case) -> list[float]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The neural post-filter")  # of few models
        output = sshybrid.enhance(
            case.mixture,
            RATE,
            dictionary,
            direction=case.direction,
            postfilter=postfilter,
            check_mics=False,
            threads=1,
        )
    scores = sshybrid.evaluate(case.clean, output, RATE, metrics=list(METRICS), start=case.onset)
    return [scores[metric] for metric in METRICS]


def measure(array: sshybrid.Array, cases: list[Case]) -> xr.DataArray:
    atf, postfilters, scores = array.atf(RATE), ["pca", "neural"], []
    for size in (*SIZES, PAPER):
        if size == PAPER:
            dictionary = sshybrid.build_dictionary(atf)
        else:
            dictionary = sshybrid.build_dictionary(atf, builder="compact", size=size)
        scores.append([[score(dictionary, name, case) for case in cases] for name in postfilters])
    coords = {"size": [*SIZES, PAPER], "postfilter": postfilters, "metric": list(METRICS)}
    return xr.DataArray(scores, coords, ("size", "postfilter", "scene", "metric"))


def draw(changes: dict[str, xr.DataArray]) -> Figure:
    figure = Figure((9, 2.9), layout="constrained")
    panels = ("pca", "stoi"), ("pca", "si_sdr"), ("neural", "stoi")
    for ax, (postfilter, metric) in zip(figure.subplots(1, 3), panels, strict=True):
        ax.axhline(0, color="0.6", linewidth=0.8)
        ax.axvline(DEFAULT, color="0.6", linewidth=0.8, linestyle=":")
        for name, change in changes.items():
            mean = change.sel(postfilter=postfilter, metric=metric).mean("scene")
            ax.semilogx(mean["size"], mean, marker=".", label=name)
        ticks = [4, 8, 24, 96, PAPER]
        ax.set_xticks(ticks, map(str, ticks))
        ax.minorticks_off()
        ax.set(xlabel="Models", title=f"Change in {METRICS[metric]}, {postfilter}")
    figure.axes[0].legend(frameon=False)
    return figure


def main(folder: str) -> None:
    data, scores = Path(folder), {}
    for name in ("easycom", "em32", "respeaker4"):
        array = sshybrid.load_array(name)
        scores[name] = measure(array, list(simulated(array, data)))
    array = sshybrid.Array(np.divide(R3VIVAL_MM, 1000), gains_db=[0, 0, 0, 0, 0, 0, 9])
    scores["r3vival, measured"] = measure(array, list(measured(data)))
    changes = {name: found - found.sel(size=PAPER) for name, found in scores.items()}
    for name, change in changes.items():
        table = change.mean("scene")
        table.loc[{"size": PAPER}] = scores[name].sel(size=PAPER).mean("scene")
        print(f"{name}: the paper's {PAPER} models, and the change from them")
        print(table.to_series().unstack(["postfilter", "metric"]).round(4))
    draw(changes).savefig(PICTURE, dpi=100)


if __name__ == "__main__":
    main(*sys.argv[1:])
