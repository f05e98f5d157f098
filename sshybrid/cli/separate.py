"""sshybrid separate"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Option, echo

from sshybrid.cli import options, parsing
from sshybrid.cli.flags import Flags


def command(
    inputs: options.Recordings,
    output: options.Folder,
    array: options.OptionalArray = None,
    dictionary: Annotated[Path | None, Option(help="In place of an array.")] = None,
    talkers: Annotated[
        int | None, Option(metavar="N", help="How many talk; by default they are counted.")
    ] = None,
    postfilter: options.Postfilter = "neural",
    rate: Annotated[int | None, Option(metavar="HZ", help="The rate to process at.")] = None,
    reference: Annotated[
        str | None, Option(metavar="5,6", help="The microphones to reproduce each talker at.")
    ] = None,
    distance: options.Distance = None,
    mics: options.Mics = None,
    builder: options.BuilderName = None,
    plugin: options.Plugins = None,
    no_check_mics: Annotated[
        bool, Option("--no-check-mics", help="Take the microphones as they are.")
    ] = False,
    threads: Annotated[int | None, Option(min=1, help="Cores; by default up to four.")] = None,
) -> None:
    """Write a file for each talker in a recording, and who spoke when."""
    from sshybrid.evaluation.timeline import clock, write_timeline
    from sshybrid.io.atomic import atomic_path
    from sshybrid.io.audio import open_recording
    from sshybrid.pipeline.talker_files import separate_file

    flags = Flags(
        array=array,
        dictionary=dictionary,
        postfilter=postfilter,
        rate=rate,
        reference=reference,
        distance=distance,
        mics=mics,
        builder=builder,
        plugin=plugin,
        no_check_mics=no_check_mics,
    )
    settings = replace(flags.settings(needs_direction=False), threads=threads, show_progress=True)
    recording, page = open_recording(inputs), Path(output, "report.html")
    parsing.protect_inputs(page, array, *inputs, dictionary)
    with atomic_path(page) as partial:  # first, so that an unwritable folder is refused at once
        separation = separate_file(recording, output, settings, talkers)
        write_timeline(partial, separation, settings.recipe)
    for talker in separation.talkers:
        azimuth, elevation = map(round, talker.person.direction)
        echo(
            f"{talker.path}   azimuth {azimuth}°, elevation {elevation}°, "
            f"speaks {clock(talker.seconds)}, confidence {talker.person.confidence:.2f}"
        )
    echo(f"To see and hear who spoke when, open {page}")
