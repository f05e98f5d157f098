"""Plain float64 versions of the paper's method, and signals with known answers."""

import functools

import numpy as np

import sshybrid


@functools.cache
def glasses(rate=10_000):
    """The paper's dictionary for the bundled glasses."""
    return sshybrid.build_dictionary(sshybrid.load_array("easycom").atf(rate))


def noise(samples, channels=6, seed=0):
    return 0.1 * np.random.default_rng(seed).standard_normal((samples, channels))


def plane_wave(source, positions, azimuth, elevation, rate):
    """A source as bare microphones hear it, by exact circular delays."""
    phi, theta = np.deg2rad([azimuth, elevation])
    towards = [np.cos(theta) * np.cos(phi), np.cos(theta) * np.sin(phi), np.sin(theta)]
    freqs = np.fft.rfftfreq(len(source), 1 / rate)[:, None]
    advance = np.exp(2j * np.pi * freqs * (np.asarray(positions) @ towards) / 343)
    return np.fft.irfft(np.fft.rfft(source)[:, None] * advance, len(source), axis=0)


def decibels(signal, other):
    return 10 * np.log10(np.sum(np.abs(signal) ** 2) / np.sum(np.abs(other) ** 2))


def paper_weights(ncm, h, reference, kappa, uncertainty):
    """Equations 3 to 5, for NCMs (model, freq, mic, mic2) and a response (freq, mic)."""
    identity = np.eye(h.shape[1])
    ncm = ncm * (1 + np.diag(uncertainty))
    eigenvalues = np.linalg.eigvalsh(ncm)
    epsilon = np.maximum((eigenvalues[..., -1] - kappa * eigenvalues[..., 0]) / (kappa - 1), 0)
    d = h / h[:, [reference]]
    top = np.einsum("mfqp,fp->mfq", np.linalg.inv(ncm + epsilon[..., None, None] * identity), d)
    return top / np.einsum("fq,mfq->mf", d.conj(), top)[..., None]


def paper_method(signal, weights, rate):
    """Equations 10 to 17, a frame at a time: each method's signal, and every beam's power."""
    hop = weights.shape[1] - 1
    window = np.sqrt(0.5 - 0.5 * np.cos(np.pi * np.arange(2 * hop) / hop))
    padded = np.pad(signal, ((hop, 2 * hop), (0, 0)))
    outputs = {name: np.zeros(len(padded)) for name in ("iso", "hybrid", "ssh")}
    alpha, covariance, powers = np.exp(-hop / rate / 0.08), None, []
    for start in range(0, len(padded) - 2 * hop + 1, hop):
        y = np.fft.rfft(window[:, None] * padded[start : start + 2 * hop], axis=0)
        beams = np.einsum("mfq,fq->mf", weights.conj(), y)
        powers.append(np.abs(beams) ** 2)
        z = np.stack([beams[powers[-1].argmin(axis=0), np.arange(hop + 1)], beams[0]])
        now = z @ z.conj().T
        covariance = now if covariance is None else alpha * covariance + (1 - alpha) * now
        u = np.linalg.eigh(covariance)[1][:, -1:]
        for name, spectrum in zip(outputs, (z[1], z[0], (u @ u.conj().T @ z)[0]), strict=True):
            outputs[name][start : start + 2 * hop] += window * np.fft.irfft(spectrum)
    return {name: x[hop : hop + len(signal)] for name, x in outputs.items()}, np.array(powers)


def score_easycom(folder, output, rate):
    """STOI, PESQ and contrast of an output for the real recording, by other libraries."""
    import pystoi
    import pytest
    import soundfile
    from scipy.signal import resample_poly

    pesq = pytest.importorskip("pesq")
    headset, headset_rate = soundfile.read(folder / "easycom" / "headset_target_ID_4.wav")
    clean = np.roll(resample_poly(headset, 10_000, headset_rate), -83)[23_000:]
    output = resample_poly(output, 10_000, rate)
    speech, pause = output[23_000:], output[11_000:20_000]
    return {
        "stoi": pystoi.stoi(clean, speech, 10_000),
        "pesq": pesq.pesq(16_000, resample_poly(clean, 8, 5), resample_poly(speech, 8, 5), "nb"),
        "contrast": 10 * np.log10(np.mean(speech**2) / np.mean(pause**2)),
    }
