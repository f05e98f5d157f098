import numpy as np
import soundfile
from support import noise

import sshybrid


def test_the_flag_is_the_array_files_key(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    soundfile.write("in.wav", noise(2000, 4), 8000)
    sshybrid.load_array("linear4").replace(distance=0.2).save("near.toml")
    common = ["enhance", "in.wav", "--direction", 30, "--method", "iso", "--no-check-mics"]

    def enhanced(*flags):
        assert cli(*common, *flags, "-o", "out.wav").status == 0
        return soundfile.read("out.wav")[0]

    near, far = enhanced("-a", "near.toml"), enhanced("-a", "linear4")
    assert not np.allclose(near, far, atol=1e-3)
    np.testing.assert_array_equal(enhanced("-a", "linear4", "--distance", 0.2), near)
    np.testing.assert_array_equal(enhanced("-a", "near.toml", "--distance", "inf"), far)
    cli(
        "dictionary",
        "-a",
        "linear4",
        "--rate",
        8000,
        "--fields",
        "identity",
        "--distance",
        0.2,
        "-o",
        "d.nc",
    )
    np.testing.assert_allclose(enhanced("--dictionary", "d.nc"), near, atol=1e-6)
    refused = cli(*common, "--dictionary", "d.nc", "--distance", 0.3, "-o", "out.wav")
    assert "Leave out --distance" in refused.err
