"""sshybrid locate"""

import json
from typing import Annotated

from typer import Option, echo

from sshybrid.cli import options, parsing


def command(
    inputs: options.Recordings,
    array: options.ArrayName,
    sources: Annotated[int, Option(min=1, help="How many talkers to find.")] = 1,
    mics: options.Mics = None,
    as_json: options.Json = False,
) -> None:
    """Find the directions of the talkers in a recording."""
    from sshybrid.io.audio import open_recording
    from sshybrid.pipeline.locate import locate_in
    from sshybrid.pipeline.recipe import Recipe

    recipe = Recipe.of(array, parsing.integers(mics, "--mics"))
    found = locate_in(open_recording(inputs), recipe, sources)
    if as_json:
        echo(json.dumps([{"azimuth": round(az, 2), "elevation": round(el, 2)} for az, el in found]))
        return
    for angles in found:
        echo("azimuth {0:.0f}°, elevation {1:.0f}°   --direction {0:.0f},{1:.0f}".format(*angles))
