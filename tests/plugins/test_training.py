from pathlib import Path

import numpy as np
import pytest
import soundfile
from support import decibels, noise

import sshybrid
from sshybrid.simulation.sounds import SYNTHETIC_VOICES
from sshybrid.toolkit import read_audio
from sshybrid_plugins.neural.layout import BEAMS, FEATURES
from sshybrid_plugins.neural.mixing import Mixer, terms
from sshybrid_plugins.neural.network import Network
from sshybrid_plugins.neural.training import recordings
from sshybrid_plugins.neural.weights import BUNDLED, Weights, load_weights


@pytest.fixture
def torch():
    pytest.importorskip("pytorch_optimizer", reason="training needs the train extra")
    return pytest.importorskip("torch")


def test_noisy_speech_is_left_out_and_talkers_are_not_shared(tmp_path):
    bursts = noise(136_000)[:, 0] * (np.arange(136_000) % 4000 < 2000)
    for name, hiss in (("a-1", 1e-4), ("a-2", 1e-4), ("b-1", 1e-4), ("c-1", 0.1)):
        soundfile.write(tmp_path / f"{name}.wav", bursts + hiss * bursts[::-1], 8000, "FLOAT")
    told = []
    pieces = recordings.cut(sorted(tmp_path.glob("*.wav")), tmp_path / "cut", True, told.append)
    assert [piece.source for piece in pieces] == [0, 0, 0, 0, 1, 1]
    assert told == ["Left out 2 of 8 pieces of speech as noisy."]
    sources = [{piece.source for piece in part} for part in recordings.split(pieces, 0)]
    assert sources in ([{0}, {1}], [{1}, {0}])


@pytest.mark.parametrize("latency", [None, 0.005])
def test_the_loss_hears_what_the_engine_would_play(torch, latency):
    from sshybrid_plugins.neural.training.loss import synthesise

    dictionary = sshybrid.build_dictionary(sshybrid.load_array("linear4").atf(10_000), fields=[])
    streams = []

    def recorder(_):
        streams.append(runs := [])
        return lambda frames: runs.append(frames.iso[:, 0]) or frames.iso

    enhancer = sshybrid.Enhancer(dictionary, postfilter=recorder, latency=latency)
    played = enhancer.process(noise(1600, 4))[enhancer.latency :]
    spectra = torch.tensor(np.array([[np.concatenate(runs) for runs in streams]]))
    heard = synthesise(spectra, latency and 50)[0].numpy()[:1400]
    assert decibels(heard - played[:1400], heard) < -100


def test_the_model_matches_the_kernels_across_excerpts(torch):
    from sshybrid_plugins.neural.training import model

    torch.manual_seed(0)
    network, memory = model.Model(), {}
    for stage in (network.first, network.second):
        for parameter in (stage.gains.weight, stage.gate.weight, stage.place):
            torch.nn.init.normal_(parameter)
    features = torch.randn(10, FEATURES, 161)
    beams = torch.randn(10, BEAMS, 161, dtype=torch.complex64).numpy()
    gains = torch.cat([network(x.mT[:, None, :-1], memory) for x in features.split(5)])
    parts = torch.tensor(terms(beams[None], np.zeros((1, 161), "c8")))
    expected = model.mix(gains, parts)[0].detach().numpy()
    kernels = Network(Weights(network.export()), 161)
    actual = Mixer(161, 0, False).target(beams, kernels(features.numpy()))
    assert decibels(actual - expected, expected) < -55

    copy = model.Model()
    copy.adopt(network.export())
    np.testing.assert_equal(copy.export(), network.export())


def test_our_lstm_has_pytorchs_states_and_gradients(torch):
    from sshybrid_plugins.neural.training.lstm import lstm

    torch.manual_seed(0)
    theirs, x = torch.nn.LSTM(20, 32), torch.randn(9, 5, 20).mul(3).requires_grad_()
    last, pull = torch.randn(2, 5, 32), torch.randn(9, 5, 32)
    expected, end = theirs(x, tuple(last.clone()[:, None]))
    ih, hh, bias, other = parameters = list(theirs.parameters())
    actual = lstm(torch.vstack([ih.T, hh.T, bias + other]), x, last)
    torch.testing.assert_close(
        [actual, last, *torch.autograd.grad(actual, [x, *parameters], pull)],
        [expected, torch.cat(end), *torch.autograd.grad(expected, [x, *parameters], pull)],
        atol=1e-3,
        rtol=0,
    )


def test_every_layer_learns_when_starting_from_weights_that_lack_some(torch):
    from concurrent.futures import ThreadPoolExecutor

    from sshybrid_plugins.neural.training.model import Model
    from sshybrid_plugins.neural.training.optimiser import Optimiser

    torch.manual_seed(0)
    model, features = Model(), torch.randn(4, 1, 64, FEATURES)
    model.adopt(load_weights(Path(__file__).parents[1] / "data/c26bb30/weights.npz").stages)
    optimiser, errors = Optimiser(model), []
    with ThreadPoolExecutor(1) as pool:
        for _ in range(5):
            errors.append((model(features, {}) - 0.1).square().mean())
            gradient = torch.autograd.grad(errors[-1], list(model.parameters()))
            optimiser.step([gradient], 1e-3, pool)
    assert errors[-1] < errors[0]
    assert all(part.any() for part in gradient)


def test_training_is_seeded_and_resumes(torch, cli, tmp_path, monkeypatch):
    from sshybrid_plugins.neural.training import corpus, optimiser, train

    def run(name):
        options = f"-a linear4 --start-from bundled --rooms 1 --steps 7 --jobs 2 --work {tmp_path}"
        return cli("train", "--speech", SYNTHETIC_VOICES, "-o", tmp_path / name, *options.split())

    def store_and_stop(*arguments):
        store(*arguments)
        raise KeyboardInterrupt

    store = optimiser.Optimiser.store
    for name, value in {"_LANES": 1, "_EXAMPLES": 1, "_ROUND": 5, "_CHECKPOINT_ROUNDS": 1}.items():
        monkeypatch.setattr(train, name, value)
    monkeypatch.setattr(corpus, "_COLUMNS", 1)
    assert run("whole.npz").status == 0
    with monkeypatch.context() as patch:
        patch.setattr(optimiser.Optimiser, "store", store_and_stop)
        assert run("resumed.npz").status == 130
    assert "Resuming after step 5" in run("resumed.npz").out
    whole, resumed = load_weights(tmp_path / "whole.npz"), load_weights(tmp_path / "resumed.npz")
    np.testing.assert_equal(whole.stages, resumed.stages)
    assert not np.array_equal(whole.stages[0]["gains"], load_weights(BUNDLED).stages[0]["gains"])


def test_voices_are_also_played_slower_and_faster(tmp_path):
    soundfile.write(tmp_path / "a.wav", 0.5 * np.sin(np.pi / 20 * np.arange(8000)), 8000)
    pitches = []
    for piece in recordings.at_several_speeds([recordings.Piece(tmp_path / "a.wav", 3, 1, 8000)]):
        sound, _ = read_audio(piece.path, 16_000)
        assert (piece.source, piece.seconds) == (3, pytest.approx(len(sound) / 16_000, 1e-3))
        pitches.append(np.abs(np.fft.rfft(sound[:, 0], 16_000)).argmax())
    assert pitches == [200, 180, 220]


def test_the_loss_minds_lost_speech_more_than_as_much_excess(torch):
    from sshybrid_plugins.neural.training.loss import error

    target = torch.tensor(noise(10_000, 2).T / noise(10_000, 2).std() / 10, dtype=torch.float32)
    weak, right, strong = (error(gain * target, target, 80) for gain in (0.5, 1, 1.5))
    assert right == pytest.approx(0.6 * np.log10(2e-5), abs=0.01)  # the residual's bound alone
    assert weak - strong > 0.3 * (strong - right) > 0


def test_fine_tuning_that_spoils_the_weights_says_so(torch, tmp_path, cli, monkeypatch):
    from sshybrid_plugins.neural.training import train

    monkeypatch.setattr(train, "_FINE_TUNING_RATE", 100)
    options = "-a linear4 --start-from bundled --rooms 1 --steps 2 --jobs 1 --latency-ms 8"
    told = cli("train", "--speech", SYNTHETIC_VOICES, "-o", tmp_path / "w.npz", *options.split())
    assert "no better than" in told.out
