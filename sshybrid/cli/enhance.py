"""sshybrid enhance"""

from pathlib import Path
from typing import Annotated, Any

from typer import Option, echo

from sshybrid.cli import options, parsing

_PLOTTED_SECONDS = 30


def command(
    inputs: options.Recordings,
    output: Annotated[Path, Option("--output", "-o", help="The audio file to write.")],
    array: options.OptionalArray = None,
    dictionary: options.DictionaryFile = None,
    direction: options.Direction = None,
    track: options.TrackFile = None,
    target_id: options.TargetId = None,
    method: options.Method = "ssh",
    postfilter: options.Postfilter = "pca",
    rate: options.Rate = None,
    reference: options.Reference = None,
    mics: options.Mics = None,
    fields: options.Fields = None,
    plugin: options.Plugins = None,
    plot: Annotated[Path | None, Option(help="Draw a summary of the first 30 s here.")] = None,
    threads: Annotated[int | None, Option(min=1, help="Cores; by default up to four.")] = None,
    keep_mics: options.KeepMics = False,
) -> None:
    """Pull one talker out of a recording."""
    from sshybrid.io.audio import open_recording
    from sshybrid.pipeline.files import enhance_file

    parsing.plugins(plugin)
    target = parsing.direction(direction, track, target_id)
    settings = parsing.engine_options(method, postfilter, reference)
    settings |= {"threads": threads, "check_mics": not keep_mics}
    recipe = parsing.recipe(array, dictionary, rate, fields, mics, method)
    recording = open_recording(inputs)
    for written in filter(None, (output, plot)):
        parsing.protect_inputs(written, array, *inputs, dictionary, track)
    if plot:
        from sshybrid.plots.figures import check_name

        check_name(plot)

    steered: Any = enhance_file(
        recording, output, recipe, direction=target, show_progress=True, **settings
    )
    if direction == "auto":
        echo("Steered to azimuth {:.0f}°, elevation {:.0f}°.".format(*steered))
    if plot:
        _draw(plot, recording, recipe, steered, settings)


def _draw(path: Path, recording: Any, recipe: Any, target: Any, settings: dict[str, Any]) -> None:
    from sshybrid import Track, enhance
    from sshybrid.errors import collect_warnings
    from sshybrid.io.audio import resample
    from sshybrid.plots import figures

    dictionary = recipe.dictionary(recording.sample_rate)
    signal, rate = (
        recording.read(0, _PLOTTED_SECONDS * recording.sample_rate),
        dictionary.sample_rate,
    )
    signal = resample(signal, recording.sample_rate, rate)
    track = target if isinstance(target, Track) else Track([0, len(signal) / rate], *target)
    with collect_warnings():  # they have been given
        before = enhance(signal, rate, dictionary, **settings | {"method": "pass"})
        after, models = enhance(
            signal, rate, dictionary, direction=track, return_models=True, **settings
        )
    figures.save(figures.summary_figure(before, after, rate, models, track), path)
