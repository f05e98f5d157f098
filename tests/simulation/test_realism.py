import numpy as np
import pyroomacoustics as pra
import pytest
import soundfile
from scipy import signal
from support import decibels, noise

import sshybrid
from sshybrid.geometry.directions import to_vectors
from sshybrid.simulation import colour
from sshybrid.simulation.wind import wind_noise

PAIR = sshybrid.Array([[0, 0.01, 0], [0, -0.01, 0]])
CENTRE, RATE = np.array([3.5, 3, 1.2]), 16_000


def simulate(array=PAIR, **keys):
    return sshybrid.simulate({"duration": 1}, array, **keys)


def band(sound, hertz, rate=RATE):
    edges = hertz * 2 ** np.array([-1 / 6, 1 / 6])
    return signal.sosfilt(signal.butter(4, edges, "band", fs=rate, output="sos"), sound, axis=0)


@pytest.fixture(scope="module")
def click(tmp_path_factory):
    path, sound = tmp_path_factory.mktemp("click") / "click.wav", np.zeros(2 * RATE)
    sound[[400, -1]] = 1, 0.01  # the last spares the silence from trimming
    soundfile.write(path, sound, RATE, "FLOAT")
    return path


def test_air_absorbs_as_iso_9613_2_tabulates_for_20_degrees_and_70_percent():
    freqs = 1000 * 10 ** (0.3 * np.arange(-2, 4))  # the exact centres, 250 Hz to 8 kHz
    expected = [1.1, 2.8, 5.0, 9.0, 22.9, 76.6]  # dB/km
    np.testing.assert_allclose(1000 * colour.air_loss(freqs, 70), expected, atol=0.06)


def test_each_band_decays_as_its_walls_say(click):
    def decay(**room):
        """Over several seats, as one narrow band's decay scatters by 10%."""
        scenes = [simulate(speech=click, seed=n, room={"rt60": 0.5, **room}) for n in range(4)]
        heard = np.stack([scene.mixture[:, 0] for scene in scenes], axis=1)
        envelopes = (np.linalg.norm(band(heard, f), axis=1) for f in (500, 2000, 4000))
        return np.array([pra.experimental.measure_rt60(x, RATE, 30) for x in envelopes])

    walls = decay(rt60_factors=[[500, 1.3], [2000, 1], [4000, 0.6]])
    np.testing.assert_allclose(walls / decay(), [1.3, 1, 0.6], rtol=0.08)


def test_the_air_takes_its_share_of_each_metre_travelled(click):
    without, dry = (simulate(speech=click, room={"rt60": 0.4, "humidity": h}) for h in (None, 20))
    for hertz in (500, 4000):
        heard, lossless = (band(scene.mixture, hertz) for scene in (dry, without))
        early, late = (
            decibels(heard[start : start + 320], lossless[start : start + 320])
            for start in (1600, 4800)
        )
        expected = 0.2 * 343 * colour.air_loss(hertz, 20)
        assert early - late == pytest.approx(expected, rel=0.1, abs=0.05)


def test_a_mouth_sends_each_reflection_as_in_pyroomacoustics(click, monkeypatch):
    """With its cardioid in place of the head's pattern, which it does not have."""
    monkeypatch.setattr(colour, "mouth", lambda c: np.multiply.outer((1 + c) / 2, np.ones(8)))
    monkeypatch.setattr("sshybrid.simulation.stage.Stage._tune", lambda *_: (0.25, 0.5))
    seat = CENTRE + 1.5 * to_vectors(30, 0)
    talkers = {"positions": [seat.tolist()], "directivity": True, "facing_degrees": 70}
    ours = simulate(speech=click, room={"rt60": 0.5}, talkers=talkers).mixture[:1300, 0]
    errors = []
    for side in (70, -70):
        room = pra.ShoeBox((7, 6, 3), fs=RATE, materials=pra.Material(0.25), max_order=10)
        facing = pra.DirectionVector(azimuth=210 + side, colatitude=90, degrees=True)
        room.add_source(seat, directivity=pra.Cardioid(facing))
        room.add_microphone(CENTRE + PAIR.positions[0]).compute_rir()
        theirs = np.pad(room.rir[0][0], (360, 0))[:1300]
        sos = signal.butter(4, (1000, 6000), "band", fs=RATE, output="sos")
        a, b = (y / y.std() for y in (signal.sosfilt(sos, x) for x in (ours, theirs)))
        errors.append(decibels(a - b, b))
    assert min(errors) < -18 < -8 < max(errors)


def test_a_talker_who_turns_away_is_duller_and_more_reverberant(click):
    omni, ahead, away = (
        simulate(speech=click, room={"rt60": 0.3}, talkers=talkers)
        for talkers in (
            {},
            {"directivity": True},
            {"directivity": True, "facing_degrees": 140},
        )
    )

    def clarity(scene, hertz):
        return decibels(band(scene.target, hertz), band(scene.reverberation, hertz))

    # A small source on a baffle gains up to 3 dB ahead, and a head is no baffle for long waves.
    assert clarity(ahead, 4000) - clarity(omni, 4000) == pytest.approx(3.5, abs=1.2)
    assert clarity(away, 4000) - clarity(omni, 4000) < -4
    assert abs(clarity(away, 125) - clarity(omni, 125)) < 1


def test_microphones_get_their_own_causal_responses(click):
    flat, own = (simulate(speech=click, errors={"response_db": db}) for db in (0, 2))
    ratio = np.fft.rfft(own.target, axis=0) / np.fft.rfft(flat.target, axis=0)
    drawn = np.array(own.info["responses_db"])[:, 2:8].T
    extra = 20 * np.log10(np.abs(ratio[125 * 2 ** np.arange(6)])) - drawn
    assert np.ptp(extra) < 0.3 < 1 < drawn.std() < 3
    filters = colour.microphone_filters(np.array(own.info["responses_db"]), RATE)
    for taps in filters.T:  # only a filter of minimum phase has a stable, causal inverse
        assert np.abs(signal.lfilter([1], taps, np.eye(1, 4000)[0])[3000:]).max() < 1e-4


def test_the_wearers_voice_comes_from_the_mouth_however_the_head_turns(click):
    line = sshybrid.Array([[0, 0, 0], [0, 0, 0.0343 * 1.25]])  # two samples apart
    scene = simulate(
        line,
        speech=click,
        talkers={"positions": [[4.5, 3, 1.2]]},
        wearer={"yaw": [[0, 0], [0.1, 60]], "pitch": [[0, 40]]},
        own_voice={"turns": [[0, 1]], "level_db": -6},
    )
    near, far = band(scene.own_voice, 1000).T
    assert decibels(near, band(scene.reference, 1000)) == pytest.approx(
        20 * np.log10(1 / 0.08) - 6, abs=0.1
    )
    assert decibels(far[2:] - near[:-2] * 0.08 / (0.08 + 0.0343 * 1.25), far) < -50
    np.testing.assert_allclose(scene.noise, scene.own_voice)


def test_the_wearer_speaks_in_turns_and_the_rest_of_the_scene_stays():
    keys = {"duration": 4, "sample_rate": 8000, "room": {"rt60": 0.2}, "talkers": 2}
    plain, spoken = simulate("easycom", **keys), simulate("easycom", **keys, own_voice={}, wind={})
    rest = spoken.mixture - spoken.own_voice - spoken.wind
    assert decibels(rest * plain.mixture.std() / rest.std() - plain.mixture, plain.mixture) < -90
    start, stop = (round(8000 * time) for time in spoken.info["own_voice_turns"][0])
    assert decibels(spoken.own_voice[: start - 30], spoken.own_voice) < -100
    levels = 20 * np.log10(spoken.own_voice[start:stop].std(axis=0) / spoken.reference.std())
    assert 15 < levels[1] < 28
    assert levels[1] > levels[4] + 3  # the bridge is nearer the mouth than the ears are


def test_wind_is_carried_past_the_microphones_as_corcos_has_it():
    positions = np.array([[0.01, 0, 0], [0, 0, 0], [0, 0.01, 0]])
    sound = wind_noise(positions, 5, 0, 200_000, 2000, np.random.default_rng(0))
    freqs, cross = signal.csd(sound[:, :1], sound, 2000, nperseg=200, axis=0)
    power = signal.welch(sound, 2000, nperseg=200, axis=0)[1]
    coherence = (cross / np.sqrt(power * power[:, :1]))[5:30]
    kappa = 2 * np.pi * freqs[5:30] * 0.01 / 4
    np.testing.assert_allclose(coherence[:, 1], np.exp(-kappa * (0.125 + 1j)), atol=0.1)
    np.testing.assert_allclose(np.abs(coherence[:, 2]), np.exp(-kappa * 0.825), atol=0.1)
    assert 10 * np.log10(power[40, 0] / power[80, 0]) == pytest.approx(12, abs=1)
    assert 3 < np.std(20 * np.log10(sound[:, 0].reshape(-1, 400).std(axis=1))) < 7


def test_wind_blows_on_the_microphones_named_at_its_level():
    scene = simulate(
        sshybrid.load_array("uma8").subset([5, 2, 3]), wind={"level_db": 6, "mics": [2]}
    )
    wind = [scene.at_reference(scene.wind, mic).std() / scene.reference.std() for mic in (5, 2, 3)]
    np.testing.assert_allclose(wind, [0, 10 ** (6 / 20), 0], rtol=0.01)


@pytest.mark.parametrize(("sources", "least", "most"), [(1, 0.95, 1), (16, 0, 0.3)])
def test_a_recording_is_a_point_or_a_diffuse_field(tmp_path, sources, least, most):
    soundfile.write(tmp_path / "fan.flac", noise(4 * 48_000, 2), 48_000)
    (tmp_path / "a.toml").write_text('duration = 1\n[recorded]\nfiles = "fan.flac"\nsnr_db = 4')
    scene = sshybrid.simulate(tmp_path / "a.toml", "respeaker4", recorded={"sources": sources})
    assert decibels(scene.reference, scene.noise[:, 0]) == pytest.approx(4, abs=0.01)
    coherence = signal.coherence(scene.noise[:, 0], scene.noise[:, 2], RATE)[1]
    assert least < coherence[32:100].mean() <= most
    assert len(scene.info["positions"]["recorded"]) == sources


def test_the_arrays_own_recording_is_added_as_it_is(tmp_path):
    street = noise(RATE, 6)
    soundfile.write(tmp_path / "street.wav", street, RATE, "FLOAT")
    heard = simulate("respeaker4", recorded={"files": tmp_path, "as_is": True}).noise
    np.testing.assert_allclose(
        heard / heard.std(), street[:, 1:5] / street[:, 1:5].std(), atol=1e-5
    )
    for array, seconds, message in (("uma8", 1, "has 6 channels"), ("respeaker4", 2, "lasts 1 s")):
        with pytest.raises(sshybrid.InputError, match=rf"street\.wav .*{message}"):
            simulate(array, duration=seconds, recorded={"files": tmp_path, "as_is": True})


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"own_voice": {"mouth": [-0.085, 0, 0]}}, "mouth is at .* inside the array's sphere"),
        ({"own_voice": {"mouth": [10, 0, -80]}}, "in metres"),
        ({"own_voice": {"turns": [[1, 0]]}}, "0.05 s or more"),
        ({"own_voice": {"level": 3}}, "Did you mean 'level_db'"),
        ({"room": {"rt60": 1, "rt60_factors": [[125, 9]]}}, "rt60_factors .* 9 s is impossible"),
        ({"wind": {"mics": [7]}}, "no microphone 7"),
        ({"talkers": {"facing_degrees": 30}}, "only with directivity"),
        ({"recorded": {"files": "nowhere"}}, "no file or folder nowhere"),
    ],
)
def test_impossible_keys_are_explained(keys, message):
    with pytest.raises(sshybrid.InputError, match=message):
        simulate("easycom", **keys)
