"""The options that several commands share, and how their text is read."""

from pathlib import Path
from typing import Annotated

from typer import Option

from sshybrid.errors import InputError

_ARRAY = Option(
    "--array", "-a", metavar="ARRAY", help="A bundled name, or a .toml, .sofa or .h5 file."
)
ArrayName = Annotated[str, _ARRAY]
OptionalArray = Annotated[str | None, _ARRAY]
DictionaryFile = Annotated[
    Path | None, Option("--dictionary", help="A saved dictionary, in place of an array.")
]
Rate = Annotated[int | None, Option(metavar="HZ", help="The processing rate; 10000 in the paper.")]
Direction = Annotated[
    str | None, Option(metavar="AZ[,EL]", help="Degrees: azimuth 0 is ahead and +90 left.")
]
TrackFile = Annotated[
    Path | None, Option("--track", help="A CSV of time, azimuth, elevation, or EasyCom poses.")
]
TargetId = Annotated[int | None, Option(help="The participant to follow in EasyCom poses.")]
Method = Annotated[str, Option(help="ssh, hybrid, iso or pass.")]
Postfilter = Annotated[
    str, Option(metavar="NAME[:KEY=VALUE...]", help="pca, neural or a plugin's, with options.")
]
Reference = Annotated[
    str | None, Option(metavar="5,6", help="The microphones to reproduce the target at.")
]
Mics = Annotated[str | None, Option(metavar="1,2,3,4", help="Use only these microphones.")]
Fields = Annotated[
    str | None, Option(metavar="A,B", help="Noise fields; by default identity,anisotropic.")
]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", help="A plugin file or folder; may be repeated.")
]
Speech = Annotated[
    Path | None, Option(metavar="DIR", help="A folder of speech; by default synthetic voices.")
]
Seed = Annotated[int, Option(min=0, help="The same seed gives the same result.")]
Jobs = Annotated[int | None, Option(min=1, help="Worker processes; by default one a core.")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


def parse_names(text: str | None) -> list[str] | None:
    """The items of a comma-separated list."""
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def parse_integers(text: str | None, flag: str) -> list[int] | None:
    """The whole numbers of a comma-separated list."""
    try:
        return None if text is None else [int(item) for item in text.split(",")]
    except ValueError:
        raise InputError(f"Cannot read {flag} {text!r}. Give whole numbers, as in 1,2.") from None


def parse_direction(text: str) -> tuple[float, float]:
    """Azimuth and elevation from AZ or AZ,EL."""
    azimuth, _, elevation = text.partition(",")
    try:
        return float(azimuth), float(elevation or 0)
    except ValueError:
        raise InputError(
            f"Cannot read --direction {text!r}. Give AZ or AZ,EL in degrees, as in -30,10."
        ) from None


def parse_plugin(text: str) -> dict[str, dict[str, object]]:
    """A name with its options, from NAME or NAME:KEY=VALUE:KEY=VALUE."""
    import json
    import re

    name, *pairs = re.split(r":(?=\w+=)", text)
    options: dict[str, object] = {}
    for key, _, value in (pair.partition("=") for pair in pairs):
        try:
            options[key] = json.loads(value)
        except ValueError:
            options[key] = value
    return {name: options}


def load_plugins(paths: list[Path] | None) -> None:
    """Register what --plugin names."""
    from sshybrid.registry import register

    for path in paths or ():
        register(path)
