"""What a benchmark reports."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class Result:
    """A table for people, and its figures for programs."""

    heading: str
    rows: list[list[str]] = field(default_factory=lambda: [["", "Measured", "Ratio"]])
    figures: dict[str, Any] = field(default_factory=dict)
    verdict: str = ""

    def add(self, name: str, seconds: float, ratio: float, unit: str) -> None:
        """Record a time, and its ratio to what it is compared with."""
        self.figures[name] = {"seconds": seconds, "ratio": ratio, "unit": unit}
        self.rows.append([name, duration(seconds), f"{ratio:.3g} {unit}"])

    def add_memory(self, name: str, size: int, ratio: float, unit: str) -> None:
        """Record a size in bytes, likewise."""
        self.figures[name] = {"bytes": size, "ratio": ratio, "unit": unit}
        self.rows.append([name, f"{size / 1e6:.0f} MB", f"{ratio:.3g} {unit}"])


def duration(seconds: float) -> str:
    """A time in the unit that suits it."""
    if seconds < 1e-3:
        return f"{seconds * 1e6:.3g} µs"
    return f"{seconds * 1e3:.3g} ms" if seconds < 1 else f"{seconds:.3g} s"
