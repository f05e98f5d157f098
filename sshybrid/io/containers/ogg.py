"""Ogg Vorbis and Opus: chains of streams, with channels in an order of their own."""

import itertools
import re

from sshybrid.io.containers.parts import CUT_SHORT, Content, Part, find_all

# Vorbis I, 4.3.9, and RFC 7845, 5.1.1.2, put the centre second and the subwoofer last.
_TO_WAV_ORDER = {
    3: (0, 2, 1),
    5: (0, 2, 1, 3, 4),
    6: (0, 2, 1, 5, 3, 4),
    7: (0, 2, 1, 6, 5, 3, 4),
    8: (0, 2, 1, 7, 5, 6, 3, 4),
}
_COMMENTS = re.compile(rb"(?:\x03vorbis|OpusTags)(....)", re.S)
_REORDERS = re.compile(rb"Lav[fc]|ffmpeg|opusenc|oggenc|GStreamer")
_KEEPS_ORDER = re.compile(rb"=libsndfile|Processed by SoX")
_HEAD_BYTES = 2**14
_UNKNOWN_WRITER = (
    "does not say what wrote it, so its channels are taken to be in Vorbis's order, as oggenc "
    "writes them. Check them with sshybrid check, or use WAV or FLAC."
)


def survey(content: Content) -> list[Part] | None:
    """The file's parts, or None if it is not Ogg."""
    if content[:4] != b"OggS":
        return None
    # Streams that run side by side open on pages that follow each other; links of a chain do not.
    opening = find_all(content, b"OggS\0\2" + bytes(8))
    starts = [at for at in opening if content.rfind(b"OggS", 0, at) not in opening] or [0]
    spans = itertools.starmap(range, itertools.pairwise([*starts, len(content)]))
    return [_part(content, span) for span in spans]


def _part(content: Content, span: range) -> Part:
    last = content.rfind(b"OggS\0", span.start, span.stop)
    stop = _page_end(content, last)
    finished = stop <= span.stop and content[last + 5] & 4
    stop = stop if stop <= span.stop else last
    pieces = () if stop - span.start == len(content) else (range(span.start, stop),)

    head = content[span.start : span.start + _HEAD_BYTES].ljust(64, b"\0")
    packet, channels = head[28:], 0
    if packet.startswith(b"\1vorbis"):
        channels = packet[11]
    elif packet.startswith(b"OpusHead") and packet[18] == 1:  # other families have no order
        channels = packet[9]
    order, remark = _order(head, channels)
    bass = channels - 1 if channels in (6, 7, 8) else None
    return Part(pieces, order=order, bass_channel=bass, remark=remark if finished else CUT_SHORT)


def _order(head: bytes, channels: int) -> tuple[tuple[int, ...] | None, str]:
    """ffmpeg, oggenc and opusenc follow the specification; libsndfile and sox move nothing."""
    if channels not in _TO_WAV_ORDER or not (found := _COMMENTS.search(head)):
        return None, ""
    vendor = head[found.end() :][: int.from_bytes(found[1], "little")]
    if not _REORDERS.search(vendor):  # comments may have been copied from another file
        bare_opus = vendor.startswith(b"libopus") and not _REORDERS.search(head)
        if bare_opus or _KEEPS_ORDER.search(head):
            return None, ""
        if not _REORDERS.search(head):
            return _TO_WAV_ORDER[channels], _UNKNOWN_WRITER
    return _TO_WAV_ORDER[channels], ""


def _page_end(content: Content, page: int) -> int:
    segments = sum(content[page + 26 : page + 27])
    return page + 27 + segments + sum(content[page + 27 : page + 27 + segments])
