"""Where an array's microphones are among the channels of a recording."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sshybrid.errors import InputError


def mic_indices(labels: Any, mics: Sequence[int], what: str = "microphone") -> list[int]:
    """The places in `mics` of one or several distinct microphone numbers."""
    wanted = np.atleast_1d(np.asarray(labels, object)).tolist()
    known = [int(mic) for mic in mics]
    for label in wanted or [None]:
        if label not in known:
            raise InputError(
                f"There is no {what} {label!r}. Microphones are numbered from 1; "
                f"choose from {', '.join(map(str, known))}."
            )
        if wanted.count(label) > 1:
            raise InputError(f"The {what} {label} is given twice. Give each once.")
    return [known.index(label) for label in wanted]


def mic_columns(width: int, channels: Sequence[int], channel_count: int | None) -> list[int]:
    """The column of each microphone in a signal that has `width` channels.

    The signal is either the device's whole recording, of `channel_count` channels (None: any
    number that includes `channels`), or holds just the microphones, in their order.
    """
    if width == channel_count or (not channel_count and width >= max(channels)):
        return [int(channel) - 1 for channel in channels]
    if width == len(channels):
        return list(range(width))
    whole = channel_count or f"at least {max(channels)}"
    among = "" if whole == len(channels) else f" among {whole} channels"
    raise InputError(
        f"The signal has {width} channel{'s' * (width != 1)}, but the array has {len(channels)} "
        f"microphones{among}. Check that it is the right array; if the recording has extra "
        "channels, list those of the microphones as `channels` in the array file."
    )
