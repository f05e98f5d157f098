"""The paper's parametric dictionary, and any other made of named noise fields."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

import sshybrid


def parametric(
    atf: xr.DataArray,
    *,
    fields: Sequence[str] | Mapping[str, Mapping[str, Any]] = ("identity", "anisotropic"),
) -> list[xr.DataArray]:
    """The models of the named noise fields.

    Parameters
    ----------
    fields
        Names, or names mapped to their options.
    """
    if not isinstance(fields, Mapping):
        fields = {name: {} for name in ([fields] if isinstance(fields, str) else fields)}
    return [sshybrid.ncm_from_field(atf, name, **(given or {})) for name, given in fields.items()]
