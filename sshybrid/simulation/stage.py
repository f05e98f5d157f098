"""A room with an array in it, its walls tuned to the reverberation time."""

import math
from functools import partial

import numpy as np
from scipy.signal import butter, sosfilt

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.free_field import SPEED_OF_SOUND
from sshybrid.acoustics.impulse import ImpulseResponses
from sshybrid.base.aliases import Real
from sshybrid.errors import warn
from sshybrid.simulation.layout import Layout
from sshybrid.simulation.motion import Head, Route
from sshybrid.simulation.moving import Movement
from sshybrid.simulation.render import Renderer
from sshybrid.simulation.room import Room, build_room, decay_time
from sshybrid.simulation.spec import Spec

_CORRECTIONS = 6


class Stage:
    """Plays sounds from places in a scene's room.

    Attributes
    ----------
    rt60
        T30 of the target's impulse responses above 80 Hz, over all microphones.
    history
        How many samples early a sound must start to have filled the room by time 0.
    """

    def __init__(
        self,
        spec: Spec,
        layout: Layout,
        array: Array,
        head: Head,
        echoes: np.random.Generator,
        faults: np.random.Generator,
    ) -> None:
        self._layout, self._echoes, self._rate = layout, echoes, spec.sample_rate
        gains = 10 ** (spec.errors.gain_db * faults.standard_normal(len(array.mics)) / 20)
        moves = spec.errors.position_mm / 1000 * faults.standard_normal((len(array.mics), 3))
        responses = ImpulseResponses(array, self._rate, gains, moves)
        self._renderer = Renderer(responses, head.yaw)
        self._head = head
        asked = spec.room.rt60
        self._room = build_room(spec.room.size, asked) if asked else None
        self._absorption, self.rt60 = self._tune(self._room, asked) if self._room else (1.0, 0.0)
        self.history = round((asked + math.hypot(*layout.size) / SPEED_OF_SOUND) * self._rate)

    def play(self, signal: Real, route: Route) -> tuple[Real, Real]:
        """The direct and the reflected sound of a source."""
        source, wearer = route.positions[0], self._layout.wearer
        movement = None
        if route.moves or self._head.pitch is not None:
            movement = Movement(self._renderer, self._head, wearer, route)
            direct = movement.direct(signal)
        else:
            direct = self._renderer.direct(signal, source - wearer)
        if not self._room:
            return direct, np.zeros_like(direct)
        images = partial(self._room.images, listener=wearer, absorption=self._absorption)
        if movement:
            signs = self._renderer.draw_signs(images(source), self._echoes)
            return direct, movement.reflected(signal, images, signs)
        return direct, self._renderer.reflected(signal, images(source), self._echoes)

    def _tune(self, room: Room, asked: float) -> tuple[float, float]:
        """The absorption and the RT60 that it gives.

        The images' energies predict the decay, but early reflections add coherently and the
        array shades some, so a prediction that is more than 6% off is corrected.
        """
        aim, tried = asked, []
        for _ in range(_CORRECTIONS):
            absorption = room.absorption(aim, self._layout.talkers[0], self._layout.wearer)
            rt60 = self._measure(room, absorption)
            tried.append((abs(rt60 / asked - 1), absorption, rt60))
            if tried[-1][0] < 0.06 or not rt60:
                break
            aim *= (asked / rt60) ** 0.8
        error, absorption, rt60 = min(tried)
        if error > 0.1:
            warn(
                f"The room's RT60 came out as {rt60:.2f} s, not {asked:g} s: so few reflections "
                "do not decay evenly. Ask for a longer one, or a smaller room."
            )
        return absorption, rt60

    def _measure(self, room: Room, absorption: float) -> float:
        source, wearer, yaw = self._layout.talkers[0], self._layout.wearer, np.zeros(1)
        images = room.images(source, wearer, absorption)
        signs = self._renderer.draw_signs(images, np.random.default_rng(0))
        [response] = self._renderer.reflected_responses(images, yaw, signs)
        [direct] = self._renderer.direct_responses(source - wearer, yaw)
        response[: len(direct)] += direct
        # Image sources pile up near 0 Hz, as real reflections do not, and where no speech is.
        response = sosfilt(butter(2, 80, "high", fs=self._rate, output="sos"), response, axis=0)
        return decay_time((response**2).sum(axis=1), self._rate)
