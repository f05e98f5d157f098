"""The streaming engine."""

from collections.abc import Iterator, Sequence

import numpy as np
import scipy.fft
import xarray as xr
from numpy.typing import ArrayLike

from sshybrid.acoustics.channels import mic_indices
from sshybrid.base.aliases import Integer, Real
from sshybrid.base.threads import map_ahead, thread_count
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.engine.frames import Frames
from sshybrid.engine.postfilter import Postfilter, PostfilterChoice, check_method
from sshybrid.engine.selection import Run, select
from sshybrid.engine.steering import Steering, Target
from sshybrid.errors import InputError, warn
from sshybrid.spectra.signals import as_block
from sshybrid.spectra.stft import Framer, OverlapAdder, frame_coords

_PIECE = 256  # frames beamformed at a time: enough to reuse the weights, few enough for the cache


class Enhancer:
    """Enhances one stream, block by block. However it is split, the output is the same.

    Parameters
    ----------
    dictionary
        The stream must be at its `sample_rate`.
    direction
        Where the target is until `process` is told otherwise.
    method
        "ssh" (Hybrid, then the post-filter), "hybrid" (the quietest beam of each bin), "iso"
        (the superdirective beam) or "pass" (the reference microphone).
    postfilter
        For "ssh": "pca", "neural" or a plugin's; one of these mapped to its options; or a
        factory such as a plugin would offer.
    reference
        The microphone at which the target is reproduced; by default the array's. A list gives
        one output channel for each, so the two ears give binaural output.
    mics
        Use only these microphones.
    threads
        Cores to use on blocks of more than a few seconds. The result does not depend on it.

    Attributes
    ----------
    latency
        How many samples late the output is: one less than the window.
    hop
        The samples from one frame to the next. Blocks of this size spread the work evenly.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        *,
        direction: Target = (0, 0),
        method: str = "ssh",
        postfilter: PostfilterChoice = "pca",
        reference: int | Sequence[int] | None = None,
        mics: Sequence[int] | None = None,
        threads: int = 1,
    ) -> None:
        if not isinstance(dictionary, Dictionary):
            raise InputError(
                f"An Enhancer needs a Dictionary, not this {type(dictionary).__name__}. "
                "Make one with build_dictionary(load_array(NAME).atf(sample_rate))."
            )
        check_method(method)
        dictionary = dictionary if mics is None else dictionary.subset(mics)
        self._dictionary = dictionary._isotropic if method in ("iso", "pass") else dictionary
        atf = dictionary.atf
        reference = atf.attrs["reference"] if reference is None else reference
        self._reference = np.array(
            mic_indices(reference, dictionary._wiring.mics, "reference microphone")
        )
        self._mono = np.ndim(reference) == 0
        self._threads = thread_count(threads)
        self._models = len(self._dictionary.models)
        self._columns: dict[int, Integer] = {}

        self.hop = atf.sizes["freq"] - 1
        self.latency = 2 * self.hop - 1
        self._framer = Framer(self.hop, atf.sizes["mic"])
        self._steering = Steering(dictionary._vectors, self.hop, dictionary.sample_rate)
        self._postfilter = Postfilter(dictionary, method, postfilter)
        self._adder = OverlapAdder(self.hop, len(self._reference))
        self._passing = method == "pass"
        self._waiting: Real = np.zeros((self.latency, len(self._reference)), np.float32)
        self._frames = 0
        self._chosen: list[Integer] = []
        self._warned = False

        self._steering.aim(direction)
        # Solve the first direction and plan the FFTs now, not in the first audio callback.
        silence = np.zeros((1, atf.sizes["mic"], 2 * self.hop), np.float32)
        scipy.fft.irfft(self._beamform((silence, self._steering.runs(0, 1))).hybrid)

    def process(self, block: ArrayLike, direction: Target | None = None) -> Real:
        """Enhance the next (samples, channels) of the stream, and return as many samples.

        `direction` is (azimuth, elevation), or a `Track` timed from the start of the stream; by
        default the last one given. Samples that are not finite count as 0, with a warning.
        """
        block = as_block(block)
        if direction is not None:
            self._steering.aim(direction)
        waiting = np.concatenate([self._waiting, self._advance(block)])
        output, self._waiting = waiting[: len(block)], waiting[len(block) :]
        return (output[:, 0] if self._mono else output).astype(block.dtype, copy=False)

    @property
    def models(self) -> xr.DataArray:
        """The model chosen in each (time, freq) bin during the last `process`, with its labels."""
        chosen = np.concatenate([np.empty((0, self.hop + 1), np.int32), *self._chosen])
        first, rate = self._frames - len(chosen), self._dictionary.sample_rate
        coords = frame_coords(first, len(chosen), self.hop, rate)
        bins = xr.DataArray(chosen, dims=("time", "freq"), coords=coords)
        return self._dictionary.models.isel(model=bins).drop_vars("model")

    def _advance(self, block: Real) -> Real:
        """Take a block, and return all the (samples, output) that are ready, without delay."""
        if (columns := self._columns.get(block.shape[1])) is None:
            columns = np.array(self._dictionary._wiring.columns(block.shape))
            self._columns[block.shape[1]] = columns
        if self._passing:  # around the STFT, which would round
            return np.nan_to_num(block[:, columns[self._reference]], posinf=0, neginf=0)
        self._chosen, parts = [], [self._waiting[:0]]
        for frames in self._beamformed(block, columns):
            if len(frames.model):
                if (samples := self._adder.add(self._postfilter(frames))) is None:
                    raise self._postfilter.breach("are not finite")
                self._chosen.append(frames.model)
                parts.append(samples)
        if self._framer.unusable and not self._warned:
            self._warned = True
            warn("The stream holds samples that are not finite. They are taken as 0.")
        return np.concatenate(parts, dtype=block.dtype)

    def _beamformed(self, block: Real, columns: Integer) -> Iterator[Frames]:
        """Each piece's frames, in order. Beamforming keeps no state, so threads can work ahead."""
        size = _PIECE * self.hop
        pieces = (self._cut(block[i : i + size], columns) for i in range(0, len(block), size))
        return map_ahead(self._beamform, pieces, self._threads if len(block) > size else 1)

    def _cut(self, piece: Real, columns: Integer) -> tuple[Real, list[Run]]:
        frames = self._framer.push(piece, columns)
        runs = self._steering.runs(self._frames, len(frames))
        self._frames += len(frames)
        return frames, runs

    def _beamform(self, piece: tuple[Real, list[Run]]) -> Frames:
        (frames, runs), solver = piece, self._dictionary._solver
        return select(scipy.fft.rfft(frames), runs, solver, self._models, self._reference)
