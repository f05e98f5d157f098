"""Measure what `distance` and `gains_db` are worth, on simulated scenes.

Usage: python tools/measure_distance.py SPEECH_FOLDER [SCENES]

A 20 cm tablet hears a talker at 0.3 m, another 1.5 m away, and babble, in a reverberant room.
"""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np

import sshybrid
from sshybrid.geometry.directions import to_vectors

RATE = 16_000
PLACE = np.array([2.6, 2.2, 1.1])
TABLET = sshybrid.Array([[0, y, z] for z in (0.06, -0.06) for y in (0.1, 0, -0.1)], reference=2)
GAINS_DB = [2, 0, -3, 9, -1, 1]


def draw_scene(speech: Path, seed: int) -> sshybrid.Scene:
    """The talker is anywhere within 30° of the screen's normal."""
    rng = np.random.default_rng(seed)
    target = PLACE + 0.3 * to_vectors(rng.uniform(-25, 25), rng.uniform(-15, 15))
    other = PLACE + 1.5 * to_vectors(rng.choice([-1, 1]) * rng.uniform(45, 135), 10)
    keys = {
        "duration": 4,
        "near_field": True,
        "room": {"size": [6, 5, 2.8], "rt60": 0.45},
        "wearer": {"position": PLACE.tolist()},
        "talkers": {"positions": [target.tolist(), other.tolist()], "interferer_db": 6},
        "noise": {"loudspeakers": 6, "snr_db": 0, "sensor_snr_db": 40},
    }
    return sshybrid.simulate(keys, TABLET, seed=seed, speech=speech, sample_rate=RATE)


def main(speech: Path, scenes: int) -> None:
    """Print the mean STOI and SI-SDR of each description of the tablet."""
    near = TABLET.replace(distance=0.3)
    cases = {  # the description, and the gains that the recording really has
        "far": (TABLET, 0),
        "distance 0.2": (TABLET.replace(distance=0.2), 0),
        "distance 0.3": (near, 0),
        "distance 0.5": (TABLET.replace(distance=0.5), 0),
        "0.3, gains off": (near, GAINS_DB),
        "0.3, gains_db given": (near.replace(gains_db=GAINS_DB), GAINS_DB),
    }
    heard = [draw_scene(speech, seed) for seed in range(scenes)]
    scores = defaultdict(list)

    def score(label: str, scene: sshybrid.Scene, output: np.ndarray) -> None:
        result = sshybrid.evaluate(scene.reference, output, RATE, metrics=["stoi", "si_sdr"])
        scores[label].append((result["stoi"], result["si_sdr"]))

    for scene in heard:
        score("one microphone", scene, scene.at_reference(scene.mixture))
    for label, (array, gains_db) in cases.items():
        dictionary = sshybrid.build_dictionary(array.atf(RATE))
        for scene in heard:
            for postfilter in ("pca", "neural"):
                output = sshybrid.enhance(
                    scene.mixture * 10 ** (np.asarray(gains_db) / 20),
                    RATE,
                    dictionary,
                    direction=scene.track,
                    postfilter=postfilter,
                    check_mics=False,
                )
                score(f"{label}, {postfilter}", scene, output)
    for label, values in scores.items():
        print("{:30} STOI {:.3f}  SI-SDR {:5.1f} dB".format(label, *np.mean(values, axis=0)))


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 20)
