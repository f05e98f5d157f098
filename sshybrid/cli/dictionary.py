"""sshybrid dictionary"""

from pathlib import Path
from typing import Annotated

from typer import Option, echo

from sshybrid.cli import options, parsing
from sshybrid.errors import InputError


def command(
    array: options.ArrayName,
    output: Annotated[Path, Option("--output", "-o", help="The netCDF file to write.")],
    rate: Annotated[int, Option(metavar="HZ", help="The processing rate.")] = 16_000,
    builder: Annotated[
        str,
        Option(metavar="NAME[:KEY=VALUE...]", help="parametric, compact, kmeans or a plugin's."),
    ] = "parametric",
    noise: Annotated[
        list[Path] | None, Option(help="For kmeans: recordings without the target, or a folder.")
    ] = None,
    fields: options.Fields = None,
    mics: options.Mics = None,
    distance: options.Distance = None,
    max_condition: Annotated[
        float | None, Option(help="The condition limit; by default the array's.")
    ] = None,
    plugin: options.Plugins = None,
) -> None:
    """Build a dictionary and save it."""
    from sshybrid import load_array
    from sshybrid.dictionary.build import Builder, build

    parsing.plugins(plugin)
    parsing.protect_inputs(output, array, *(noise or ()))
    device = load_array(array).replace(distance=distance)
    if chosen := parsing.integers(mics, "--mics"):
        device = device.subset(chosen)
    name, settings = parsing.with_options(builder)
    if noise and name in ("parametric", "compact"):
        raise InputError("Only a learning builder takes --noise. Add --builder kmeans.")
    if noise:
        settings["noise"] = noise
    how = Builder(name, settings).with_fields(parsing.fields(fields))
    dictionary = build(device.atf(rate), how, max_condition)
    dictionary.save(output)
    echo(dictionary)
