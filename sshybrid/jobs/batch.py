"""Enhance every item of a dataset, and pick up where an earlier run stopped."""

import json
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sshybrid.base.progress import progress
from sshybrid.errors import InputError, warn
from sshybrid.io.atomic import remove_partials, write_text
from sshybrid.io.audio import open_recording
from sshybrid.io.datasets import BATCH_RECORD, Item
from sshybrid.io.text import read_text
from sshybrid.io.tracks import load_track
from sshybrid.jobs.parallel import run_all
from sshybrid.pipeline.files import enhance_file
from sshybrid.pipeline.recipe import Recipe


@dataclass
class BatchTask:
    """Enhances one item. `direction` is for items that have none of their own."""

    recipe: Recipe
    direction: Any
    options: dict[str, Any]

    def __call__(self, item: Item) -> None:
        direction = item.direction or self.direction
        if item.track:
            direction = load_track(item.track, target_id=item.target_id)
        if direction is None:
            raise InputError("It has no direction. Give it a track, or give --direction.")
        recording = open_recording(item.input)
        enhance_file(
            recording, item.output, self.recipe, direction=direction, threads=1, **self.options
        )


def unfinished(
    items: Sequence[Item], folder: Path, settings: dict[str, Any], overwrite: bool
) -> list[Item]:
    """The items still to do.

    A record in the folder says what each output is to be made from, and since when. Outputs
    appear whole or not at all, so one is finished if it is newer than that and than its inputs.
    """
    path, options = folder / BATCH_RECORD, json.loads(json.dumps(settings, default=str))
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
            file.stat().st_mtime for file in (item.input, item.track) if file and file.exists()
        ]
        if not item.output.is_file() or item.output.stat().st_mtime < max([since, *changed]):
            todo.append(item)
    write_text(path, json.dumps(record, indent=1))
    return todo


def run_batch(
    task: BatchTask, items: Sequence[Item], jobs: int | None, scheduler: str | None
) -> dict[Item, Exception]:
    """Enhance the items, and return why some could not be."""
    failures = {}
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
