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
    from sshybrid.talkers.locate import excerpt_of, locate

    source = parsing.recipe(array, None, None, None, mics).source
    recording = open_recording(inputs)
    found = locate(excerpt_of(recording), recording.sample_rate, source, sources=sources)
    if as_json:
        echo(json.dumps([{"azimuth": round(az, 2), "elevation": round(el, 2)} for az, el in found]))
        return
    for angles in found:
        echo("azimuth {0:.0f}°, elevation {1:.0f}°   --direction {0:.0f},{1:.0f}".format(*angles))
