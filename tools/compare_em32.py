"""Compare the modelled em32 with a measured one.

    python tools/compare_em32.py EM32_Directivity.sofa SPEECH_FOLDER

That file, measured at IEM Graz, is in the source package of pyroomacoustics 0.8.2.
"""

import sys

import numpy as np

import sshybrid

BANDS = (200, 500), (500, 2000), (2000, 5000), (5000, 8000)
SCENES = 3


def compare_responses(model: sshybrid.Array, measured: sshybrid.Array) -> None:
    """Print how much of each measured response the model misses, whatever their common factor."""
    truth = measured.atf(16_000)
    h, g = truth.values, model.atf(16_000, directions=np.c_[truth.azimuth, truth.elevation]).values
    h, g = (x / np.linalg.norm(x, axis=1, keepdims=True) for x in (h, g))
    for low, high in BANDS:
        band = (truth.freq.values >= low) & (truth.freq.values < high)
        missed = 1 - np.abs(np.sum(g[band].conj() * h[band], axis=1)) ** 2
        match = np.abs(np.einsum("fmd,fme->fde", h[band].conj(), g[band])) ** 2
        same = np.mean(match.sum(axis=0).argmax(axis=1) == np.arange(h.shape[2]))
        print(
            f"{low} to {high} Hz: error {10 * np.log10(missed.mean()):.1f} dB; "
            f"{same:.0%} of directions match their own best"
        )
    gains = 10 * np.log10(np.mean(np.abs(h[8:32]) ** 2, axis=(0, 2)) * h.shape[1])
    print(f"The capsules' gains are off by {gains.min():.1f} to {gains.max():.1f} dB.")


def compare_outputs(model: sshybrid.Array, measured: sshybrid.Array, speech: str) -> None:
    """Print the scores of scenes that the measured array hears, with beams from each."""
    methods: dict[str, dict[str, object]] = {"pass": {"method": "pass"}, "measured": {}}
    methods["model"] = {"dictionary": sshybrid.build_dictionary(model.atf(10_000))}
    results = sshybrid.compare(
        "cocktail_party",
        measured,
        methods=methods,
        scenes=SCENES,
        speech=speech,
        metrics=["stoi", "si_sdr"],
        jobs=1,
    )
    print(results.mean("scene").to_dataframe().round(3))


if __name__ == "__main__":
    arrays = sshybrid.load_array("em32"), sshybrid.load_array(sys.argv[1])
    compare_responses(*arrays)
    compare_outputs(*arrays, sys.argv[2])
