"""Enhance every item of a dataset, and pick up where an earlier run stopped."""

import json
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from sshybrid.base.progress import progress
from sshybrid.errors import InputError, warn
from sshybrid.io.atomic import remove_partials, write_text
from sshybrid.io.audio import open_recording
from sshybrid.io.datasets import BATCH_RECORD, Item
from sshybrid.io.text import read_text
from sshybrid.io.tracks import load_track
from sshybrid.jobs.parallel import run_all
from sshybrid.pipeline.enhance import enhance_file
from sshybrid.pipeline.settings import Settings


def enhance_item(settings: Settings, item: Item) -> None:
    """Enhance one item. The settings' direction is for items that have none of their own."""
    own = load_track(item.track, target_id=item.target_id) if item.track else item.direction
    settings = replace(settings, direction=own or settings.direction)
    enhance_file(open_recording(item.inputs), item.output, settings)


def unfinished(
    items: Sequence[Item], folder: Path, flags: Mapping[str, object], overwrite: bool
) -> list[Item]:
    """The items still to do.

    A record in the folder says what each output is to be made from, and since when. Outputs
    appear whole or not at all, so one is finished if it is newer than that and than its inputs.
    """
    path, options = folder / BATCH_RECORD, json.loads(json.dumps(flags, default=str))
    record = {"options": options, "outputs": {}}
    if path.exists() and not overwrite and any(item.output.exists() for item in items):
        with suppress(ValueError):  # a damaged record is as good as none
            record |= json.loads(read_text(path))
        if record["options"] != options:
            raise InputError(
                f"{folder} holds outputs that were made with other options, listed in "
                f"{BATCH_RECORD}. Choose another folder, or give --overwrite."
            )
    todo = []
    for item in items:
        name = item.output.relative_to(folder.absolute()).as_posix()
        task = str(
            [item.input.name, item.direction, item.track and item.track.name, item.target_id]
        )
        earlier, since = record["outputs"].get(name, (task, 0))
        if overwrite or earlier != task:
            since = time.time()
        record["outputs"][name] = task, since
        changed = [
            file.stat().st_mtime for file in (*item.inputs, item.track) if file and file.exists()
        ]
        if not item.output.is_file() or item.output.stat().st_mtime < max([since, *changed]):
            todo.append(item)
    write_text(path, json.dumps(record, indent=1))
    return todo


def run_batch(
    settings: Settings, items: Sequence[Item], jobs: int | None, scheduler: str | None
) -> dict[Item, Exception]:
    """Enhance the items, and return why some could not be."""
    task, failures = partial(enhance_item, settings), {}
    try:
        for outcome in progress(run_all(task, items, jobs, scheduler), "Enhancing", len(items)):
            item = items[outcome.item]
            for message in outcome.warnings:
                warn(message if str(item.input) in message else f"{item.input}: {message}")
            if outcome.error:
                failures[item] = outcome.error
    finally:
        remove_partials(item.output for item in items)
    return failures
