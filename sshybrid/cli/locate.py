"""sshybrid locate"""

import json
from typing import Annotated

from typer import Option, echo

from sshybrid.cli import options, parsing
from sshybrid.errors import InputError


def command(
    inputs: options.Recordings,
    array: options.ArrayName,
    sources: Annotated[
        str, Option(metavar="N", help="How many talkers to find, or auto to count them.")
    ] = "1",
    mics: options.Mics = None,
    distance: options.Distance = None,
    as_json: options.Json = False,
) -> None:
    """Find the directions of the talkers in a recording."""
    from sshybrid.acoustics.files import load_array
    from sshybrid.io.audio import open_recording
    from sshybrid.pipeline.locate import Located, count_in, locate_in
    from sshybrid.pipeline.recipe import Recipe

    try:
        count = None if sources == "auto" else int(sources)
    except ValueError:
        raise InputError(f"Cannot read --sources {sources!r}. Give 1 to 8, or auto.") from None
    described = load_array(array).replace(distance=distance)
    recipe, recording = (
        Recipe.of(described, parsing.integers(mics, "--mics")),
        open_recording(inputs),
    )
    found = (
        count_in(recording, recipe, show_progress=True)
        if count is None
        else locate_in(recording, recipe, count)
    )
    rows, lines = [], []
    for direction in found:
        azimuth, elevation = direction
        rows.append({"azimuth": round(azimuth, 2), "elevation": round(elevation, 2)})
        line = f"azimuth {azimuth:.0f}°, elevation {elevation:.0f}°"
        if isinstance(direction, Located):
            rows[-1]["confidence"] = round(direction.confidence, 3)
            line += f", confidence {direction.confidence:.2f}"
        lines.append(f"{line}   --direction {azimuth:.0f},{elevation:.0f}")
    echo(json.dumps(rows) if as_json else "\n".join(lines) or "No talker was found.")
