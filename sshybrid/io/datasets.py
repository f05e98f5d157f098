"""The work in a dataset: a folder, a CSV manifest, or a SPEAR tree."""

import difflib
import math
import re
from dataclasses import dataclass
from pathlib import Path

from sshybrid.errors import InputError, warn
from sshybrid.io.audio import audio_files
from sshybrid.io.poses import WEARER
from sshybrid.io.tables import Table, parse_table, words
from sshybrid.io.text import read_text

BATCH_RECORD = ".sshybrid-batch.json"
"""Marks a folder of outputs."""

_COLUMNS = {
    "input": {"input", "file", "path", "audio", "filename", "recording"},
    "output": {"output"},
    "azimuth": {"azimuth", "az", "azi", "azimuthdeg", "azimuthdegrees"},
    "elevation": {"elevation", "el", "ele", "elev", "elevationdeg", "elevationdegrees"},
    "track": {"track"},
    "target_id": {"targetid"},
}
_SPEAR_AUDIO = "Microphone_Array_Audio"
_SPEAR_ATFS = Path("Miscellaneous", "Array_Transfer_Functions", "Device_ATFs.h5")


@dataclass(frozen=True)
class Item:
    """One output to make. Without a direction or a track, the command's own applies."""

    input: Path
    output: Path
    direction: tuple[float, float] | None = None
    track: Path | None = None
    target_id: int | None = None


@dataclass(frozen=True)
class Dataset:
    """Items, and the array and references that come with them, if any."""

    items: list[Item]
    array: Path | None = None
    reference: list[int] | None = None


def find_dataset(source: Path, output: Path) -> Dataset:
    """Tell which kind of dataset this is, and list its items with absolute paths."""
    source, output = source.absolute(), output.absolute()
    if source.is_file():
        dataset = Dataset(_manifest(source, output))
    elif recordings := [f for f in sorted(source.rglob("array_D*.wav")) if _SPEAR_AUDIO in f.parts]:
        atfs = (folder / _SPEAR_ATFS for folder in recordings[0].parents)
        dataset = Dataset(_spear(recordings, output), next(filter(Path.exists, atfs), None), [5, 6])
    else:
        dataset = Dataset(_folder(source, output))
    if not dataset.items:
        raise InputError(f"{source} holds nothing to enhance. Check the path.")
    _check_outputs(dataset.items)
    return dataset


def _folder(folder: Path, output: Path) -> list[Item]:
    """Every recording, with the track NAME.csv beside it if any; but no earlier outputs."""
    made = {record.parent.resolve() for record in folder.rglob(BATCH_RECORD)} | {output.resolve()}
    made -= {folder.resolve(), *folder.resolve().parents}
    items = []
    for file in audio_files(folder):
        if made.isdisjoint(file.resolve().parents):
            track = file.with_suffix(".csv")
            name = file.relative_to(folder).with_suffix(".wav")
            items.append(Item(file, output / name, track=track if track.exists() else None))
    return items


def _spear(recordings: list[Path], output: Path) -> list[Item]:
    items: list[Item] = []
    for recording in recordings:
        minute = recording.stem.removeprefix("array_")
        folder = Path(*("DOA_sources" if p == _SPEAR_AUDIO else p for p in recording.parent.parts))
        found = len(items)
        for track in sorted(folder.glob(f"doa_{minute}_ID*.csv")):
            if (match := re.search(r"_ID(\d+)$", track.stem)) and int(match[1]) != WEARER:
                items.append(Item(recording, output / f"{minute}_ID{match[1]}.wav", track=track))
        if len(items) == found:
            warn(f"{recording.name} has no target's DOA file in {folder}, and is passed over.")
    return items


def _manifest(path: Path, output: Path) -> list[Item]:
    def key(cell: str) -> str | None:
        return next(
            (name for name, forms in _COLUMNS.items() if "".join(words(cell)) in forms), None
        )

    table = parse_table(read_text(path), path, lambda cells: "input" in map(key, cells))
    if table is None:
        raise InputError(
            f"{path} has no header with an input column. Start it with: input,azimuth,elevation"
        )
    keys = [key(cell) for cell in table.header]
    for cell, name in zip(table.header, keys, strict=True):
        if name and keys.count(name) > 1:
            raise InputError(f"{path} has several {name} columns. Keep one.")
        if not name and (near := difflib.get_close_matches(cell.lower(), _COLUMNS, 1, 0.8)):
            raise InputError(f"{path} has the column {cell!r}. Did you mean {near[0]!r}?")
        if not name and set(words(cell)) & {*_COLUMNS["azimuth"], *_COLUMNS["elevation"]}:
            raise InputError(
                f"{path} has the column {cell!r}. Give azimuth and elevation, in degrees."
            )
    rows = [(line, dict(zip(keys, cells, strict=False))) for line, cells in table.rows]
    return [_manifest_item(table, line, row, output) for line, row in rows]


def _manifest_item(table: Table, line: int, row: dict[str | None, str], output: Path) -> Item:
    azimuth, elevation, target = (
        table.number(line, row.get(name, "")) for name in ("azimuth", "elevation", "target_id")
    )
    if not row["input"]:
        raise table.error(line, "the input is blank. Fill it in, or remove the row.")
    if row.get("track") and not math.isnan(azimuth):
        raise table.error(line, "both a track and an azimuth are given. Keep one.")
    recording, track, name = (
        Path(row.get(key, "").replace("\\", "/")) for key in ("input", "track", "output")
    )
    if name.is_absolute() or ".." in name.parts:
        raise table.error(line, f"the output {name} leaves the output folder. Give a name in it.")
    if not name.name:
        within = not recording.is_absolute() and ".." not in recording.parts
        suffix = ".wav" if math.isnan(target) else f"_ID{target:.0f}.wav"
        name = (recording.parent if within else Path()) / f"{recording.stem}{suffix}"
    folder = Path(table.path).parent
    return Item(
        folder / recording,
        output / name,
        None if math.isnan(azimuth) else (azimuth, 0 if math.isnan(elevation) else elevation),
        folder / track if track.name else None,
        None if math.isnan(target) else int(target),
    )


def _check_outputs(items: list[Item]) -> None:
    inputs = {path.resolve() for item in items for path in (item.input, item.track) if path}
    makers: dict[Path, Item] = {}
    for item in items:
        if (output := item.output.resolve()) in inputs:
            raise InputError(f"The output {item.output} is also an input. Choose another folder.")
        if (other := makers.setdefault(output, item)) is not item:
            raise InputError(
                f"{other.input} and {item.input} would both be written to {item.output}. "
                "Rename one, or give a manifest with an output column."
            )
