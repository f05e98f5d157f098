"""A recipe: the data, rooms, phases and seed of a training run. recipe.toml explains the keys."""

import tomllib
from collections.abc import Sequence
from itertools import pairwise
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeAlias

import pydantic
from pydantic import Field, NonNegativeFloat, NonNegativeInt, PositiveFloat, PositiveInt

import sshybrid
from sshybrid_plugins.neural.weights import Layers, bundled, load_weights

BUNDLED_RECIPE = Path(__file__).with_name("recipe.toml")
USUAL_MS = 16  # the latency of the usual framing


def in_seconds(latency_ms: float) -> float | None:
    """The latency as the engine takes it."""
    return None if latency_ms == USUAL_MS else latency_ms / 1000


def _trainable(latency_ms: float) -> float:
    if not (2 <= latency_ms < 15 or latency_ms == USUAL_MS):
        raise ValueError(f"Cannot train for a latency of {latency_ms:g} ms. Give 2 to 14 ms, or 16")
    return latency_ms


Kind: TypeAlias = Literal[
    "glasses", "head", "open", "sphere", "board", "ambisonic", "capsules", "spaced"
]
_Share: TypeAlias = Annotated[float, Field(ge=0, le=1)]
_Latency: TypeAlias = Annotated[float, pydantic.AfterValidator(_trainable)]


class _Table(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Recordings(_Table):
    """A file or a folder. With `seconds`, only the start of each file is used."""

    path: Path
    seconds: PositiveFloat | None = None

    @pydantic.model_validator(mode="before")
    @classmethod
    def _from_path(cls, given: Any) -> Any:
        return {"path": given} if isinstance(given, str | PathLike) else given


class Rooms(_Table):
    """What is simulated."""

    count: PositiveInt
    validation: PositiveInt
    examples: Annotated[dict[_Latency, PositiveInt], Field(min_length=1)]
    arrays: dict[Kind, NonNegativeFloat]
    anywhere: _Share
    estimated: _Share
    fans: _Share
    electrical: _Share

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        if not sum(self.arrays.values()):
            raise ValueError("arrays has no kind with odds above 0. Give one")
        return self


class Phase(_Table):
    """A stretch of training with one schedule of the learning rate."""

    stages: Literal[1, 2]
    steps: PositiveInt
    latencies: Annotated[dict[_Latency, PositiveFloat], Field(min_length=1)]
    rate: PositiveFloat | None = None


class Recipe(_Table):
    """All that decides the weights."""

    seed: NonNegativeInt
    speech: Annotated[list[Recordings], Field(min_length=1)]
    noise: list[Recordings] = []
    array: str | None = None
    start_from: str | None = None
    iso_only: bool = False
    jobs: PositiveInt | None = None
    rooms: Rooms
    phases: Annotated[list[Phase], Field(min_length=1)]

    @pydantic.field_validator("speech", "noise", mode="before")
    @classmethod
    def _listed(cls, given: Any) -> Any:
        return [given] if isinstance(given, str | PathLike | dict) else given or []

    @pydantic.model_validator(mode="after")
    def _check(self) -> Self:
        for phase in self.phases:
            if missing := phase.latencies.keys() - self.rooms.examples.keys():
                raise ValueError(
                    f"A phase trains at {min(missing):g} ms, for which nothing is simulated. "
                    "Add it to rooms.examples"
                )
        if any(later.stages < earlier.stages for earlier, later in pairwise(self.phases)):
            raise ValueError("A phase would drop a stage. Put the phases of one stage first")
        return self

    def first_weights(self) -> Sequence[Layers]:
        """The stages that training starts from; none if it starts from nothing."""
        if self.start_from == "bundled":
            return load_weights(bundled(self.phases[-1].stages)).stages
        return load_weights(self.start_from).stages if self.start_from else ()


def load_recipe(
    path: str | PathLike[str],
    *,
    data: Path | None = None,
    rooms: int | None = None,
    steps: int | None = None,
    **changes: Any,
) -> Recipe:
    """Read a file, or "bundled", and replace some of its keys.

    Its recordings are looked for in `data`. `rooms` scales the validation rooms along with the
    others, and `steps` is shared among the phases in their proportions. Weights of two stages to
    start from take the place of the phases of one.
    """
    path = BUNDLED_RECIPE if path == "bundled" else Path(path)
    try:
        keys = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except (OSError, ValueError) as error:
        raise sshybrid.InputError(
            f"Cannot read {path} as a recipe ({error}). Give a TOML file in UTF-8, such as a copy "
            f"of {BUNDLED_RECIPE}."
        ) from error
    recipe = _checked(keys | changes, f"{path}: ")
    keys, trained = recipe.model_dump(), min(len(recipe.first_weights()), recipe.phases[-1].stages)
    keys["phases"] = [phase for phase in keys["phases"] if phase["stages"] >= trained]
    for name in {"speech", "noise"} - changes.keys():
        for recordings in keys[name]:
            recordings["path"] = (data or Path()) / recordings["path"]
    if rooms:
        share = keys["rooms"]["validation"] / keys["rooms"]["count"]
        keys["rooms"] |= {"count": rooms, "validation": max(1, round(share * rooms))}
    if steps:
        total = sum(phase["steps"] for phase in keys["phases"])
        for phase in keys["phases"]:
            phase["steps"] = max(1, round(phase["steps"] * steps / total))
    return _checked(keys, f"{path}: ")


def plain_recipe(
    *, rooms: int, steps: int, latency: float | None = None, stages: int | None = None, **keys: Any
) -> Recipe:
    """One phase at one latency, in seconds, in the bundled recipe's kinds of room."""
    latency_ms = USUAL_MS if latency is None else round(1000 * latency, 6)
    low = latency_ms != USUAL_MS
    # A low latency runs the network several times a hop: it gets fewer stages, and fewer examples.
    phase = {"stages": stages or (1 if low else 2), "steps": steps, "latencies": {latency_ms: 1}}
    sizes = {
        "count": rooms,
        "validation": max(1, rooms // 24),
        "examples": {latency_ms: 9 if low else 18},
    }
    kinds = load_recipe("bundled").rooms.model_dump()
    return _checked(keys | {"rooms": kinds | sizes, "phases": [phase]}, "")


def _checked(keys: dict[str, Any], where: str) -> Recipe:
    try:
        return Recipe.model_validate(keys)
    except pydantic.ValidationError as error:
        first = error.errors()[0]
        key = ".".join(part for part in first["loc"] if isinstance(part, str) and part != "[key]")
        if first["type"] == "value_error":
            raise sshybrid.InputError(f"{where}{first['ctx']['error']}.") from None
        raise sshybrid.InputError(
            f"{where}{key} is wrong ({first['msg'].lower()}). See {BUNDLED_RECIPE} for the keys."
        ) from None
