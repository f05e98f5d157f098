"""Programs written against a release keep working, and what it stored still opens."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import record_release
from support import decibels

RELEASES = [path.parent for path in Path(__file__).parent.glob("data/*/names.json")]
pytestmark = pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)


def test_released_names_parameters_and_flags_remain(release):
    now = record_release.public_names()
    for name, released in json.loads((release / "names.json").read_text()).items():
        optional_now = {entry.partition("=")[0] for entry in now[name]}  # which breaks no caller
        assert set(released) <= set(now[name]) | optional_now, name
        assert all("=" in new or "**" in new for new in set(now[name]) - set(released)), name


@pytest.mark.filterwarnings("ignore:Beside the one at")
def test_released_files_give_the_released_outputs(release):
    now = record_release.outputs(release)
    with np.load(release / "outputs.npz") as released:
        for name, expected in released.items():
            assert now[name].shape == expected.shape, name
            assert decibels(now[name] - expected + 1e-15, expected) < -100, name


def test_a_batch_that_a_release_began_is_resumed(release, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("in").mkdir(), Path("out").mkdir()
    shutil.copy(release / "mixture.flac", "in")
    shutil.copy(release / "batch.json", "out/.sshybrid-batch.json")
    Path("out/mixture.wav").touch()
    result = cli(*record_release.BATCH)
    assert result.out == "0 enhanced, 1 already done, 0 failed.\n"
