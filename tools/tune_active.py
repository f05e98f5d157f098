"""Measure what each parameter of the direction "active" does, or tune them.

    python tools/tune_active.py TRAINING_SPEECH [--scenes 12] [--floor] [--tune] [--only NAME ...]

The score and the output are those of tune_tracker.py, for whoever has the floor in a conversation.
Among those who talk at once, it is that of the one who is followed best.
The first half second of a turn counts five times, as it is soon over but easily lost.
A step that gives the microphone scores 40, as that is about what a beam 14° off is worth.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from tune_tracker import Trial, arguments, closeness, study

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins.trackers import active, floor

MICROPHONE = 40
WITHOUT = {"hold": 0.0, "dominance": 1e9}
TURNS = {"count": [1, 3], "turn_seconds": [1.5, 4], "onset": 0.5}
KINDS: dict[str, tuple[str, list[str], dict[str, Any]]] = {
    "table": ("conversation", ["respeaker4", "uma8"], {}),
    "party": ("cocktail_party", ["easycom"], {"talkers": TURNS}),
    "overhead": ("anywhere", ["respeaker4", "uma8"], {"talkers": TURNS | {"elevation": [30, 90]}}),
    "fans": ("conversation", ["respeaker4", "uma8"], {"fans": {"count": 2, "level_db": 3}}),
    "hiss": ("conversation", ["respeaker4", "uma8"], {"electrical": {"hiss_db": 3}}),
    "at once": ("anywhere", ["respeaker4", "uma8"], {"talkers": {"count": [2, 3]}}),
    "party at once": ("cocktail_party", ["easycom"], {"talkers": {"count": [2, 3]}}),
}


def trials(seeds: range, speech: Path) -> Iterator[Trial]:
    dictionaries: dict[str, sshybrid.Dictionary] = {}
    for kind, (name, arrays, changes) in KINDS.items():
        for seed in seeds:
            array = arrays[seed % len(arrays)]
            options = {"seed": 2**32 + seed, "speech": speech, "duration": 8, **changes}
            scene = sshybrid.simulate(name, array, **options)
            if array not in dictionaries:
                atf = sshybrid.load_array(array).atf(scene.sample_rate)
                dictionaries[array] = sshybrid.build_dictionary(atf, fields=[])
            grid = toolkit.scan_of(dictionaries[array], aligned=True)
            spectra = sshybrid.stft(scene.mixture, scene.sample_rate).values.swapaxes(1, 2)
            time = np.arange(len(spectra)) * grid.hop
            turns = [turn for talker in scene.truth for turn in talker.turns]
            tracks = [talker.track for talker in scene.truth]
            yield {
                "kind": kind,
                "dictionary": dictionaries[array],
                "measured": toolkit.Evidence(grid, speech=True)(spectra),
                "true": [t.at(time) for t in (tracks if "once" in kind else [scene.active_track])],
                "weight": sum(
                    ((a <= time) & (time < b)) * (1 + 4 * (time < a + 0.5)) for a, b in turns
                ),
            }


def score(parameters: active.Parameters | floor.Parameters, trial: Trial) -> float:
    if isinstance(parameters, floor.Parameters):
        tracker = active.Active(trial["dictionary"], floor_parameters=parameters)
    else:
        tracker = active.Active(trial["dictionary"], parameters=parameters)
    angles = tracker.select(trial["measured"], len(trial["weight"]))
    scores = np.nan_to_num([closeness(angles.T, true) for true in trial["true"]], nan=MICROPHONE)
    return float(np.average(scores, axis=1, weights=trial["weight"]).max())


if __name__ == "__main__":
    parser = arguments(__doc__, scenes=12)
    parser.add_argument("--floor", action="store_true", help="Those of the floor control.")
    given = parser.parse_args()
    defaults = floor.Parameters() if given.floor else active.Parameters()
    study(given, defaults, lambda seeds: trials(seeds, given.speech), score, WITHOUT)
