"""sshybrid stream"""

import sys
from contextlib import suppress
from typing import Annotated

from typer import Option

from sshybrid.cli import options, parsing
from sshybrid.cli.flags import Flags, with_flags
from sshybrid.errors import InputError


@with_flags
def command(
    flags: Flags,
    encoding: Annotated[
        str, Option("--format", help="s16, s24, s32 or f32, little-endian; out, and in if raw.")
    ] = "s16",
    channels: Annotated[
        int | None, Option(min=1, help="Channels in raw input; by default the device's.")
    ] = None,
    save_track: options.SaveTrack = None,
) -> None:
    """Enhance live PCM, from standard input to standard output."""
    from sshybrid import Dictionary
    from sshybrid.io import tracks
    from sshybrid.io.pcm import Pipe
    from sshybrid.pipeline.driver import run
    from sshybrid.pipeline.following import Steered

    if flags.direction == "auto":
        raise InputError("A live stream cannot be located beforehand. Give AZ[,EL] or active.")
    settings = flags.settings()
    if save_track:
        parsing.protect_inputs(save_track, flags.array, flags.dictionary, flags.track)
    device, wiring = settings.recipe.source, settings.recipe.wiring
    rate = device.sample_rate if isinstance(device, Dictionary) else flags.rate
    if channels:
        wiring.columns((2**31, channels))
    if sys.stdin.isatty() or sys.stdout.isatty() or not sys.stdin.readable():
        raise InputError(
            "stream reads and writes PCM. Connect both ends to pipes or files, and give the "
            "--rate of raw input."
        )

    pipe = Pipe(sys.stdin.fileno(), sys.stdout.fileno(), encoding, rate or 0, channels or 0)
    if rate:
        settings.dictionary(rate)  # before the sound begins
    pipe.listen()
    if not pipe.sample_rate:
        raise InputError("Raw PCM does not say its rate. Give it with --rate.")
    pipe.channels = pipe.channels or wiring.channel_count or max(wiring.channels)
    steered = Steered()
    try:
        with suppress(BrokenPipeError):  # the listener has left
            run(pipe, pipe.write, settings, steered if save_track else None)
    finally:  # Ctrl-C is the usual end
        if save_track and steered.seconds:
            tracks.save_track(steered.track(), save_track)
