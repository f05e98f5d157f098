"""sshybrid batch"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option, echo

from sshybrid.cli import options
from sshybrid.cli.flags import Flags, with_flags
from sshybrid.errors import InputError

# A run must share its flags with the one that it resumes. Any that are not listed here are recorded
# only when given, so that a new flag does not outdate old records.
_ALWAYS = "array", "dictionary", "rate", "fields", "mics", "direction", "track", "target_id"
_RECORDED_SETTINGS = "method", "postfilter", "reference", "check_mics"


@with_flags
def command(
    source: Annotated[Path, Argument(help="A folder, a CSV manifest or a SPEAR tree.")],
    output: options.Folder,
    flags: Flags,
    overwrite: Annotated[bool, Option("--overwrite", help="Redo finished outputs.")] = False,
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
) -> None:
    """Enhance a dataset, resuming where an earlier run stopped.

    --direction or --track applies to recordings that have none of their own. The exit status
    is 1 if any recording fails.
    """
    from sshybrid.io.datasets import find_dataset
    from sshybrid.jobs.batch import run_batch, unfinished

    dataset = find_dataset(source, output)
    if not (flags.direction or flags.track or any(i.track or i.direction for i in dataset.items)):
        raise InputError("The recordings have no tracks. Give --direction AZ[,EL] or auto.")
    array = flags.array or (str(dataset.array) if dataset.array and not flags.dictionary else None)
    settings = replace(flags, array=array).settings(needs_direction=False)
    settings = replace(settings, reference=settings.reference or dataset.reference)

    record = {k: v for k, v in vars(flags).items() if k in _ALWAYS or v != getattr(Flags, k)}
    for name in ("plugin", "no_check_mics"):
        record.pop(name, None)
    record |= {name: getattr(settings, name) for name in _RECORDED_SETTINGS}
    todo = unfinished(dataset.items, output, record, overwrite)
    failures = run_batch(settings, todo, jobs, scheduler)
    for item, error in failures.items():
        echo(f"Failed: {item.input} -> {item.output.name}: {error}", err=True)
    done, skipped = len(todo) - len(failures), len(dataset.items) - len(todo)
    echo(f"{done} enhanced, {skipped} already done, {len(failures)} failed.")
    if failures:
        raise Exit(1)
