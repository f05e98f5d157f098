"""Steer to whoever is speaking."""

import math

import sshybrid
from sshybrid import toolkit
from sshybrid_plugins.trackers.pointer import LEAD, Angles, Pointer, Spectra

_MEMORY = 0.1  # seconds over which each talker's claim to the floor is summed
_MARGIN = 0.4  # by which another's claim must exceed the speaker's


class Active:
    """Goes to each talker as they take the floor, and stays there through their pauses."""

    def __init__(self, dictionary: sshybrid.Dictionary) -> None:
        scan = toolkit.scan_of(dictionary)
        self._evidence = toolkit.Evidence(scan)
        self._compass = toolkit.Compass(self._evidence.step, worn=scan.is_shaded)
        self._pointer, self._decay = Pointer(), math.exp(-self._evidence.step / _MEMORY)
        self._claims: list[float] = []
        self._speaker = 0  # a slot that is never heard, as there is no target

    def __call__(self, spectra: Spectra, hints: Angles) -> Angles:
        heard = self._evidence(spectra)
        if len(heard.frame):
            found = self._compass(heard.peaks)
            ahead = found.azimuth + LEAD * found.speed
            for step, (end, odds) in enumerate(
                zip(heard.frame.tolist(), found.heard.tolist(), strict=True)
            ):
                before = self._claims or [0.0] * len(odds)
                claims = [
                    self._decay * a + math.log1p(b) for a, b in zip(before, odds, strict=True)
                ]
                if max(claims) > claims[self._speaker] + _MARGIN:
                    self._speaker = claims.index(max(claims))
                if speaker := self._speaker:
                    self._pointer.point(
                        end, ahead.item(step, speaker), found.elevation.item(step, speaker)
                    )
                self._claims = claims
        return self._pointer.angles(len(spectra))
