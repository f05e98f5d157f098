import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import soundfile
from support import decibels, glasses, noise

import sshybrid

PROGRAM = [sys.executable, "-m", "sshybrid"]
ENHANCE = ["enhance", "in.wav", "-o", "out.wav"]
AHEAD = ["-a", "easycom", "--direction", "0"]


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", noise(70_000), 16_000, "DOUBLE")


def test_a_file_in_blocks_equals_the_signal_in_memory(cli):
    options = ["-a", "easycom", "--rate", 10_000, "--direction", "-30", "--reference", "5,6"]
    assert cli(*ENHANCE, *options, "--plot", "summary.png").status == 0
    output, rate = soundfile.read("out.wav")
    expected = sshybrid.enhance(
        noise(70_000), 16_000, glasses(), direction=(-30, 0), reference=[5, 6]
    )
    assert rate == 16_000
    assert decibels(output - expected, expected) < -60
    assert os.path.getsize("summary.png") > 10_000  # noqa: PTH202


def test_a_saved_dictionary_with_a_plugin_and_a_file_for_each_microphone(cli, rear_plugin):
    fields = ["--fields", "rear:range_db=9,plane_wave:azimuths=[90,180]", "--plugin", rear_plugin]
    assert "4 models" in cli("dictionary", "-a", "linear4", "-o", "d.nc", *fields).out
    for mic in range(4):
        soundfile.write(f"{mic}.wav", noise(900)[:, mic], 16_000, "DOUBLE")
    files = [f"{mic}.wav" for mic in range(4)]
    assert (
        cli("enhance", *files, "-o", "a.wav", "--dictionary", "d.nc", "--direction", "9,9").status
        == 0
    )
    expected = sshybrid.enhance(
        noise(900)[:, :4], 16_000, sshybrid.load_dictionary("d.nc"), direction=(9, 9)
    )
    np.testing.assert_allclose(soundfile.read("a.wav")[0], expected, atol=1e-6)


def test_a_dictionary_is_learnt_from_a_users_noise(cli):
    result = cli(
        "dictionary",
        "-a",
        "easycom",
        "-o",
        "d.nc",
        "--rate",
        4000,
        "--builder",
        "kmeans:clusters=9",
        "--noise",
        "in.wav",
    )
    assert "9 kmeans" in result.out


def test_simulate_locate_enhance_evaluate(cli):
    assert (
        cli(
            "simulate",
            "anechoic",
            "-a",
            "easycom",
            "-o",
            "s",
            "--talkers",
            1,
            "--set",
            "duration=2",
            "--set",
            "noise.sensor_snr_db=10",
        ).status
        == 0
    )
    [found] = json.loads(cli("locate", "s/mixture.wav", "-a", "easycom", "--json").out)
    assert found["azimuth"] == pytest.approx(sshybrid.load_track("s/track.csv").azimuth[0], abs=4)
    assert (
        "Steered to"
        in cli(
            "enhance", "s/mixture.wav", "-a", "easycom", "--direction", "auto", "-o", "a.wav"
        ).out
    )
    before, after = json.loads(
        cli("evaluate", "s/target.wav", "s/mixture.wav", "a.wav", "--json").out
    )
    assert before["snr"] == pytest.approx(10, abs=0.2)
    assert after["snr"] > before["snr"]
    assert (after["sir"], after["reasons"]["sir"]) == (None, "it needs the interferers' signals")


def test_demo_and_compare_write_their_folders(cli, tmp_path):
    assert "synthetic" in cli("demo").out
    assert {"report.html", "spectrograms.png", "ssh.wav", "target.wav"} <= {
        p.name for p in tmp_path.glob("demo/*")
    }
    result = cli(
        "compare",
        "anechoic",
        "-a",
        "linear4",
        "--scenes",
        2,
        "--jobs",
        1,
        "--set",
        "duration=1",
        "--methods",
        "iso,pca:time_constant=0.2",
    )
    assert (tmp_path / "comparison" / "table.md").read_text() in result.out


def test_list_shows_origins_options_and_load_errors(cli, rear_plugin):
    (rear_plugin.parent / "broken.py").write_text("1 / 0")
    listing = cli("list", "--plugin", rear_plugin.parent).out
    for text in (
        "em32",
        "cocktail_party",
        f"from {rear_plugin}",
        "range_db=20.0",
        "broken.py failed",
    ):
        assert text in listing


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*ENHANCE, "-a", "em32", "--direction", "0"], "6 channels, but the array has 32"),
        ([*ENHANCE, "-a", "easycon", "--direction", "0"], "Did you mean 'easycom'"),
        ([*ENHANCE, "-a", "easycom"], "--direction or --track"),
        ([*ENHANCE, "--direction", "0"], "-a ARRAY or --dictionary"),
        ([*ENHANCE, "-a", "easycom", "--direction", "0,95"], "elevation of 95"),
        ([*ENHANCE, "-a", "easycom", "--direction", "left"], "AZ,EL"),
        ([*ENHANCE, *AHEAD, "--fields", "anisotropc"], "Did you mean 'anisotropic'"),
        ([*ENHANCE, *AHEAD, "--plugin", "none.py"], "no plugin"),
        ([*ENHANCE, *AHEAD, "--rate", "10"], "hertz"),
        ([*ENHANCE, *AHEAD, "--reference", "7"], "no reference microphone 7"),
        ([*ENHANCE, *AHEAD, "--plot", "a.xyz"], "image format"),
        ([*ENHANCE, "--dictionary", "in.wav", "--direction", "0"], "not a dictionary"),
        (["enhance", "in.wav", "-o", "./in.wav", *AHEAD], "also an input"),
        (["enhance", "in.wav", "-o", "out.txt", *AHEAD], "End it in .wav"),
        (["enhance", "empty.wav", "-o", "out.wav", *AHEAD], "empty"),
        (["enhance", "nan.wav", "-o", "out.wav", *AHEAD], "NaN or infinity in channel 1 at 4.3"),
        (["enhance", "none.wav", "-o", "out.wav", *AHEAD], "no file"),
        (["simulate", "anechoic", "-a", "em32", "-o", "s", "--set", "room.rt=1"], "'rt60'"),
        (["evaluate", "in.wav", "in.wav"], "--channel"),
        (["dictionary", "-a", "uma8", "-o", "d.nc", "--builder", "kmeans"], "--noise"),
        (["dictionary", "-a", "uma8", "-o", "d.nc", "--noise", "in.wav"], "--builder kmeans"),
        ([*ENHANCE, *AHEAD, "--method", "neural"], "--postfilter"),
        (["enhance", "in.wav", "-o", "in.wav/out.wav", *AHEAD], "not a folder"),
        (["stream", *AHEAD], "--rate"),
        (["list", "plugin"], "Did you mean 'plugins'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_gets_one_message_and_leaves_no_file(cli, tmp_path, arguments, message):
    (tmp_path / "empty.wav").touch()
    soundfile.write("nan.wav", np.vstack([noise(69_000), np.full((1, 6), np.nan)]), 16_000, "FLOAT")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = cli(*arguments)
    assert result.status == 2
    assert message in result.err
    assert result.err.count("\n") == 1
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_an_array_given_by_name_is_not_overwritten(cli, tmp_path):
    (tmp_path / "arrays").mkdir()
    (tmp_path / "arrays" / "mine.toml").write_text("positions = [[0, 0, 0], [0.1, 0, 0]]")
    assert "also an input" in cli("dictionary", "-a", "mine", "-o", "arrays/mine.toml").err


def test_a_full_disk_harms_no_existing_file(tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "out.wav").write_text("precious")
    result = subprocess.run(
        [*PROGRAM, *ENHANCE, *AHEAD],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
        capture_output=True,
        text=True,
    )
    assert (result.returncode, "disk has room" in result.stderr) == (2, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.wav", "out.wav"]
    assert (tmp_path / "out.wav").read_text() == "precious"


@pytest.mark.parametrize("interruption", [signal.SIGINT, signal.SIGTERM])
def test_an_interruption_leaves_no_partial_file(tmp_path, interruption):
    (tmp_path / "stall.py").write_text(
        "import pathlib, time, sshybrid\n"
        "def stall(frames): pathlib.Path('stalled').touch(); time.sleep(60)\n"
        "@sshybrid.hookimpl\n"
        "def sshybrid_postfilters(): return {'stall': lambda dictionary: stall}\n"
    )
    with subprocess.Popen(
        [*PROGRAM, *ENHANCE, *AHEAD, "--plugin", "stall.py", "--postfilter", "stall"],
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
        stderr=subprocess.PIPE,
    ) as process:
        while not (tmp_path / "stalled").exists() and process.poll() is None:
            time.sleep(0.05)
        assert list(tmp_path.glob(".partial*"))
        process.send_signal(interruption)
        assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == 128 + interruption
    assert [path.name for path in tmp_path.glob("*.wav")] == ["in.wav"]
