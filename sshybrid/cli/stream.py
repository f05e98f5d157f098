"""sshybrid stream"""

import sys
from contextlib import suppress
from typing import Annotated

from typer import Option

from sshybrid.cli import options, parsing
from sshybrid.errors import InputError


def command(
    array: options.OptionalArray = None,
    dictionary: options.DictionaryFile = None,
    rate: Annotated[
        int | None, Option(metavar="HZ", help="The stream's rate; by default the dictionary's.")
    ] = None,
    encoding: Annotated[
        str, Option("--format", help="s16, s32 or f32, little-endian; both in and out.")
    ] = "s16",
    channels: Annotated[
        int | None, Option(min=1, help="Channels in the input; by default the device's.")
    ] = None,
    direction: Annotated[
        str | None, Option(metavar="AZ[,EL]", help="Degrees: azimuth 0 is ahead, +90 left.")
    ] = None,
    track: options.TrackFile = None,
    target_id: options.TargetId = None,
    method: options.Method = "ssh",
    postfilter: options.Postfilter = "pca",
    reference: options.Reference = None,
    mics: options.Mics = None,
    fields: options.Fields = None,
    plugin: options.Plugins = None,
) -> None:
    """Enhance live PCM, from standard input to standard output."""
    from sshybrid import Dictionary, Enhancer
    from sshybrid.io.pcm import Pipe
    from sshybrid.pipeline.driver import enhanced_blocks

    parsing.plugins(plugin)
    if direction == "auto":
        raise InputError("A live stream cannot be located beforehand. Give --direction AZ[,EL].")
    target = parsing.direction(direction, track, target_id)
    settings = parsing.engine_options(method, postfilter, reference)
    recipe = parsing.recipe(array, dictionary, rate, fields, mics, method)
    if isinstance(recipe.source, Dictionary):
        rate = recipe.source.sample_rate
    if rate is None:
        raise InputError("Raw PCM does not say its rate. Give it with --rate.")
    wiring = recipe.source._wiring
    channels = channels or wiring.channel_count or max(wiring.channels)
    wiring.columns((rate, channels))
    if sys.stdin.isatty() or sys.stdout.isatty():
        raise InputError("stream reads and writes raw audio. Connect both ends to pipes or files.")

    pipe = Pipe(sys.stdin.fileno(), sys.stdout.fileno(), encoding, rate, channels)
    enhancer = Enhancer(recipe.dictionary(rate), direction=target, **settings)
    with suppress(BrokenPipeError):  # the listener has left
        for block in enhanced_blocks(enhancer, pipe.blocks(), rate):
            pipe.write(block)
