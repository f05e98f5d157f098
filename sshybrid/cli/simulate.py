"""sshybrid simulate"""

from typing import Annotated

from typer import Option, echo

from sshybrid.cli import options, parsing


def command(
    scene: options.SceneName,
    array: options.ArrayName,
    output: options.Folder,
    seed: options.Seed = 0,
    speech: options.Speech = None,
    clatter: options.Clatter = None,
    talkers: Annotated[int | None, Option(help="How many talk, the target included.")] = None,
    rate: options.SceneRate = None,
    changes: options.Changes = None,
) -> None:
    """Simulate what an array hears in a scene.

    Writes mixture.wav, target.wav, noise.wav, track.csv and scene.json, and in truth/ each
    talker's direct sound, track and turns.
    """
    from sshybrid import simulate

    settings = parsing.settings(changes)
    if talkers is not None:
        settings.setdefault("talkers", {})["count"] = talkers
    if rate is not None:
        settings["sample_rate"] = rate
    result = simulate(scene, array, seed=seed, speech=speech, clatter=clatter, **settings)
    result.save(output)
    echo(result)
