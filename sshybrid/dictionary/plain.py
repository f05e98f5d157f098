"""A labelled array without xarray, which takes longer to import than a short file to enhance."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Plain:
    """The parts of a DataArray."""

    values: NDArray[Any]
    dims: tuple[str, ...]
    attrs: Mapping[str, Any]
    name: str | None = None
    coords: Mapping[str, Plain] = field(default_factory=dict)

    @classmethod
    def of(cls, array: xr.DataArray | Plain) -> Plain:
        """Take a DataArray apart. Nothing is copied."""
        if isinstance(array, Plain):
            return array
        coords = {
            str(name): cls(coord.values, tuple(map(str, coord.dims)), coord.attrs)
            for name, coord in array.coords.variables.items()
        }
        name = None if array.name is None else str(array.name)
        return cls(array.values, tuple(map(str, array.dims)), array.attrs, name, coords)

    def __getitem__(self, name: str) -> Plain:
        return self.coords[name]

    def take(self, dim: str, indices: list[int]) -> Plain:
        """Some of the entries along a dimension, with their labels."""
        if dim not in self.dims:
            return self
        coords = {name: coord.take(dim, indices) for name, coord in self.coords.items()}
        values = np.take(self.values, indices, self.dims.index(dim))
        return replace(self, values=values, coords=coords)

    @cached_property
    def labelled(self) -> xr.DataArray:
        """The DataArray, put together on first use."""
        import xarray as xr

        coords = {name: (c.dims, c.values, dict(c.attrs)) for name, c in self.coords.items()}
        return xr.DataArray(self.values, coords, self.dims, self.name, self.attrs)
