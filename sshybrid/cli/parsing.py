"""Turn the text of options into the library's objects."""

import json
import re
from pathlib import Path
from typing import Any

from sshybrid.errors import InputError


def names(text: str | None) -> list[str] | None:
    """The items of a comma-separated list."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def integers(text: str | None, flag: str) -> list[int] | None:
    """The whole numbers of a comma-separated list."""
    try:
        return None if text is None else [int(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"Cannot read {flag} {text!r}. Give whole numbers, as in 1,2.") from None


def with_options(text: str) -> tuple[str, dict[str, Any]]:
    """A name and its options, from NAME or NAME:KEY=VALUE:KEY=VALUE."""
    name, *pairs = re.split(r":(?=\w+=)", text)
    return name, settings(pairs)


def settings(pairs: list[str] | None) -> dict[str, Any]:
    """KEY=VALUE and TABLE.KEY=VALUE as nested dicts. A value is JSON, or else text."""
    result: dict[str, Any] = {}
    for pair in pairs or ():
        if not (match := re.fullmatch(r"(?:(\w+)\.)?(\w+)=(.*)", pair)):
            raise InputError(f"Cannot read {pair!r}. Give KEY=VALUE, as in room.rt60=0.3.")
        table, key, text = match.groups()
        try:
            value = json.loads(text.lower() if text in ("True", "False") else text)
        except ValueError:
            value = text
        (result.setdefault(table, {}) if table else result)[key] = value
    return result


def direction(text: str | None, track: Path | None = None, target_id: int | None = None) -> Any:
    """(azimuth, elevation), "auto", "active" or a Track, from --direction or --track."""
    from sshybrid.geometry.directions import as_directions
    from sshybrid.io.tracks import load_track

    if (text is None) == (track is None):
        raise InputError(
            "Say where the target is, with either --direction or --track. If you do not know, "
            "--direction active takes whoever speaks."
        )
    if track is not None:
        return load_track(track, target_id=target_id)
    if target_id is not None:
        raise InputError("--target-id picks a person from a --track. Give that, or leave it out.")
    if text in ("auto", "active"):
        return text
    azimuth, _, elevation = str(text).partition(",")
    try:
        angles = float(azimuth), float(elevation or 0)
    except ValueError:
        raise InputError(
            f"Cannot read --direction {text!r}. Give AZ or AZ,EL in degrees, as in -30,10; "
            "or auto, or active."
        ) from None
    as_directions(angles)
    return angles


def protect_inputs(output: Path, array: str | None, *others: Path | None) -> None:
    """Refuse an output that is the array's file, by path or by name, or any other input."""
    from sshybrid.io.atomic import check_not_input
    from sshybrid.io.toml import find

    check_not_input(output, [array and find("arrays", array), *others])


def distinct_outputs(*paths: Path | None) -> None:
    """Refuse outputs that would overwrite each other."""
    given = [path.resolve() for path in paths if path]
    for path in {path for path in given if given.count(path) > 1}:
        raise InputError(f"{path} is named for two outputs. Give each a file of its own.")


def plugins(paths: list[Path] | None) -> None:
    """Register what --plugin names."""
    from sshybrid.registry import register

    for path in paths or ():
        register(path)


def fields(text: str | None) -> dict[str, dict[str, Any]] | None:
    """Noise fields and their options, from --fields."""
    from sshybrid.registry import lookup

    if text is None:
        return None
    chosen = dict(map(with_options, filter(None, re.split(r",\s*(?![^\[]*\])", text))))
    for name in chosen:
        lookup("noise field", name)
    return chosen
