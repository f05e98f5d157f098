"""Head orientation and the target's direction, as Open Sound Control messages over UDP.

Both conventions turn about x (ahead), y (left) and z (up) by the right-hand rule, as
Rz(yaw) Ry(pitch) Rx(roll). SPARTA's messages give the rotation of the head. Those for the IEM
SceneRotator give that of the scene, which is its inverse.
"""

import math
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Self

from scipy.spatial.transform import Rotation

from sshybrid.base.aliases import Real
from sshybrid.errors import InputError, import_extra

LOOPBACK = "127.0.0.1"

_TARGET, _SCENE = "/sshybrid/target", "/scenerotator"
_ANGLES, _QUATERNION = ("yaw", "pitch", "roll"), ("qw", "qx", "qy", "qz")
_PARTS = {
    "ypr": _ANGLES,
    "quaternion": _QUATERNION,
    "quaternions": _QUATERNION,
    **{name: (name,) for name in _ANGLES + _QUATERNION},
}
# An address and the types of up to four numbers, each padded with zeros to a multiple of four.
_NUMBERS = re.compile(
    rb"(?=/)([!-~]{4})*(\0{4}|[!-~]\0{3}|[!-~]{2}\0\0|[!-~]{3}\0)"
    rb",(?P<types>[ifhd]\0\0|[ifhd]{2}\0|[ifhd]{3}\0{4}|[ifhd]{4}\0{3})"
)


def parse_address(text: str) -> tuple[str, int]:
    """The host and port of [HOST:]PORT."""
    host, _, port = text.strip().rpartition(":")
    if not (port.isdecimal() and int(port) < 2**16):
        raise InputError(f"Cannot read --osc {text!r}. Give PORT or HOST:PORT, as in 9000.")
    return host.strip("[]") or LOOPBACK, int(port)


class Messages:
    """Turns packets into calls of `turn` and `point`, and counts what it cannot use.

    Parameters
    ----------
    turn
        Takes the matrix from the room's axes to the head's.
    point
        Takes the target's azimuth and elevation in the room.

    Attributes
    ----------
    heard
        The `time.monotonic` of the last orientation, or None.
    """

    def __init__(
        self, turn: Callable[[Real], object], point: Callable[[float, float], object]
    ) -> None:
        self.ignored = 0
        self.heard: float | None = None
        self._turn, self._point = turn, point
        self._library = import_extra("pythonosc.osc_message", "live")
        self._values = dict.fromkeys(_ANGLES + _QUATERNION, 0.0) | {"qw": 1.0}

    def take(self, packet: bytes) -> None:
        """Obey a message, or those in a bundle."""
        for element in _elements(packet):
            message = self._read(element)
            if not (message and self._obey(*message)):
                self.ignored += 1

    def _read(self, element: bytes) -> tuple[str, Sequence[float]] | None:
        # The library logs the types that it does not know, and pads a float that is cut short.
        if (header := _NUMBERS.match(element)) and len(element) >= _size(header):
            with suppress(self._library.ParseError):
                message = self._library.OscMessage(element)
                return message.address.lower(), message.params
        return None

    def _obey(self, address: str, numbers: Sequence[float]) -> bool:
        if not all(abs(number) <= 1e6 for number in numbers):
            return False
        if address == _TARGET:
            azimuth, elevation, *_ = *numbers, 0
            if usable := len(numbers) <= 2 and abs(azimuth) <= 360 and abs(elevation) <= 90:
                self._point(azimuth, elevation)
            return usable
        prefix, _, name = address.rpartition("/")
        if prefix not in ("", _SCENE) or len(parts := _PARTS.get(name, ())) != len(numbers):
            return False
        known = self._values | dict(zip(parts, numbers, strict=True))
        values = [known[part] for part in (_ANGLES if parts[0] in _ANGLES else _QUATERNION)]
        if parts[0] in _ANGLES:
            rotation = Rotation.from_euler("ZYX", values, degrees=True)
        elif math.hypot(*values) > 0.1:
            rotation = Rotation.from_quat(values, scalar_first=True)
        else:
            return False
        self._values = known
        self._turn(rotation.as_matrix() if prefix == _SCENE else rotation.as_matrix().T)
        self.heard = time.monotonic()
        return True


class Listener:
    """Hands the packets that reach a UDP port to `Messages`, on its own thread."""

    def __init__(self, host: str, port: int, messages: Messages) -> None:
        self.messages, self._closing = messages, False
        self._socket = socket.socket(
            socket.AF_INET6 if ":" in host else socket.AF_INET, socket.SOCK_DGRAM
        )
        try:
            self._socket.bind((host, port))
        except (OSError, TypeError) as error:
            self._socket.close()
            raise InputError(
                f"Cannot listen for OSC on {host}:{port}: {getattr(error, 'strerror', error)}. "
                "Give a free port, and a host that is one of this machine's own addresses."
            ) from error
        self._socket.settimeout(0.1)
        self.host, self.port = self._socket.getsockname()[:2]
        self._thread = threading.Thread(target=self._listen, name="osc", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._thread.join()
        self._socket.close()

    def _listen(self) -> None:
        while not self._closing:
            try:
                packet = self._socket.recv(2**16)
            except OSError:  # time to look at `_closing`
                continue
            self.messages.take(packet)


def _elements(packet: bytes) -> Iterator[bytes]:
    """A packet's messages in order, whatever their time tags.

    python-osc's own reader of bundles never returns from one that gives a size of -4.
    """
    stack = [packet]
    while stack:
        if not (packet := stack.pop()).startswith(b"#bundle\0"):
            yield packet
            continue
        start, inner = 16, []
        while start < len(packet):
            stop = start + 4 + int.from_bytes(packet[start : start + 4], "big")
            inner.append(packet[start + 4 : stop] if stop <= len(packet) else b"")
            start = stop
        stack += reversed(inner)


def _size(header: re.Match[bytes]) -> int:
    """The bytes that a message of numbers should have."""
    return header.end() + sum(8 if tag in b"hd" else 4 for tag in header["types"].rstrip(b"\0"))
