"""Enhance a whole signal in memory."""

from collections.abc import Sequence
from typing import Any, Literal, overload

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from sshybrid.acoustics.array import Array
from sshybrid.acoustics.files import load_array
from sshybrid.base.aliases import FilePath, Real
from sshybrid.base.threads import thread_count
from sshybrid.dictionary.build import build_dictionary
from sshybrid.dictionary.dictionary import Dictionary
from sshybrid.engine.postfilter import PostfilterChoice, check_method, find_postfilter
from sshybrid.engine.steering import Target
from sshybrid.microphones.health import healthy_mics
from sshybrid.pipeline.driver import enhanced_blocks, enhancer_for
from sshybrid.spectra.framing import check_rate
from sshybrid.spectra.signals import as_signal
from sshybrid.talkers.locate import find_sources


@overload
def enhance(
    signal: ArrayLike,
    sample_rate: int,
    array: Array | Dictionary | FilePath,
    *,
    return_models: Literal[True],
    **options: Any,
) -> tuple[Real, xr.DataArray]: ...


@overload
def enhance(
    signal: ArrayLike, sample_rate: int, array: Array | Dictionary | FilePath, **options: Any
) -> Real: ...


def enhance(  # type: ignore[misc]
    signal: ArrayLike,
    sample_rate: int,
    array: Array | Dictionary | FilePath,
    *,
    direction: Target | Literal["auto"] = (0, 0),
    method: str = "ssh",
    postfilter: PostfilterChoice = "pca",
    reference: int | Sequence[int] | None = None,
    mics: Sequence[int] | None = None,
    check_mics: bool = True,
    threads: int | None = None,
    return_models: bool = False,
) -> Real | tuple[Real, xr.DataArray]:
    """Pull the target out of a signal. The result has its rate and length, and is aligned with it.

    Parameters
    ----------
    signal : (samples, channels)
    sample_rate
        In hertz.
    array
        An `Array`, or what `load_array` takes, to work at the signal's rate. Or a `Dictionary`,
        which saves building one; the signal is resampled to its rate and back.
    direction
        (azimuth, elevation), a `Track`, or "auto" to `locate` the most prominent talker.
    method, postfilter, reference, mics
        As for `Enhancer`.
    check_mics
        Warn of faulty microphones, and leave out those that are bad throughout.
    threads
        Cores to use; by default up to four. The result does not depend on it.
    return_models
        Also return which model each bin chose, as `Enhancer.models`.

    Returns
    -------
    (samples,), or (samples, output) if `reference` is a list
    """
    samples, rate = as_signal(signal), check_rate(sample_rate)
    check_method(method)
    find_postfilter(postfilter)
    source = array if isinstance(array, Dictionary) else load_array(array)
    source = source if mics is None else source.subset(mics)
    wiring = source._wiring
    columns, working = wiring.columns(samples.shape), list(wiring.mics)
    if check_mics and method != "pass":
        working = healthy_mics([samples], rate, columns, working, thread_count(threads))
    if isinstance(direction, str) and direction == "auto":
        [direction] = find_sources(samples, rate, source, working, 1)
    if isinstance(source, Array):
        source = build_dictionary(
            source.atf(rate), fields=[] if method in ("iso", "pass") else None
        )
    options: dict[str, Any] = {"method": method, "postfilter": postfilter, "threads": threads}
    enhancer = enhancer_for(source, working, reference, direction, len(samples) / rate, **options)

    parts, models = [], []
    for part in enhanced_blocks(enhancer, [samples], rate):
        parts.append(part)
        if return_models:
            models.append(enhancer.models)
    speech = np.concatenate(parts, dtype=samples.dtype)
    speech = speech[:, 0] if reference is None or np.ndim(reference) == 0 else speech
    return (speech, xr.concat(models, "time").drop_duplicates("time")) if return_models else speech
