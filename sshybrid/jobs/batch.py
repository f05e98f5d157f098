"""Enhance every item of a dataset, and pick up where an earlier run stopped."""

import json
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sshybrid.dictionary.recipe import Recipe
from sshybrid.engine.files import enhance_file
from sshybrid.errors import InputError, warn
from sshybrid.io.atomic import remove_partials, write_text
from sshybrid.io.audio import open_recording
from sshybrid.io.datasets import Item
from sshybrid.io.text import read_text
from sshybrid.io.tracks import load_track
from sshybrid.jobs.parallel import run_all
from sshybrid.progress import progress

_SETTINGS = ".sshybrid-batch.json"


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

    Outputs appear whole or not at all, so one is finished if it is newer than its inputs and
    than the record of the settings, which `overwrite` renews.
    """
    record, text = folder / _SETTINGS, json.dumps(settings, indent=2, default=str)
    if overwrite or not any(item.output.exists() for item in items):
        write_text(record, text)
    elif not record.exists():
        write_text(record, text)
        os.utime(record, (0, 0))
    elif read_text(record) != text:
        raise InputError(
            f"{folder} holds outputs that were made with other options, listed in {_SETTINGS}. "
            "Choose another folder, or give --overwrite."
        )

    def finished(item: Item) -> bool:
        causes = [path for path in (record, item.input, item.track) if path and path.exists()]
        newest = max(path.stat().st_mtime_ns for path in causes)
        return item.output.is_file() and item.output.stat().st_mtime_ns >= newest

    return [item for item in items if overwrite or not finished(item)]


def run_batch(
    task: BatchTask, items: Sequence[Item], jobs: int | None, scheduler: str | None
) -> dict[Item, Exception]:
    """Enhance the items, and return why some could not be."""
    failures = {}
    try:
        for outcome in progress(run_all(task, items, jobs, scheduler), "Enhancing", len(items)):
            item = items[outcome.item]
            for message in outcome.warnings:
                warn(f"{item.input}: {message}")
            if outcome.error:
                failures[item] = outcome.error
    finally:
        remove_partials(item.output for item in items)
    return failures
