"""Ask plugins for noise models, check them, and make a Dictionary of them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from sshybrid import registry
from sshybrid.acoustics.array import check_condition, far_field
from sshybrid.base.aliases import Complex
from sshybrid.dictionary.covariance import (
    NCM_DIMS,
    check_atf,
    check_size,
    label_ncm,
    ncm_from_power,
)
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.dictionary.mvdr import regularise, unit_steering
from sshybrid.dictionary.packing import pack
from sshybrid.errors import InputError, PluginError, warn

if TYPE_CHECKING:
    import xarray as xr

Fields: TypeAlias = Sequence[str] | Mapping[str, Mapping[str, Any]]

_NOISE_GAIN_DB = 56  # from here on, simulated arrays lose 2 to 30 dB of a lone target
_TOLERANCE = 1e-5  # of the trace; admits matrices computed in float32


@dataclass(frozen=True)
class Builder:
    """A builder's name, and what it is told."""

    name: str = "parametric"
    options: Mapping[str, Any] = field(default_factory=dict)

    def with_fields(self, fields: Fields | None) -> Builder:
        """The same, with these noise fields if there are any."""
        return self if fields is None else Builder(self.name, {**self.options, "fields": fields})


def build_dictionary(
    atf: xr.DataArray,
    *,
    builder: str = "parametric",
    fields: Fields | None = None,
    max_condition: float | None = None,
    **options: Any,
) -> Dictionary:
    """Build a dictionary: by default the paper's 302 models.

    Parameters
    ----------
    atf
        From `Array.atf`.
    builder
        "parametric", "compact" (a few of those models, for speed), "kmeans" or a plugin's.
    fields
        For the parametric builder: names of noise fields, or names mapped to their options.
        The default is ``["identity", "anisotropic"]``. The isotropic model is always added.
    max_condition
        The greatest condition number of a model; by default the array's.
    options
        For the builder, such as `size` for "compact" and `noise` for "kmeans".
    """
    return build(atf, Builder(builder, options).with_fields(fields), max_condition)


def build(atf: xr.DataArray, builder: Builder, max_condition: float | None = None) -> Dictionary:
    """Put the isotropic model before a builder's, and label them all."""
    atf = check_atf(atf)
    _check_bins(atf)
    if "distance" in atf.attrs and "far" not in atf.coords:
        raise InputError(
            "This ATF is of a near talker, and lacks the far responses that noise fields are "
            "made of. Take it from Array.atf, not from a dictionary."
        )
    if atf.attrs["reference"] not in atf.mic.values:
        atf = atf.assign_attrs(reference=int(atf.mic[0]))
    limit = check_condition(atf.attrs["max_condition"] if max_condition is None else max_condition)
    steering, atf = atf.drop_vars("far", errors="ignore"), far_field(atf)
    groups = [ncm_from_power(atf, np.ones((1, atf.sizes["direction"])))]
    groups[0].coords["field"] = "model", ["isotropic"]
    entry = registry.lookup("builder", builder.name)
    groups += [
        group
        for group in models_from(entry, atf.assign_attrs(max_condition=limit), builder.options)
        if not np.all(group.field == "isotropic")
    ]
    models = _labels(groups, reserved={*atf.coords, *atf.dims, "time"})
    check_size(len(models), atf)
    packed = np.empty((len(models), *groups[0].shape[1:]))
    for model, ncm in enumerate(ncm for group in groups for ncm in group.values):
        packed[model] = pack(ncm)
    del groups, ncm  # room for the factors
    dictionary = Dictionary(steering, packed, models, limit)
    _check_loading(dictionary)
    return dictionary


def _check_loading(dictionary: Dictionary) -> None:
    """Warn if the Iso beam amplifies its own errors so much that post-filters mistake them."""
    if dictionary.max_condition < 10 ** (_NOISE_GAIN_DB / 10):  # which bounds the gain
        return
    ncm = regularise(dictionary.isotropic_ncm, dictionary.uncertainty, dictionary.max_condition)
    h = unit_steering(dictionary.responses[..., :: len(dictionary.vectors) // 50 + 1])
    solved = np.linalg.solve(ncm, h)
    gain = np.sum(np.abs(solved) ** 2, axis=1) / np.abs(np.sum(h.conj() * solved, axis=1)) ** 2
    if (decibels := 10 * np.log10(np.median(gain, axis=1).max())) > _NOISE_GAIN_DB:
        warn(
            f"With max_condition {dictionary.max_condition:g}, this array's beams amplify errors "
            f"by {decibels:.0f} dB, which may cancel the target. Use 1e5 or less, for more loading."
        )


def ncm_from_field(atf: xr.DataArray, name: str, /, **options: Any) -> xr.DataArray:
    """The checked covariances (model, freq, mic, mic2) of the noise field with this name."""
    groups = models_from(registry.lookup("noise field", name), far_field(check_atf(atf)), options)
    if len(groups) == 1:
        return groups[0]
    values = np.concatenate([group.values for group in groups])
    return label_ncm(values, atf).assign_coords(_labels(groups, set()).drop_vars("model").coords)


def models_from(
    entry: registry.Entry, atf: xr.DataArray, options: Mapping[str, Any]
) -> list[xr.DataArray]:
    """What a field or builder returns, as checked groups of (model, freq, mic, mic2)."""
    result = entry(atf, **options)
    with entry.blamed():
        parts = list(result) if isinstance(result, list | tuple | Iterator) else [result]
        return [_checked(part, atf, entry) for part in parts]


def _checked(result: Any, atf: xr.DataArray, entry: registry.Entry) -> xr.DataArray:
    import xarray as xr

    labels: dict[Any, Any] = {"field": entry.name}
    if isinstance(result, xr.DataArray):
        if set(result.dims) | {"model"} == set(NCM_DIMS):
            result = result.transpose(*NCM_DIMS, missing_dims="ignore")
        coords = result.coords.items()
        labels |= {k: v.values for k, v in coords if k != "model" and set(v.dims) <= {"model"}}
    values = np.asarray(result)
    shape = (atf.sizes["freq"], atf.sizes["mic"], atf.sizes["mic"])
    if values.shape[-3:] != shape or values.ndim > 4 or not values.size:
        raise PluginError(
            f"The {entry} returned the shape {values.shape}, but must return (freq, mic, mic2) "
            f"= {shape}, or many of those along a first dimension."
        )
    values = values.astype(complex, copy=False).reshape(-1, *shape)
    step = max(1, 2**17 // values[0].size)
    for start in range(0, len(values), step):
        if fault := _fault(values[start : start + step]):
            raise PluginError(
                f"The {entry} returned a covariance that is {fault}. "
                "Build it as a sum of outer products, as sshybrid.ncm_from_power does."
            )
    labels = {k: ("model", np.broadcast_to(v, len(values))) for k, v in labels.items()}
    return label_ncm(values, atf).assign_coords(labels)


def _fault(ncm: Complex) -> str | None:
    if not np.isfinite(ncm).all():
        return "not finite"
    slack = _TOLERANCE * np.abs(np.einsum("...qq", ncm))[..., None, None] + 1e-300
    if np.any(np.abs(ncm - ncm.conj().swapaxes(-1, -2)) > slack):
        return "not Hermitian"
    try:
        np.linalg.cholesky(ncm + slack * np.eye(ncm.shape[-1]))
    except np.linalg.LinAlgError:
        return "indefinite"
    return None


def _labels(groups: list[xr.DataArray], reserved: set[Any]) -> xr.DataArray:
    """All groups' model coordinates; a model that lacks one gets NaN, or "" for text."""
    import xarray as xr

    starts = np.cumsum([0, *map(len, groups)])
    columns: dict[str, Any] = {}
    for start, group in zip(starts, groups, strict=False):
        for name, coord in group.coords.items():
            if coord.dims == ("model",):
                key = f"model_{name}" if name in reserved else str(name)
                column = columns.setdefault(key, [None] * starts[-1])
                column[start : start + len(group)] = coord.values.tolist()
    numbers = np.arange(starts[-1])
    models = xr.DataArray(numbers, coords={"model": numbers}, name="model")
    for key, column in columns.items():
        if all(isinstance(value, int | float | None) for value in column):
            models.coords[key] = "model", np.array(column, float)
        else:
            models.coords[key] = "model", ["" if value is None else str(value) for value in column]
    return models


def _check_bins(atf: xr.DataArray) -> None:
    bins = np.linspace(0, atf.attrs["sample_rate"] / 2, atf.sizes["freq"])
    if len(bins) < 3 or not np.allclose(atf.freq, bins):
        raise InputError(
            "A dictionary needs every frequency of the STFT, from 0 to half the sample rate. "
            "For a narrower band, make the ATF at a lower rate."
        )
