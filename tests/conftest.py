"""Fixtures for every test."""

import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import settings

REAR = """
import numpy as np
import sshybrid

def rear(atf, *, range_db=20.0):
    front = (1 + np.cos(np.deg2rad(atf.azimuth))) / 2
    return sshybrid.ncm_from_power(atf, 10 ** (-range_db * front / 10))

@sshybrid.hookimpl
def sshybrid_noise_fields():
    return {"rear": rear}
"""

# Tests run two at a time, and threads of BLAS on top of that would only fight.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "agg"
os.environ["SSHYBRID_CACHE"] = "off"  # no test, nor a process that it starts, touches the user's
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings, which are other people's and not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the real recordings are not in ../shared/data")
    return folder


@pytest.fixture(autouse=True)
def forget_plugins():
    """What one test registers, the next does not see."""
    from sshybrid import registry

    yield
    registry._discover.cache_clear()


@pytest.fixture
def rear_plugin(tmp_path):
    """A whole plugin, in a file outside the package."""
    path = tmp_path / "plugins" / "rear.py"
    path.parent.mkdir()
    path.write_text(REAR)
    return path


@pytest.fixture
def cli(capsys):
    """Run a command line in this process; gives its status, out and err."""
    from sshybrid.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=stop.value.code or 0, out=out, err=err)

    return run
