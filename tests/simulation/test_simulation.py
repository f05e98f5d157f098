import numpy as np
import pyroomacoustics as pra
import pytest
import soundfile
from scipy.signal import butter, sosfiltfilt
from support import decibels, noise

import sshybrid
from sshybrid.acoustics.impulse import ImpulseResponses
from sshybrid.geometry.directions import to_vectors
from sshybrid.simulation.render import Renderer
from sshybrid.simulation.room import build_room

SQUARE = sshybrid.load_array("respeaker4")
QUICK = {"duration": 2.5, "noise": {"loudspeakers": 2}}


def party(array="easycom", **options):
    return sshybrid.simulate("cocktail_party", array, **QUICK | options)


def test_the_early_response_matches_pyroomacoustics():
    size, rate, source, centre = (
        (7, 6, 3),
        16_000,
        np.array([4.1, 3.7, 1.4]),
        np.array([3, 2.8, 1.2]),
    )
    theirs = pra.ShoeBox(size, fs=rate, materials=pra.Material(0.25), max_order=12)
    theirs.add_source(source).add_microphone_array((centre + SQUARE.positions).T)
    theirs.compute_rir()
    expected = np.stack([rir[0][40:1040] for rir in theirs.rir], axis=1)

    renderer, click = Renderer(ImpulseResponses(SQUARE, rate), np.zeros(1000)), np.eye(1, 1000)[0]
    images = build_room(size, 0.5).images(source, centre, 0.25)
    ours = renderer.direct(click, source - centre)
    ours += renderer.reflected(click, images, np.random.default_rng(0))
    band = butter(4, (100, 4000), "band", fs=rate, output="sos")
    ours, expected = (sosfiltfilt(band, x, axis=0)[:900] for x in (ours, expected))
    assert decibels(ours - expected, expected) < -20


@pytest.mark.parametrize(
    ("size", "rt60"), [((7, 6, 3), 0.645), ((4, 3.5, 2.5), 0.25), ((12, 9, 4), 1.0)]
)
def test_the_rt60_is_what_was_asked_for_by_pyroomacoustics_measure(tmp_path, size, rt60):
    click = np.zeros(32_000)
    click[[400, 402, -3, -1]] = (
        1,
        -1,
        0.01,
        -0.01,
    )  # the last spares the silence from trimming
    soundfile.write(tmp_path / "click.wav", click, 16_000, "FLOAT")
    scene = sshybrid.simulate(
        {"room": {"size": size, "rt60": rt60}, "duration": 1.8}, SQUARE, speech=tmp_path
    )
    measured = pra.experimental.measure_rt60(scene.mixture[:, 0], 16_000, decay_db=30)
    assert measured == pytest.approx(rt60, rel=0.1)
    assert scene.rt60 == pytest.approx(measured, rel=0.05)


def test_a_scene_is_the_sum_of_its_parts():
    scene = party(talkers=3, noise={"loudspeakers": 0, "sensor_snr_db": None})
    assert (scene.mixture.shape, scene.talkers) == ((25_000, 6), 3)
    parts = scene.target + scene.reverberation + sum(scene.interferers)
    np.testing.assert_allclose(scene.mixture, parts, atol=1e-6)
    assert np.abs(scene.target[:19_900]).max() < 1e-6 < scene.reference[20_000:].std()


def test_the_noise_is_at_its_level_from_the_first_sample():
    scene = party(
        talkers=1,
        noise={
            "loudspeakers": 2,
            "snr_db": 7,
            "voices": 0,
            "clatter_db": None,
            "steady_db": 0,
            "sensor_snr_db": None,
        },
    )
    ambient = scene.at_reference(scene.noise - scene.reverberation)
    assert 20 * np.log10(scene.reference[20_000:].std() / ambient.std()) == pytest.approx(
        7, abs=0.1
    )
    assert ambient[:300].std() == pytest.approx(ambient.std(), rel=0.25)


def test_a_seed_repeats_and_another_differs():
    first, again, other = (party(seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.mixture, again.mixture)
    assert first.info["positions"]["talkers"] != other.info["positions"]["talkers"]
    assert np.ptp(first.track.azimuth) > 3


def test_after_a_turn_all_sound_is_as_for_a_head_that_always_faced_that_way():
    fixed = {"talkers": {"positions": [[4, 3.5, 1.2]], "count": 1, "onset": 0}}
    fixed["noise"] = {"loudspeakers": 2, "sensor_snr_db": None}
    turned, always = (party(wearer={"yaw": [[0.5, a], [1, 60]]}, **fixed) for a in (0, 60))
    for name in ("target", "reverberation"):
        before, after = (
            [getattr(s, name)[part] for s in (turned, always)]
            for part in (np.s_[:5000], np.s_[10_000:])
        )
        gain = after[0].std() / after[1].std()
        assert decibels(after[0] - gain * after[1], after[0]) < -60
        assert decibels(before[0] - gain * before[1], before[0]) > -10
    ambient = [(s.noise - s.reverberation)[10_000:].ravel() for s in (turned, always)]
    assert np.corrcoef(ambient)[0, 1] > 0.9999
    assert turned.track.azimuth[0] - turned.track.azimuth[-1] == pytest.approx(60)


def test_turning_makes_no_clicks(tmp_path):
    soundfile.write(
        tmp_path / "tone.wav", np.sin(2 * np.pi * 0.05 * np.arange(40_000)), 10_000, "FLOAT"
    )
    quiet = {"loudspeakers": 0, "sensor_snr_db": None}
    scene = party(
        speech=tmp_path,
        talkers={"count": 1, "onset": 0},
        noise=quiet,
        wearer={"yaw": [[0, 0], [2.5, 250]]},
    )
    spectrum = np.abs(np.fft.rfft(scene.mixture[10_000:20_000, 0] * np.hanning(10_000)))
    assert decibels(spectrum[1000:], spectrum) < -70


def test_a_talker_is_not_snapped_to_a_grid():
    seat = np.array([3.5, 3, 1.2]) + 2 * to_vectors(32.9, 4.4)
    scene = sshybrid.simulate(
        "anechoic", SQUARE, duration=1, talkers={"positions": [seat.tolist()], "count": 1}
    )
    spectra = np.fft.rfft(scene.target * np.hanning(16_000)[:, None], axis=0)[200:3000]
    phase, omega = np.angle(spectra[:, 3] * spectra[:, 1].conj()), 2 * np.pi * np.arange(200, 3000)
    assert np.median(phase / omega) * 343 == pytest.approx(
        0.064 * to_vectors(32.9, 4.4)[1], rel=0.005
    )


def test_errors_change_only_what_they_name():
    exact, steered, scaled, moved = (
        party(errors=errors)
        for errors in ({}, {"direction_degrees": 10}, {"gain_db": 2}, {"position_mm": 3})
    )
    np.testing.assert_array_equal(steered.mixture, exact.mixture)
    cosine = np.vecdot(*(to_vectors(s.track.azimuth, s.track.elevation) for s in (exact, steered)))
    np.testing.assert_allclose(cosine, np.cos(np.deg2rad(10)))
    gains = scaled.target.std(axis=0) / exact.target.std(axis=0)
    assert np.ptp(gains) > 0.1
    np.testing.assert_allclose(scaled.target, gains * exact.target, atol=1e-6)
    assert -45 < decibels(moved.target - exact.target, exact.target) < -10


@pytest.mark.parametrize(
    ("name", "array"), [("anechoic", "easycom"), ("meeting", "uma8"), ("cocktail_party", "em32")]
)
def test_every_bundled_scene_is_improved_by_the_iso_beam(name, array):
    scene = sshybrid.simulate(name, array, duration=3, talkers=2)
    output = sshybrid.enhance(
        scene.mixture, scene.sample_rate, array, direction=scene.track, method="iso"
    )
    assert decibels(output - scene.reference, scene.at_reference(scene.noise)) < -2


def test_speech_may_be_any_audio(tmp_path):
    (tmp_path / "deep").mkdir()
    soundfile.write(tmp_path / "deep" / "a.flac", noise(9000, 2), 44_100)
    assert party(speech=tmp_path, talkers=2).info["speech"] == ["a.flac"] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"talkers": {"positions": [[9, 1, 1]], "count": 1}}, "Talker 1 .* outside the room"),
        ({"wearer": {"position": [3, 3, 4]}}, "wearer .* outside the room"),
        ({"room": {"rt60": 0.02}}, "impossible.*Choose from 0.13"),
        ({"room": {"rt60": 30}}, "impossible"),
        ({"room": {"rt6": 1}}, "Did you mean 'rt60'"),
        ({"talkers": 30}, "do not fit"),
        ({"talkers": 0}, "1 or more"),
        ({"duration": 1}, "target starts at 2 s"),
        ({"duration": 3000, "sample_rate": 96_000}, "above the limit"),
        ({"seed": -1}, "whole number"),
    ],
)
def test_impossible_scenes_are_explained(options, message):
    with pytest.raises(sshybrid.InputError, match=message):
        party(**options)


def test_an_empty_speech_folder_is_explained(tmp_path):
    with pytest.raises(sshybrid.InputError, match="holds no audio"):
        party(speech=tmp_path)
