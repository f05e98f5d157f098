import sys

import mir_eval
import numpy as np
import pesq
import pystoi
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import noise

import sshybrid
from sshybrid.evaluation import fwsegsnr
from sshybrid.io.audio import read_audio
from sshybrid.simulation.sounds import SYNTHETIC_VOICES

RATE = 16_000
SPEECH, OTHER = (
    read_audio(SYNTHETIC_VOICES / f"synthetic_{v}-1.ogg")[0][:48_000, 0] for v in ("slt", "rms")
)
HISS = 0.2 * noise(48_000)[:, 0]


def score(name, reference, estimate, **options):
    return sshybrid.evaluate(reference, estimate, RATE, metrics=[name], **options)[name]


def test_perceptual_scores_are_the_libraries_own():
    scores = sshybrid.evaluate(SPEECH, SPEECH + HISS, RATE)
    assert scores["stoi"] == pytest.approx(pystoi.stoi(SPEECH, SPEECH + HISS, RATE))
    assert scores["estoi"] == pytest.approx(pystoi.stoi(SPEECH, SPEECH + HISS, RATE, True))
    assert scores["pesq"] == pytest.approx(pesq.pesq(RATE, SPEECH, SPEECH + HISS, "nb"))


@given(st.floats(0.1, 10), st.floats(0.01, 10))
def test_snr_and_si_sdr_of_orthogonal_tones(gain, error):
    a, b = np.sin(2 * np.pi * np.outer([5, 9], np.arange(1000)) / 1000)
    assert score("si_sdr", a, gain * a + error * b) == pytest.approx(
        20 * np.log10(gain / error), abs=1e-6
    )
    assert score("snr", a, gain * a + error * b) == pytest.approx(
        -10 * np.log10((gain - 1) ** 2 + error**2), abs=1e-6
    )


@pytest.mark.parametrize("gain", [0.999, 0.5, 30])
def test_a_gain_counts_in_the_raw_fwsegsnr_alone(gain):
    assert score("fwsegsnr_raw", SPEECH, gain * SPEECH) == pytest.approx(
        -20 * np.log10(abs(1 - gain))
    )
    assert score("fwsegsnr", SPEECH, gain * SPEECH) == 35


def test_fwsegsnr_agrees_with_its_definition_frame_by_frame():
    assert fwsegsnr._CENTRES[[0, 8, -1]] == pytest.approx([50, 617.37, 3597.63], abs=0.02)
    clean, heard, frames = SPEECH[8000:12_000], (SPEECH + HISS)[8000:12_000], []
    window = 0.5 - 0.5 * np.cos(2 * np.pi * np.arange(1, 481) / 481)
    for start in range(0, 4000 - 479, 120):
        x, y = (
            np.abs(np.fft.fft(s[start : start + 480] * window, 1024))[:512] for s in (clean, heard)
        )
        top = bottom = 0
        for centre, width in zip(fwsegsnr._CENTRES, fwsegsnr._WIDTHS, strict=True):
            band = (
                np.exp(-11 * ((np.arange(512) - centre // 15.625) / (width / 15.625)) ** 2)
                * 70
                / width
            )
            band *= band > 0.001484
            a, b = band @ x / x.sum(), band @ y / y.sum()
            top, bottom = top + a**0.2 * 10 * np.log10(a**2 / (a - b) ** 2), bottom + a**0.2
        frames.append(min(max(top / bottom, -10), 35))
    assert score("fwsegsnr", clean, heard) == pytest.approx(np.mean(frames))


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_bss_eval_agrees_with_mir_eval():
    estimate = np.convolve(SPEECH, [1, 0, 0.4])[:-2] + 0.3 * OTHER + HISS
    theirs = mir_eval.separation.bss_eval_sources(
        np.stack([SPEECH, OTHER]), np.stack([estimate, OTHER]), False
    )
    ours = sshybrid.evaluate(
        SPEECH, estimate, RATE, metrics=["sdr", "sir", "sar"], interferers=[OTHER]
    )
    np.testing.assert_allclose(list(ours.values()), [row[0] for row in theirs[:3]], atol=0.01)


@pytest.mark.parametrize("lag", [-83, 200])
def test_a_close_talk_reference_is_aligned_in_time_and_level(lag):
    padded = np.pad(SPEECH, 300)
    assert score("snr", -7 * np.roll(padded, lag)[:-50], padded, align=True) > 100


@pytest.mark.parametrize(
    ("reference", "estimate", "failing"),
    [
        (0 * SPEECH, SPEECH, "stoi estoi pesq fwsegsnr fwsegsnr_raw snr si_sdr sdr sir sar"),
        (SPEECH, 0 * SPEECH, "pesq si_sdr sdr sir sar"),
        (SPEECH[9000:9100], HISS[:100], "stoi estoi pesq fwsegsnr fwsegsnr_raw sdr sir sar"),
    ],
)
def test_what_cannot_be_computed_is_nan_with_a_reason(reference, estimate, failing):
    scores = sshybrid.evaluate(reference, estimate, RATE)
    assert [name for name, value in scores.items() if np.isnan(value)] == failing.split()
    assert list(scores.reasons) == failing.split()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "pesq", None)
    scores = sshybrid.evaluate(SPEECH, SPEECH, RATE, metrics=["pesq"])
    assert 'pip install ".[pesq]"' in scores.reasons["pesq"]


def test_pesq_survives_more_utterances_than_its_code_holds():
    bursts = np.tile(np.r_[SPEECH[8000:14_000], np.zeros(6000)], 70)
    assert score("pesq", bursts, bursts) > 4


def test_signals_that_do_not_match_are_explained():
    with pytest.raises(sshybrid.InputError, match="equally long"):
        score("snr", SPEECH, SPEECH[1:])
    with pytest.raises(sshybrid.InputError, match="one channel at a time"):
        score("snr", noise(900), noise(900))
