"""sshybrid train"""

import shlex
from pathlib import Path
from typing import Annotated, Any

from typer import Option, echo

from sshybrid.cli import options


def command(
    speech: Annotated[
        list[Path], Option(metavar="DIR", help="Clean speech of many talkers; repeatable.")
    ],
    output: Annotated[Path, Option("--output", "-o", help="The .npz of weights to write.")],
    noise: Annotated[
        list[Path] | None,
        Option(metavar="DIR", help="Noise recordings, beside the babble; repeatable."),
    ] = None,
    array: options.OptionalArray = None,
    start_from: Annotated[
        str | None, Option(metavar="FILE", help="Weights to fine-tune, or: bundled.")
    ] = None,
    rooms: Annotated[int, Option(min=1, help="Rooms to simulate; each takes 35 MB.")] = 384,
    steps: Annotated[int, Option(min=1, help="Training steps.")] = 24_000,
    iso_only: Annotated[
        bool, Option("--iso-only", help="Give the network just the Iso beam, as an ablation.")
    ] = False,
    latency_ms: Annotated[
        float | None, Option(metavar="MS", help="Train for this latency, in place of 16 ms.")
    ] = None,
    work: Annotated[
        Path | None,
        Option(metavar="DIR", help="For examples and progress; by default OUTPUT.work."),
    ] = None,
    seed: options.Seed = 0,
    jobs: options.Jobs = None,
) -> None:
    """Train the neural post-filter, for random arrays or for -a. Run it again to resume."""
    from sshybrid.registry import lookup

    trainable: Any = lookup("post-filter", "neural").function
    trainable.train(
        output,
        speech=speech,
        noise=noise,
        array=array,
        start_from=start_from,
        rooms=rooms,
        steps=steps,
        iso_only=iso_only,
        work=work,
        seed=seed,
        jobs=jobs,
        log=echo,
        latency=None if latency_ms is None else latency_ms / 1000,
    )
    echo("Use it with --postfilter " + shlex.quote(f"neural:weights={output}"))
