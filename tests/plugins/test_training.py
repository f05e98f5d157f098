import re
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import soundfile
from support import decibels, noise

import sshybrid
from sshybrid.simulation.sounds import SYNTHETIC_VOICES
from sshybrid.toolkit import audio_files, read_audio
from sshybrid_plugins.neural.layout import BEAMS, FEATURES, SUM
from sshybrid_plugins.neural.mixing import Mixer, terms
from sshybrid_plugins.neural.network import Network
from sshybrid_plugins.neural.training import arrays, recordings
from sshybrid_plugins.neural.training.recipe import BUNDLED_RECIPE, Kind, load_recipe
from sshybrid_plugins.neural.weights import BUNDLED, BUNDLED_5MS, Weights, load_weights


@pytest.fixture
def torch():
    pytest.importorskip("pytorch_optimizer", reason="training needs the train extra")
    return pytest.importorskip("torch")


def test_noisy_speech_is_left_out_and_talkers_are_not_shared(tmp_path):
    bursts = noise(136_000)[:, 0] * (np.arange(136_000) % 4000 < 2000)
    for name, hiss in (("a-1", 1e-4), ("a-2", 1e-4), ("b-1", 1e-4), ("c-1", 0.1)):
        soundfile.write(tmp_path / f"{name}.wav", bursts + hiss * bursts[::-1], 8000, "FLOAT")
    told = []
    files = dict.fromkeys(sorted(tmp_path.glob("*.wav")))
    pieces = recordings.cut(files, tmp_path / "cut", True, told.append)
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


SMALL_RECIPE = """
seed = 1
jobs = 2
speech = ["{speech}"]
array = "linear4"

[rooms]
count = 1
validation = 1
examples = {{ 16 = 2, 5 = 1 }}
arrays = {{ open = 1 }}
anywhere = 1
estimated = 0
fans = 0
electrical = 1

[[phases]]
stages = 1
steps = 2
latencies = {{ 5 = 1 }}

[[phases]]
stages = 2
steps = 7
latencies = {{ 16 = 1, 5 = 1 }}
"""


def test_a_recipe_trains_from_nothing_and_resumes_to_the_same_weights(
    torch, cli, tmp_path, monkeypatch
):
    from sshybrid_plugins.neural.training import corpus, fit, optimiser

    def run(name, *more):
        places = "--recipe", recipe, "--data", SYNTHETIC_VOICES.parent, "--work", tmp_path
        return cli("train", *places, "-o", tmp_path / name, *more)

    def store_and_stop(self, path, step):
        store(self, path, step)
        if step == 5:
            raise KeyboardInterrupt

    recipe, store = tmp_path / "recipe.toml", optimiser.Optimiser.store
    recipe.write_text(SMALL_RECIPE.format(speech=SYNTHETIC_VOICES.name))
    for name, value in {"_LANES": 1, "_EXAMPLES": 1, "_ROUND": 5, "_CHECKPOINT_ROUNDS": 1}.items():
        monkeypatch.setattr(fit, name, value)
    monkeypatch.setattr(corpus, "_COLUMNS", 1)
    assert re.search(r"loss \S+ at 16 ms and \S+ at 5 ms", run("whole.npz").out)
    with monkeypatch.context() as patch:
        patch.setattr(optimiser.Optimiser, "store", store_and_stop)
        assert run("resumed.npz").status == 130
    assert "Resuming after step 5" in run("resumed.npz").out
    small, whole, resumed = (
        load_weights(tmp_path / f"{name}.npz").stages
        for name in ("whole.phase1", "whole", "resumed")
    )
    np.testing.assert_equal(whole, resumed)
    assert (len(small), len(whole)) == (1, 2)
    assert 0 < np.abs(whole[0]["bin"] - small[0]["bin"]).max() < 0.02  # it went on from there
    assert whole[1]["gains"].any()
    assert "other settings" in run("whole.npz", "--seed", 2).err
    assert "other settings" in run("whole.npz", "--steps", 90).err  # which changes phase 1


def test_the_bundled_recipe_trains_both_framings_and_can_be_shortened():
    recipe = load_recipe("bundled", data=Path("data"), rooms=48, steps=400, seed=3)
    assert (recipe.rooms.count, recipe.rooms.validation, recipe.seed) == (48, 2, 3)
    assert [(phase.stages, phase.steps) for phase in recipe.phases] == [(1, 100), (2, 300)]
    assert recipe.start_from is None
    assert all(set(phase.latencies) == {16, 5} for phase in recipe.phases)
    assert set(recipe.rooms.arrays) == set(get_args(Kind))
    assert (recipe.noise[-1].path, recipe.noise[-1].seconds) == (Path("data/noise"), 60)


def test_weights_to_start_from_take_the_place_of_the_phases_with_fewer_stages():
    for start, phases in ((BUNDLED, [(2, 400)]), (BUNDLED_5MS, [(1, 100), (2, 300)])):
        recipe = load_recipe("bundled", start_from=str(start), steps=400)
        assert [(phase.stages, phase.steps) for phase in recipe.phases] == phases


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed = 0", "seed = ", "Cannot read"),
        ("seed = 0", "seed = 0\nsead = 1", "sead is wrong"),
        ("count = 768", "count = 0", "rooms.count is wrong"),
        ("board = 10", "plank = 10", "rooms.arrays.plank is wrong"),
        ("16 = 3, 5 = 2", "16 = 3, 8 = 2", "8 ms, for which nothing is simulated"),
        ("16 = 18", "1 = 18", "Cannot train for a latency of 1 ms"),
        (
            "5 = 2 }",
            "5 = 2 }\n[[phases]]\nstages = 1\nsteps = 1\nlatencies = {5 = 1}",
            "drop a stage",
        ),
    ],
)
def test_a_faulty_recipe_is_refused_by_its_key(tmp_path, old, new, message):
    (tmp_path / "recipe.toml").write_text(BUNDLED_RECIPE.read_text().replace(old, new))
    with pytest.raises(sshybrid.InputError, match=message):
        load_recipe(tmp_path / "recipe.toml")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "nothing to train on"),
        ("--recipe bundled --latency-ms 5", "phases set the latencies"),
        ("--speech x --data y", "Give --recipe too"),
    ],
)
def test_flags_that_contradict_each_other_are_refused(cli, tmp_path, flags, message):
    assert message in cli("train", "-o", tmp_path / "w.npz", *flags.split()).err


def test_only_the_allowed_start_of_a_recording_is_used(tmp_path):
    soundfile.write(tmp_path / "a.wav", np.r_[noise(8000)[:, 0], np.zeros(8000)], 8000)
    (piece,) = recordings.cut({tmp_path / "a.wav": 1}, tmp_path / "cut", False, print)
    assert soundfile.read(piece.path)[0][-100:].any()
    assert piece.seconds == 1


def test_an_estimate_misplaces_only_plain_microphones_and_only_by_a_little():
    rng = np.random.default_rng(0)
    for kind in get_args(Kind) * 10:
        array, _ = arrays.array_of(kind, rng)
        estimate = arrays.as_estimated(array, rng)
        if kind in ("board", "spaced"):
            error = np.abs(estimate.positions - array.positions).max()
            assert 0 < error < 0.25 * arrays.width(array)
        elif kind != "open":
            assert estimate is array


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(kind, marks=() if kind == "capsules" else pytest.mark.slow)
        for kind in ("capsules", "ambisonic", "spaced", "board")
    ],
)
def test_the_target_of_an_example_is_what_its_beams_keep(kind, tmp_path, monkeypatch):
    """Without other sounds or faults, delay-and-sum at the reference is the target."""
    from sshybrid_plugins.neural.training import examples, mixtures, scenes

    keys = {"arrays": {kind: 1}, "examples": {16: 3}, "anywhere": 1, "estimated": 0, "fans": 1}
    rooms = load_recipe("bundled").rooms.model_copy(update=keys)
    speech = recordings.cut(dict.fromkeys(audio_files(SYNTHETIC_VOICES)), tmp_path, False, print)
    monkeypatch.setattr(scenes, "TABLES", 1)
    monkeypatch.setattr(examples, "TABLES", 1)
    monkeypatch.setattr(mixtures.Mixer, "_gain", lambda *_: 1e-4)
    monkeypatch.setattr(mixtures.Mixer, "_tracked", lambda _, track: track)
    for name in ("_scatter", "_calibration"):
        monkeypatch.setattr(mixtures.Mixer, name, lambda _: np.ones(257))
    source = examples.Source(speech, [], None, rooms)
    examples.make_shards({16: tmp_path / "room.npy"}, [0], source)
    for example in np.load(tmp_path / "room.npy"):
        beams, response = (
            example[name][0].astype("f4").view("c8") for name in ("beams", "response")
        )
        frames = np.fft.irfft(beams[:, SUM] * response)
        hop = frames.shape[1] // 2
        frames *= np.sin(np.pi * np.arange(2 * hop) / (2 * hop))
        heard = (frames[:-1, hop:] + frames[1:, :hop]).ravel()
        target = example["target"][: len(heard)]
        assert target.std() == pytest.approx(0.1, rel=0.05)
        assert decibels(heard - target, target) < -8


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
