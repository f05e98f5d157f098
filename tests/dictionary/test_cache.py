import os
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import soundfile
import xarray as xr
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import noise

import sshybrid
from sshybrid.dictionary import cache
from sshybrid.dictionary.build import Builder

PAIR = [[0, 0.03, 0], [0.01, -0.03, 0]]
FEW = Builder().with_fields({"anisotropic": {"azimuths": [0, 90], "ranges_db": 20}})


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SSHYBRID_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def builds(monkeypatch):
    """One item for each dictionary that is really built."""
    calls, build = [], cache.build
    monkeypatch.setattr(cache, "build", lambda *given: calls.append(1) or build(*given))
    return calls


def get(array=None, rate=2000, builder=FEW):
    return cache.cached_dictionary(array or sshybrid.Array(PAIR), rate, builder)


def output(dictionary):
    return sshybrid.Enhancer(dictionary, direction=(40, 0)).process(noise(400, 2))


def test_a_cached_dictionary_is_the_built_one_to_the_bit(folder, builds):
    built, cached = get(), get()
    assert len(builds) == 1
    xr.testing.assert_identical(cached.atf, built.atf)
    xr.testing.assert_identical(cached.ncm, built.ncm)
    np.testing.assert_array_equal(output(cached), output(built))


def test_any_change_to_what_goes_in_builds_anew(folder, builds, monkeypatch):
    responses = np.random.default_rng(0).standard_normal((4, 2, 8))
    around = [(0, 0), (90, 0), (180, 0), (-90, 0)]
    arrays = [
        sshybrid.Array(PAIR),
        sshybrid.Array(np.add(PAIR, [[0, 0, 1e-9], [0, 0, 0]])),
        sshybrid.Array(PAIR).subset([2, 1]),
        sshybrid.Array(PAIR, reference=2),
        sshybrid.Array(PAIR, channels=[3, 1]),
        sshybrid.Array(PAIR, uncertainty=[0, 1]),
        sshybrid.Array(PAIR, max_condition=50),
        *(sshybrid.Array(PAIR, response=sshybrid.RigidSphere(r)) for r in (0.02, 0.021)),
        *(
            sshybrid.Array(response=sshybrid.Measured(gain * responses, around, 2000))
            for gain in (1, [[1], [2]])
        ),
    ]
    for array in arrays * 2:
        get(array)
    assert len(builds) == len(arrays)
    get(rate=2500)
    get(builder=Builder().with_fields({"anisotropic": {"azimuths": [0, 90], "ranges_db": 21}}))
    monkeypatch.setattr(cache, "_code", lambda: b"another version")
    get()
    assert len(builds) == len(arrays) + 3


def test_what_a_plugin_or_a_file_goes_into_is_never_cached(folder, rear_plugin, tmp_path):
    sshybrid.register(rear_plugin)
    soundfile.write(tmp_path / "noise.wav", noise(2000, 2), 2000)
    assert get(builder=Builder().with_fields(["rear"])).size == 2
    learnt = Builder("kmeans", {"noise": str(tmp_path / "noise.wav"), "clusters": 2})
    assert get(builder=learnt).size == 3
    assert not folder.exists()


def test_the_warnings_of_a_build_are_given_each_time(folder, builds):
    measured = sshybrid.Measured(np.eye(2, 4)[None].repeat(2, 0), [(0, 0), (180, 0)], 2000)
    for _ in range(2):
        with pytest.warns(sshybrid.SSHybridWarning, match="end at 1000 Hz"):
            get(sshybrid.Array(response=measured), 4000)
    assert len(builds) == 1


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.floats(0, 1, exclude_max=True), st.sampled_from(["flip", "cut", "zero"]))
def test_a_damaged_entry_is_replaced(folder, place, damage):
    expected = get()
    [entry] = folder.iterdir()
    whole = entry.read_bytes()
    data, at = bytearray(whole), int(place**4 * len(whole))  # often in the header
    data[at] ^= 4
    damaged = {"flip": data, "cut": whole[:at], "zero": whole[:at].ljust(len(whole), b"\0")}
    entry.write_bytes(damaged[damage])
    found = get()
    xr.testing.assert_identical(found.ncm, expected.ncm)
    np.testing.assert_array_equal(found.responses, expected.responses)
    np.testing.assert_array_equal(output(found), output(expected))
    assert entry.read_bytes() == whole


def test_the_least_recently_used_entries_make_room(folder, builds, monkeypatch):
    arrays = [sshybrid.Array(PAIR, max_condition=limit) for limit in (10, 20, 30)]
    get(arrays[0])
    monkeypatch.setattr(cache, "MOST_BYTES", 2.5 * next(folder.iterdir()).stat().st_size)
    get(arrays[1])
    abandoned, others = folder / f"{'0' * 64}.dictionary.1f", folder / "mine.dictionary"
    abandoned.touch(), others.touch()
    for file in folder.iterdir():
        os.utime(file, (1, 1))
    get(arrays[0]), get(arrays[2]), get(arrays[0]), get(arrays[2])
    assert len(builds) == 3
    assert (len(list(folder.iterdir())), abandoned.exists(), others.exists()) == (3, False, True)


def test_parallel_runs_leave_one_whole_entry(folder, builds):
    with ThreadPoolExecutor(4) as pool:
        outputs = list(pool.map(lambda _: output(get()), range(8)))
    built = len(builds)
    np.testing.assert_array_equal(outputs, [output(get())] * 8)
    assert (len(list(folder.iterdir())), len(builds)) == (1, built)


def test_a_cache_that_cannot_be_written_does_no_harm(folder, builds):
    folder.touch()  # unlike permissions, this stops root too
    assert get().size == get().size == 3
    assert len(builds) == 2


@pytest.mark.skipif(sys.platform != "linux", reason="other systems ignore XDG_CACHE_HOME")
def test_it_is_in_the_users_folder_unless_it_is_off(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SSHYBRID_CACHE", "off")
    get()
    assert not list(tmp_path.iterdir())
    monkeypatch.delenv("SSHYBRID_CACHE")
    get()
    assert len(list(tmp_path.glob("sshybrid/*.dictionary"))) == 1
