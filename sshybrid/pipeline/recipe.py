"""How to get a dictionary, for those who do not yet know the rate."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field

from sshybrid.acoustics.array import Array
from sshybrid.dictionary.build import Fields, build_dictionary
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.errors import InputError

_lock = threading.Lock()


@dataclass
class Recipe:
    """An array or a finished dictionary, with options. Each rate's dictionary is built once."""

    source: Array | Dictionary
    rate: int | None = None  # to process at, whatever the signal's
    fields: Fields | None = None
    mics: Sequence[int] | None = None
    _built: dict[int, Dictionary] = field(default_factory=dict, repr=False)

    def __post_init__(self) -> None:
        if self.mics is not None:
            self.source = self.source.subset(self.mics)
        if isinstance(self.source, Dictionary) and self.rate not in (None, self.source.sample_rate):
            raise InputError(
                f"The dictionary works at {self.source.sample_rate} Hz, not {self.rate}. "
                "Leave out --rate, or build a dictionary at that rate."
            )

    def dictionary(self, signal_rate: int) -> Dictionary:
        """The dictionary for signals at this rate."""
        if isinstance(self.source, Dictionary):
            return self.source
        rate = signal_rate if self.rate is None else self.rate
        with _lock:
            if rate not in self._built:
                self._built[rate] = build_dictionary(self.source.atf(rate), fields=self.fields)
            return self._built[rate]
