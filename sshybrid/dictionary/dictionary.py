"""The Dictionary: noise models, and the MVDR beams that they give."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sshybrid.acoustics.array import check_condition
from sshybrid.acoustics.channels import Wiring, mic_indices
from sshybrid.base import limits
from sshybrid.base.aliases import Complex, FilePath, Integer, Real
from sshybrid.dictionary import netcdf
from sshybrid.dictionary.beams import BeamSolver
from sshybrid.dictionary.covariance import check_atf, label_ncm
from sshybrid.dictionary.mvdr import mvdr_weights, regularise, unit_steering
from sshybrid.dictionary.packing import pack, unpack
from sshybrid.geometry.directions import as_directions, nearest, to_vectors


class Dictionary:
    """MVDR beamformers for many noise fields, steerable to any direction of an ATF.

    Get one from `build_dictionary` or `load_dictionary`. Threads may share it.

    Attributes
    ----------
    atf : (freq, mic, direction)
        The responses that it steers with.
    models : (model,)
        The models' numbers, labelled with `field` and their parameters. Model 0 is isotropic.
    max_condition
        The limit on each model's condition number.
    """

    def __init__(
        self, atf: xr.DataArray, packed: Real, models: xr.DataArray, max_condition: float
    ) -> None:
        self.atf = atf
        self.models = models
        self.max_condition = check_condition(max_condition)
        self._packed = packed  # (model, freq, mic, mic2)
        self._solver = BeamSolver(atf.values, len(models), self._regularised())

    def __repr__(self) -> str:
        names, counts = np.unique(self.models.field.values, return_counts=True)
        fields = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
        freqs, mics, directions = self.atf.shape
        return (
            f"<Dictionary for {self.atf.attrs['array']!r} at {self.sample_rate} Hz: "
            f"{len(self.models)} models ({fields}), {freqs} frequencies, {mics} microphones, "
            f"{directions} directions>"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Copies, as sent to other processes, start with an empty cache."""
        return Dictionary, (self.atf, self._packed, self.models, self.max_condition)

    @property
    def sample_rate(self) -> int:
        """The rate that it works at, in hertz."""
        return int(self.atf.attrs["sample_rate"])

    @property
    def cache_bytes(self) -> int:
        """The most memory that solved directions may take: 128 MiB, unless you set it."""
        return self._solver.cache_bytes

    @cache_bytes.setter
    def cache_bytes(self, size: int) -> None:
        self._solver.cache_bytes = int(size)

    @property
    def ncm(self) -> xr.DataArray:
        """The noise covariances (model, freq, mic, mic2), before diagonal loading."""
        return label_ncm(unpack(self._packed), self.atf).assign_coords(self.models.coords)

    def weights(
        self, directions: ArrayLike | None = None, *, reference: int | None = None
    ) -> xr.DataArray:
        """The MVDR weights w, as (model, freq, mic, direction). A beam's output is wᴴy.

        Parameters
        ----------
        directions
            (azimuth, elevation) pairs, each moved to the ATF's nearest; by default all.
        reference
            The microphone at which the target is reproduced; by default the array's.
        """
        atf = (
            self.atf
            if directions is None
            else self.atf[..., nearest_directions(self.atf, directions)]
        )
        limits.check_limit(
            "The size of these weights in bytes",
            16 * len(self.models) * atf.size,
            limits.DICTIONARY_BYTES,
            "Ask for fewer directions at a time.",
        )
        reference = atf.attrs["reference"] if reference is None else reference
        [index] = mic_indices([reference], Wiring.of(self.atf).mics, "reference microphone")
        steering = unit_steering(atf.values)
        weights = np.empty((len(self.models), *atf.shape), complex)
        for f, ncm in enumerate(self._regularised()):
            weights[:, f] = mvdr_weights(ncm, steering[f], index)
        coords = {**self.models.coords, **atf.coords}
        return xr.DataArray(weights, dims=("model", *atf.dims), coords=coords, name="weights")

    def prepare(self, directions: ArrayLike) -> None:
        """Solve these directions now, as far as `cache_bytes` allows, to spare a live stream."""
        for index in nearest_directions(self.atf, directions):
            self._solver.beams(int(index))

    def subset(self, mics: Sequence[int]) -> Dictionary:
        """The dictionary of just these microphones, which keep their numbers.

        If the reference is left out, the first of `mics` takes its place.
        """
        keep = mic_indices(mics, Wiring.of(self.atf).mics)
        atf = self.atf.isel(mic=keep)
        if atf.attrs["reference"] not in atf.mic.values:
            atf = atf.assign_attrs(reference=int(atf.mic[0]))
        packed = np.stack([pack(unpack(ncm)[:, keep][..., keep]) for ncm in self._packed])
        return Dictionary(atf, packed, self.models, self.max_condition)

    def save(self, path: FilePath) -> None:
        """Write a netCDF file that `load_dictionary` reads."""
        netcdf.write(path, self.atf, self._packed, self.models, self.max_condition)

    def _regularised(self) -> Iterator[Complex]:
        """All models' loaded NCMs, one frequency at a time to bound the memory."""
        uncertainty = self.atf.uncertainty.values
        for packed in self._packed.swapaxes(0, 1):
            yield regularise(unpack(packed), uncertainty, self.max_condition)


def solver_of(dictionary: Dictionary) -> BeamSolver:
    """The beams that the engine selects from."""
    return dictionary._solver


def of_models(dictionary: Dictionary, models: list[int]) -> Dictionary:
    """The dictionary of just these models."""
    packed, labels = dictionary._packed[models], dictionary.models[models]
    return Dictionary(dictionary.atf, packed, labels, dictionary.max_condition)


def grid_of(atf: xr.DataArray) -> Real:
    """An ATF's directions as unit vectors (direction, xyz)."""
    return to_vectors(atf.azimuth.values, atf.elevation.values)


def nearest_directions(atf: xr.DataArray, directions: ArrayLike) -> Integer:
    """For each (azimuth, elevation), the index of the ATF's nearest."""
    return nearest(grid_of(atf), to_vectors(*as_directions(directions).T))


def load_dictionary(path: FilePath) -> Dictionary:
    """Read a file that `Dictionary.save` wrote."""
    atf, packed, models, max_condition = netcdf.read(path)
    return Dictionary(check_atf(atf), packed, models, max_condition)
