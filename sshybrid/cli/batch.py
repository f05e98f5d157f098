"""sshybrid batch"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from sshybrid.cli import options, parsing
from sshybrid.errors import InputError


def command(
    source: Annotated[Path, Argument(help="A folder, a CSV manifest or a SPEAR tree.")],
    output: Annotated[Path, Option("--output", "-o", help="The folder to write to.")],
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
    keep_mics: options.KeepMics = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Redo finished outputs.")] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Enhance a dataset, resuming where an earlier run stopped.

    --direction or --track applies to recordings that have none of their own. The exit status
    is 1 if any recording fails.
    """
    from sshybrid.io.datasets import find_dataset
    from sshybrid.jobs.batch import BatchTask, run_batch, unfinished

    parsing.plugins(plugin)
    dataset = find_dataset(source, output)
    target = parsing.direction(direction, track, target_id) if direction or track else None
    if target is None and not any(item.track or item.direction for item in dataset.items):
        raise InputError("The recordings have no tracks. Give --direction AZ[,EL] or auto.")
    settings = parsing.engine_options(method, postfilter, reference)
    settings |= {"reference": settings["reference"] or dataset.reference}
    settings |= {"check_mics": not keep_mics}
    device = array if array or dictionary else dataset.array
    recipe = parsing.recipe(device, dictionary, rate, fields, mics, method)

    record = {"array": array, "dictionary": dictionary, "rate": rate, "fields": fields}
    record |= {"mics": mics, "direction": direction, "track": track, "target_id": target_id}
    todo = unfinished(dataset.items, output, record | settings, overwrite)
    failures = run_batch(BatchTask(recipe, target, settings), todo, jobs, scheduler)
    for item, error in failures.items():
        echo(f"Failed: {item.input} -> {item.output.name}: {error}", err=True)
    done, skipped = len(todo) - len(failures), len(dataset.items) - len(todo)
    echo(f"{done} enhanced, {skipped} already done, {len(failures)} failed.")
    if failures:
        raise Exit(1)
