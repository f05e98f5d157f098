import os
import subprocess
import sys

import numpy as np
import soundfile
from support import noise

import sshybrid


def command(folder, *more):
    soundfile.write(folder / "in.wav", noise(4000, 4), 8000, "FLOAT")
    return ["enhance", folder / "in.wav", "-o", folder / "out.wav", "--direction", "30", *more]


def test_the_builder_and_its_options_reach_the_dictionary(cli, tmp_path):
    flags = "-a", "linear4", "--builder", "compact:size=5", "--no-check-mics"
    assert cli(*command(tmp_path, *flags)).status == 0
    atf = sshybrid.load_array("linear4").atf(8000)
    dictionary = sshybrid.build_dictionary(atf, builder="compact", size=5)
    expected = sshybrid.enhance(noise(4000, 4), 8000, dictionary, direction=30, check_mics=False)
    np.testing.assert_allclose(soundfile.read(tmp_path / "out.wav")[0], expected, atol=1e-4)
    assert "Did you mean 'compact'" in cli(*command(tmp_path, *flags[:3], "compakt")).err
    assert "Leave out --builder" in cli(*command(tmp_path, "--dictionary", "d.nc", *flags[2:])).err


def run(folder, **environment):
    code = "import sys, atexit, sshybrid.cli; atexit.register(lambda: print(*sys.modules)); "
    flags = command(folder, "-a", "linear4", "--postfilter", "neural")
    return subprocess.run(
        [sys.executable, "-c", code + "sshybrid.cli.main()", *flags],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


def test_a_repeated_command_loads_no_library_that_it_does_not_need(tmp_path):
    first, second = (run(tmp_path, SSHYBRID_CACHE=str(tmp_path / "cache")) for _ in range(2))
    assert (first.returncode, second.returncode) == (0, 0)
    assert "xarray" in first.stdout.split()
    heavy = {"xarray", "pandas", "h5py", "rich", "scipy.signal", "scipy.spatial", "matplotlib"}
    assert not heavy & set(second.stdout.split())


def test_without_numbas_compiler_the_message_says_so(tmp_path):
    result = run(tmp_path, NUMBA_DISABLE_JIT="1")
    assert result.returncode == 2
    assert result.stderr.splitlines()[-1].startswith("Error: NUMBA_DISABLE_JIT is set")
