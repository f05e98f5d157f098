"""The paper's parametric dictionary, and any other made of named noise fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import sshybrid

if TYPE_CHECKING:
    import xarray as xr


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
