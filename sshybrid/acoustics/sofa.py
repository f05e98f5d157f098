"""SOFA (AES69) files, read as HDF5 so that old and withdrawn convention versions open too."""

import datetime
import json
from typing import Any

import numpy as np

from sshybrid import __version__
from sshybrid.acoustics.impulse import ImpulseResponses
from sshybrid.acoustics.measured import Measured, check_shape
from sshybrid.acoustics.positions import check_positions
from sshybrid.acoustics.transfer import Receivers
from sshybrid.base import limits
from sshybrid.base.aliases import Complex, FilePath, Real
from sshybrid.errors import InputError
from sshybrid.geometry.directions import to_angles, to_vectors
from sshybrid.geometry.grids import equiangular_grid
from sshybrid.io.hdf5 import write_netcdf
from sshybrid.spectra.framing import check_rate

_SETTINGS = "SSHybridSettings"  # a global attribute, for what SOFA has no place for
SETTING_KEYS = ("reference", "uncertainty", "max_condition", "channels", "channel_count")


def read_sofa(file: Any) -> dict[str, Any]:
    """The arguments of `Array` that an open h5py file gives."""
    kind = _text(file, "DataType")
    if kind.startswith("FIR"):
        responses = _data(file["Data.IR"])
        rates = np.unique(read_values(file["Data.SamplingRate"]))
        if len(rates) != 1:
            raise InputError("Its measurements have different sample rates. Resample them to one.")
        rate = rates[0]
        delays = read_values(file["Data.Delay"]) if "Data.Delay" in file else np.zeros((1, 1))
        delays = delays.reshape(-1, delays.shape[1] if delays.ndim > 1 else delays.size)
    elif kind.startswith("TF"):
        spectra = _data(file["Data.Real"]) + 1j * _data(file["Data.Imag"])
        responses, rate, delays = _from_spectra(spectra, read_values(file["N"]).ravel())
    else:
        raise InputError(f"Its DataType is {kind!r}, not FIR or TF. Convert it to one of those.")

    sources = _sources(file, len(responses))
    keep = _one_radius(sources)
    delays = np.broadcast_to(delays, responses.shape[:2])
    directions = np.column_stack(to_angles(sources[keep]))
    settings = json.loads(_text(file, _SETTINGS) or "{}")
    return {
        "response": Measured(responses[keep], directions, rate, delays[keep]),
        "positions": _receivers(file, responses.shape[1]),
        "description": _text(file, "Title"),
        **{key: settings[key] for key in SETTING_KEYS if key in settings},
    }


def read_values(dataset: Any) -> Real:
    """An HDF5 dataset as floats, if it is of a sane size and has no holes."""
    size = 8 * int(np.prod(dataset.shape, dtype=object))
    limits.check_limit(f"The size of {dataset.name}", size, limits.RESPONSE_BYTES, "Is it damaged?")
    values = np.asarray(dataset[()], float)
    if not np.all(np.abs(values) < 1e30):  # netCDF fills what was never written with 1e37
        raise InputError(f"{dataset.name[1:]} has missing or infinite values. Export it again.")
    return values


def _text(holder: Any, name: str) -> str:
    value = holder.attrs.get(name, "")
    value = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    return value.strip() if isinstance(value, str) else ""


def _data(dataset: Any) -> Real:
    """(measurement, receiver, sample), from data that may have an axis for its one emitter."""
    shape = dataset.shape
    if len(shape) not in (3, 4) or (len(shape) == 4 and 1 not in shape[2:]):
        raise InputError(
            f"Its data have the shape {shape}, not (measurement, receiver, sample). "
            "Export it with one emitter, and one measurement for each direction."
        )
    check_shape(shape[0], shape[1], int(np.prod(shape[2:], dtype=object)))
    return read_values(dataset).reshape(*shape[:2], -1)


def _from_spectra(spectra: Complex, freqs: Real) -> tuple[Real, float, Real]:
    """Impulse responses with these spectra, their rate, and the delay that undoes their shift."""
    steps = np.diff(freqs)
    if len(freqs) != spectra.shape[-1] or len(freqs) < 2 or freqs[0] < 0 or steps.min() <= 0:
        raise InputError("Its frequencies, N, must rise and match the data. Export it again.")
    bins = np.linspace(0, freqs[-1], min(round(freqs[-1] / steps.min()), 4 * len(freqs) + 512) + 1)
    if len(bins) != len(freqs) or not np.allclose(bins, freqs):
        from scipy.interpolate import make_interp_spline

        check_shape(len(spectra), spectra.shape[1], 2 * len(bins))
        gain = make_interp_spline(freqs, np.abs(spectra), 1, axis=-1)(np.maximum(bins, freqs[0]))
        phase = make_interp_spline(freqs, np.unwrap(np.angle(spectra)), 1, axis=-1)(bins)
        spectra = gain * np.exp(1j * phase)
    # A real response has no phase at half its rate, so add a bin and keep all the measured ones.
    responses = np.fft.irfft(np.concatenate([spectra, spectra[..., -1:].real], axis=-1))
    # Sound that precedes time 0 has wrapped to the end. Turn the peak away from the seam.
    length = responses.shape[-1]
    peak = int((responses**2).sum(axis=(0, 1)).argmax())
    shift = length // 3 - (peak if peak < 2 * length // 3 else peak - length)
    return np.roll(responses, shift, axis=-1), length * bins[1], np.array([[-shift]], float)


def _points(file: Any, name: str, default: tuple[float, ...] = (), like: str = "") -> Real:
    """A position variable as Cartesian (n, xyz). ListenerUp is of the Type of ListenerView."""
    if name not in file and default:
        return np.array([default], float)
    values = read_values(file[name])
    values = values[..., 0] if values.ndim == 3 else values.reshape(-1, 3)
    described = file[like] if like in file and "Type" not in file[name].attrs else file[name]
    kind, units = _text(described, "Type").lower(), _text(described, "Units").lower()
    if kind == "cartesian" or (not kind and "deg" not in units):
        return values
    if kind not in ("spherical", ""):
        raise InputError(f"{name} is of the Type {kind!r}. Export it as spherical or cartesian.")
    angles = np.rad2deg(values[:, :2]) if units.startswith("rad") else values[:, :2]
    return to_vectors(*angles.T) * np.where(values[:, 2:] > 0, values[:, 2:], 1)


def _sources(file: Any, count: int) -> Real:
    """The sources (measurement, xyz) in the listener's own axes, for either may have moved."""
    offset = _points(file, "SourcePosition") - _points(file, "ListenerPosition", (0, 0, 0))
    view = _points(file, "ListenerView", (1, 0, 0))
    left = np.cross(_points(file, "ListenerUp", (0, 0, 1), like="ListenerView"), view)
    axes = np.stack(np.broadcast_arrays(view, left, np.cross(view, left)), axis=1)
    lengths = np.linalg.norm(axes, axis=-1, keepdims=True)
    if not (lengths.all() and offset.any(axis=1).all()):
        raise InputError("A source or ListenerView has no direction. Correct its positions.")
    sources = np.broadcast_to((axes / lengths @ offset[..., None])[..., 0], (count, 3))
    if count > 1 and not np.ptp(sources, axis=0).any():
        raise InputError("All its measurements are of one direction. Check SourcePosition.")
    return sources


def _one_radius(sources: Real) -> Any:
    """All sources, unless directions repeat: then the farthest shell that is well covered."""
    radius = np.linalg.norm(sources, axis=1)
    distinct = len(np.unique((sources / radius[:, None]).round(4) + 0.0, axis=0))
    ordered = np.sort(radius)
    shell = np.searchsorted(ordered[1:][ordered[1:] > 1.05 * ordered[:-1]], radius, side="right")
    sizes = np.bincount(shell)
    if distinct > 0.9 * len(sources):
        return slice(None)
    return shell == np.flatnonzero(sizes >= sizes.max() / 2)[-1]


def _receivers(file: Any, mics: int) -> Real | None:
    """Only plots use these, and many files leave them at 0, so bad ones are passed over."""
    try:
        positions = check_positions(_points(file, "ReceiverPosition"))
    except (ValueError, KeyError):
        return None
    return positions if len(positions) == mics else None


def write_sofa(
    array: Receivers, path: FilePath, sample_rate: int | None, title: str, settings: str
) -> None:
    """Write an array's impulse responses in the GeneralFIR convention."""
    import xarray as xr

    measured, mics = array.response, len(array.mics)
    if isinstance(measured, Measured) and sample_rate in (None, measured.sample_rate):
        rows = np.subtract(array.mics, 1)
        responses, delays = measured.impulse_responses[:, rows], measured.delays[:, rows]
        grid, rate, delays = measured.directions, measured.sample_rate, delays - delays.min()
    else:
        grid = measured.directions if isinstance(measured, Measured) else equiangular_grid()
        rate = check_rate(sample_rate or 48_000)
        responses = ImpulseResponses(array, rate)(to_vectors(*grid.T)).swapaxes(1, 2).astype(float)
        delays = np.zeros((len(grid), mics))
    cartesian = {"Type": "cartesian", "Units": "metre"}
    spherical = {"Type": "spherical", "Units": "degree, degree, metre"}
    receivers = np.zeros((mics, 3)) if array.positions is None else array.positions
    sources = np.column_stack([grid[:, 0] % 360, grid[:, 1], np.full(len(grid), 10.0)])
    variables = {
        "ListenerPosition": (("I", "C"), np.zeros((1, 3)), cartesian),
        "ReceiverPosition": (("R", "C", "I"), receivers[..., None], cartesian),
        "SourcePosition": (("M", "C"), sources, spherical),
        "EmitterPosition": (("E", "C", "I"), np.zeros((1, 3, 1)), cartesian),
        "Data.IR": (("M", "R", "N"), responses),
        "Data.SamplingRate": ("I", [float(rate)], {"Units": "hertz"}),
        "Data.Delay": (("M", "R"), delays),
    }
    dataset = xr.Dataset(variables, attrs=_header(title, settings))
    write_netcdf(path, dataset, {name: {"_FillValue": None} for name in variables})


def _header(title: str, settings: str) -> dict[str, str]:
    now = datetime.datetime.now().strftime("%Y-%m-%d %H:%M:%S")
    return {
        "Conventions": "SOFA",
        "Version": "2.1",
        "SOFAConventions": "GeneralFIR",
        "SOFAConventionsVersion": "1.0",
        "APIName": "sshybrid",
        "APIVersion": __version__,
        "DataType": "FIR",
        "RoomType": "free field",
        "Title": title,
        "DateCreated": now,
        "DateModified": now,
        "License": "No license provided, ask the author for permission",
        **dict.fromkeys(("AuthorContact", "Organization", "Comment"), ""),
        _SETTINGS: settings,
    }
