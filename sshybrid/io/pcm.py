"""Raw interleaved PCM on pipes."""

import os
import struct
from collections.abc import Iterator

import numpy as np

from sshybrid.base.aliases import Real
from sshybrid.errors import InputError, WriteError, unknown, warn

FORMATS = {"s16": ("<i2", 2**15), "s32": ("<i4", 2**31), "f32": ("<f4", 1)}

_READ_BYTES = 2**16
_HEADER_BYTES = 2**16


class Pipe:
    """Reads one descriptor and writes another, never waiting for more than is there.

    If the input opens with a WAV header, as arecord's does, so does the output, for aplay.
    """

    def __init__(self, source: int, sink: int, encoding: str, rate: int, channels: int) -> None:
        if encoding not in FORMATS:
            raise unknown("format", encoding, FORMATS)
        self._source, self._sink, self.sample_rate, self.channels = source, sink, rate, channels
        self._dtype, self._scale = np.dtype(FORMATS[encoding][0]), FORMATS[encoding][1]
        self._owes_header = self._clipped = False

    def blocks(self) -> Iterator[Real]:
        """Whole samples (samples, channels) as they arrive, with full scale at 1."""
        stride = self._dtype.itemsize * self.channels
        data = self._skip_header()
        while True:
            if whole := len(data) // stride * stride:
                samples = np.frombuffer(data[:whole], self._dtype).reshape(-1, self.channels)
                yield samples.astype(np.float32) / self._scale
            more = os.read(self._source, _READ_BYTES)
            data = data[whole:] + more
            if not more:
                break
        if data:
            warn(
                f"The stream ended {len(data)} bytes into a sample. Check --channels and --format."
            )

    def write(self, block: Real) -> None:
        """Send (samples, channels) at once. Integers saturate, with a warning."""
        if self._dtype.kind == "i":
            scaled = np.rint(block.astype(float) * self._scale)
            block = np.clip(scaled, -self._scale, self._scale - 1)
            if not self._clipped and np.any(block != scaled):
                self._clipped = True
                warn("The output is clipping. Lower the input's gain, or use --format f32.")
        data = block.astype(self._dtype).tobytes()
        if self._owes_header:
            self._owes_header, data = False, self._header(block.shape[1]) + data
        try:
            while data:
                data = data[os.write(self._sink, data) :]
        except BrokenPipeError:
            raise
        except OSError as error:
            raise WriteError(f"Cannot write the stream: {error.strerror}.") from error

    def _skip_header(self) -> bytes:
        """What was read beyond the WAV header, if there is one."""
        start = self._read(12)
        if start[:4] != b"RIFF" or start[8:] != b"WAVE":
            return start
        self._owes_header = True
        while len(chunk := self._read(8)) == 8 and chunk[:4] != b"data":
            size = int.from_bytes(chunk[4:], "little")
            body = self._read(min(size + size % 2, _HEADER_BYTES))
            if chunk[:4] == b"fmt " and len(body) >= 16:
                self._check_format(body)
        return b""

    def _check_format(self, body: bytes) -> None:
        tag, channels, rate, _, _, bits = struct.unpack_from("<HHIIHH", body)
        floating = (body[24:25] == b"\3") if tag == 0xFFFE else tag == 3
        told = (channels, rate, f"{'f' if floating else 's'}{bits}")
        kind = "f" if self._dtype.kind == "f" else "s"
        if told != (self.channels, self.sample_rate, f"{kind}{8 * self._dtype.itemsize}"):
            raise InputError(
                "The stream's WAV header says {} channels at {} Hz as {}. ".format(*told)
                + "Make --channels, --rate and --format agree with it."
            )

    def _header(self, channels: int) -> bytes:
        size, endless = self._dtype.itemsize, 0x7FFFFF00
        layout = (
            channels,
            self.sample_rate,
            self.sample_rate * channels * size,
            channels * size,
            8 * size,
        )
        tag = 3 if self._dtype.kind == "f" else 1
        head = b"RIFF", endless + 36, b"WAVE", b"fmt ", 16, tag, *layout, b"data", endless
        return struct.pack("<4sI4s4sIHHIIHH4sI", *head)

    def _read(self, size: int) -> bytes:
        data = b""
        while len(data) < size and (more := os.read(self._source, size - len(data))):
            data += more
        return data
