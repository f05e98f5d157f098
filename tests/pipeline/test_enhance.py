import numpy as np
import pytest
import soundfile
from support import decibels, glasses, noise, score_easycom

import sshybrid


def test_pass_through_is_exact():
    signal = noise(1234)
    np.testing.assert_array_equal(
        sshybrid.enhance(signal, 10_000, glasses(), method="pass"), signal[:, 1]
    )


@pytest.mark.parametrize("level", [1e-8, 1e-3, 32768])
def test_the_output_scales_with_the_input(level):
    usual, scaled = (sshybrid.enhance(k * noise(2000), 10_000, glasses()) for k in (1, level))
    assert decibels(scaled / level - usual, usual) < -45


def test_integers_keep_their_scale():
    counts = (noise(2000) * 30_000).astype(np.int16)
    outputs = [sshybrid.enhance(x, 10_000, glasses()) for x in (counts, counts.astype(float))]
    np.testing.assert_array_equal(*outputs)


def test_silence_stays_silent():
    assert not sshybrid.enhance(np.zeros((9000, 6)), 10_000, glasses()).any()


@pytest.mark.parametrize("rate", [10_000, 8000, 44_100])
@pytest.mark.parametrize("samples", [1, 7, 159, 4411])
def test_the_output_is_as_long_as_the_input(samples, rate):
    output = sshybrid.enhance(noise(samples), rate, glasses())
    assert output.shape == (samples,)
    assert np.isfinite(output).all()


def test_resampling_there_and_back_keeps_the_alignment():
    time = np.arange(22_050) / 44_100
    tone = np.sin(2 * np.pi * 3000 * time**2) * np.hanning(len(time))
    output = sshybrid.enhance(np.tile(tone[:, None], 6), 44_100, glasses(), method="pass")
    assert decibels(output - tone, tone) < -60


def test_microphones_are_found_among_other_channels():
    whole, array = noise(900), sshybrid.load_array("respeaker4")
    dictionary = sshybrid.build_dictionary(array.atf(8000))
    outputs = [
        sshybrid.enhance(signal, 8000, dictionary, mics=[1, 3, 4])
        for signal in (whole, whole[:, 1:5], whole[:, [1, 3, 4]])
    ]
    np.testing.assert_array_equal(outputs[1:], [outputs[0]] * 2)


def test_one_microphone_passes_through():
    output = sshybrid.enhance(noise(900), 10_000, glasses(), mics=[3])
    np.testing.assert_allclose(output, noise(900)[:, 2], atol=1e-6)


@pytest.mark.parametrize(
    ("signal", "options", "message"),
    [
        (noise(900, 4), {}, "4 channels, but the array has 6"),
        (noise(900, 8), {}, "8 channels"),
        (noise(900)[:, 0], {}, "1 channel,"),
        (noise(900).T, {}, "transposed"),
        (noise(50).T, {}, "transposed"),
        (noise(900) * [1, 1, np.nan, 1, 1, 1], {}, "NaN.*channel 3"),
        (noise(0), {}, "empty"),
        (noise(900) * 1j, {}, "floats or signed integers"),
        ("in.wav", {}, "soundfile.read"),
        (noise(900), {"direction": (0, 100)}, "elevation of 100"),
        (noise(900), {"direction": (1, 2, 3)}, "azimuth, elevation"),
        (noise(900), {"direction": "left"}, "azimuth, elevation"),
        (noise(900), {"method": "hybird"}, "Did you mean 'hybrid'"),
        (noise(900), {"postfilter": "pcaa"}, "Did you mean 'pca'"),
        (noise(900), {"postfilter": {"pca": {"time_const": 1}}}, "Did you mean 'time_constant'"),
        (noise(900), {"reference": 0}, "numbered from 1"),
        (noise(900), {"reference": 5, "mics": [1, 2]}, "choose from 1, 2"),
        (noise(900), {"mics": [1, 1]}, "twice"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_explained(signal, options, message):
    with pytest.raises(sshybrid.InputError, match=message):
        sshybrid.enhance(signal, 10_000, glasses(), **options)


def test_a_track_that_ends_early_is_warned_of():
    with pytest.warns(sshybrid.SSHybridWarning, match="does not cover"):
        sshybrid.enhance(noise(20_000), 10_000, glasses(), direction=sshybrid.Track([0, 0.1], 0))


def test_the_real_recording(real_data):
    signal, rate = soundfile.read(real_data / "easycom" / "array.wav")
    track = sshybrid.load_track(real_data / "easycom" / "ht.json", target_id=4)
    iso, ssh = (
        score_easycom(
            real_data, sshybrid.enhance(signal, rate, glasses(), direction=track, method=m), rate
        )
        for m in ("iso", "ssh")
    )
    assert ssh["stoi"] >= 0.71
    assert ssh["contrast"] >= max(9.5, iso["contrast"] + 3)
