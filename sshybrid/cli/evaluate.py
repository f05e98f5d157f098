"""sshybrid evaluate"""

import json
import math
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, echo

from sshybrid.cli import options, parsing
from sshybrid.errors import InputError


def command(
    reference: Annotated[Path, Argument(help="The clean target.")],
    estimates: Annotated[list[Path], Argument(metavar="ESTIMATE", help="What to score.")],
    channel: Annotated[
        int | None,
        Option(min=1, help="Of files with several; by default the reference in scene.json."),
    ] = None,
    interferer: Annotated[
        list[Path] | None, Option(help="Another source's signal, for sir and sar; repeatable.")
    ] = None,
    metrics: options.Metrics = None,
    align: Annotated[
        bool, Option("--align", help="Fit a close-talk reference in time and level.")
    ] = False,
    start: Annotated[float, Option(help="Score from this many seconds on.")] = 0.0,
    rate: Annotated[
        int | None, Option(metavar="HZ", help="Score at this rate; by default the reference's.")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Score estimates against a reference."""
    from sshybrid import evaluate
    from sshybrid.evaluation.summary import cells, markdown
    from sshybrid.io.audio import open_recording
    from sshybrid.spectra.framing import check_rate

    rate = check_rate(open_recording(reference).sample_rate if rate is None else rate)
    channel = channel or _scene_reference(reference)
    clean = _read(reference, rate, channel)
    others = [_read(path, rate, channel) for path in interferer or ()]
    scores = {
        str(path): evaluate(
            clean,
            _read(path, rate, channel, len(clean)),
            rate,
            metrics=parsing.names(metrics),
            interferers=others,
            align=align,
            start=start,
        )
        for path in estimates
    }
    if as_json:
        rows = [
            {"file": name, **_finite(row), "reasons": row.reasons} for name, row in scores.items()
        ]
        echo(json.dumps(rows, indent=2))
        return
    echo(markdown(cells(scores)))
    for name, reason in dict.fromkeys(i for row in scores.values() for i in row.reasons.items()):
        echo(f"{name} is NaN: {reason}")


def _read(path: Path, rate: int, channel: int | None, length: int = 0) -> Any:
    import numpy as np

    from sshybrid.io.audio import read_audio

    signal, _ = read_audio(path, rate)
    if (count := signal.shape[1]) > 1 and not (channel and channel <= count):
        raise InputError(f"{path} has {count} channels. Choose one with --channel.")
    signal = signal[:, (channel or 1) - 1 if count > 1 else 0]
    if abs(len(signal) - length) <= 2 < length:  # resampling rounds
        return np.pad(signal, (0, 2))[:length]
    return signal


def _scene_reference(target: Path) -> int | None:
    try:
        return int(json.loads(target.with_name("scene.json").read_bytes())["reference"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _finite(scores: dict[str, float]) -> dict[str, float | None]:
    """JSON has neither NaN nor infinity: they become null and ±300 dB."""
    return {k: None if math.isnan(v) else max(-300, min(v, 300)) for k, v in scores.items()}
