"""MP3 and MP2, whose length is known only by counting their frames.

libsndfile stops at the length in a Xing frame or, without one, at a guess from the file's size
and its first frame's.
"""

import functools
import re
from typing import NamedTuple

from sshybrid.io.containers.parts import CUT_SHORT, Content, Part, damaged, id3_size

_SYNC = re.compile(rb"\xff[\xe2-\xfd]")
_LARGEST_FRAME = 1729
_LOW_RATE_KBITS = (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0)
_KBITS = {
    2: (0, 32, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 384, 0),
    3: (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
}


class _Frame(NamedTuple):
    size: int
    samples: int
    rate: int
    tag_place: int  # where "Xing" would stand, after the side information


def survey(content: Content) -> list[Part] | None:
    """The file's parts, or None if it is not of layer II or III at a listed bit rate."""
    if not (_SYNC.match(content[:4096].lstrip(b"\0")) or id3_size(content[:10])):
        return None
    start = _next_frame(content, 0)
    if not (first := _frame(content[start : start + 4])):
        return None
    frames, place = 0, start
    while place < len(content):
        frame = _frame(content[place : place + 4])
        if frame and frame.rate == first.rate and place + frame.size <= len(content):
            frames, place = frames + 1, place + frame.size
        elif size := id3_size(content[place : place + 10]):
            place += size
        elif _next_frame(content, place) < len(content):
            raise damaged(frames * first.samples / first.rate)
        else:
            break

    tag, flags, counted = start + first.tag_place, 0, 0
    if content[tag : tag + 4] in (b"Xing", b"Info"):  # that frame holds no sound
        flags, frames = content[tag + 7], frames - 1
        counted = int.from_bytes(content[tag + 8 : tag + 12])
    if not flags & 1:
        padded = range(start, max(len(content), start + (frames + 2) * _LARGEST_FRAME))
        return [Part((padded,), frames * first.samples)]
    if counted == frames:
        return [Part()]
    counts = frames.to_bytes(4) + (min(place - start, 2**32 - 1).to_bytes(4) if flags & 2 else b"")
    pieces = range(start, tag + 8), counts, range(tag + 8 + len(counts), len(content))
    return [Part(pieces, remark=CUT_SHORT if counted > frames + 2 else "")]


def _next_frame(content: Content, place: int) -> int:
    """The place of the next three frames in a row, or the end."""
    while size := id3_size(content[place : place + 10]):
        place += size
    for match in _SYNC.finditer(content, place):
        place = match.start()
        for _ in range(3):
            if not (frame := _frame(content[place : place + 4])):
                break
            place += frame.size
        else:
            return match.start()
    return len(content)


@functools.lru_cache(maxsize=1024)
def _frame(head: bytes) -> _Frame | None:
    """What four bytes say, if they open a frame of layer II or III."""
    if len(head) < 4 or not _SYNC.match(head):
        return None
    version, layer, rate_code = head[1] >> 3 & 3, 4 - (head[1] >> 1 & 3), head[2] >> 2 & 3
    if version == 1 or layer not in _KBITS or rate_code == 3:
        return None
    full_rate, mono = version == 3, head[3] >> 6 == 3  # MPEG-1, or else 2 or 2.5
    kbits = (_KBITS[layer] if full_rate else _LOW_RATE_KBITS)[head[2] >> 4]
    rate = (44_100, 48_000, 32_000)[rate_code] // {3: 1, 2: 2, 0: 4}[version]
    samples = 1152 if full_rate or layer == 2 else 576
    side = (17 if mono else 32) if full_rate else (9 if mono else 17)
    size = samples * kbits * 125 // rate + (head[2] >> 1 & 1)
    return _Frame(size, samples, rate, 4 + side) if kbits else None
