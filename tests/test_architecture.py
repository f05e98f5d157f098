import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import sshybrid

ROOT = Path(__file__).parents[1]
BASE = {
    "aliases",
    "dense",
    "errors",
    "framing",
    "hooks",
    "jit",
    "limits",
    "progress",
    "registry",
    "simd",
}
LAYERS = [
    "geometry",
    "io",
    "acoustics",
    "dictionary",
    "engine",
    "simulation",
    "jobs",
    "plots",
    "evaluation",
    "cli",
]


def imports(folder):
    """Each dotted name that the Python files in a folder import."""
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name.split(".") for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    below = LAYERS[:3] if layer == "simulation" else LAYERS[: LAYERS.index(layer)]
    allowed = {*BASE, *below, layer, "__version__", *(sshybrid.__all__ if layer == "cli" else ())}
    names = list(imports(ROOT / "sshybrid" / layer))
    assert {name[1] for name in names if name[0] == "sshybrid"} <= allowed
    assert not [name for name in names if name[0] == "sshybrid_plugins"]


def test_the_built_in_plugins_use_only_the_public_api():
    used = {name[1] for name in imports(ROOT / "plugins") if name[0] == "sshybrid" and name[1:]}
    assert used <= set(dir(sshybrid))


def test_every_public_name_is_documented_and_known_to_type_checkers():
    source = (ROOT / "sshybrid" / "__init__.py").read_text()
    for name in sshybrid.__all__:
        assert getattr(sshybrid, name).__doc__
        assert f"import {name} as {name}\n" in source


def run(code, **environment):
    command = [sys.executable, "-c", code]
    return subprocess.run(
        command, env=os.environ | environment, capture_output=True, text=True, check=True
    ).stdout


def test_import_and_help_load_nothing_heavy():
    code = "import sys, atexit, sshybrid.cli; atexit.register(lambda: print(*sys.modules)); "
    loaded = run(code + "sshybrid.cli.main(['enhance', '--help'])").split()
    assert "--direction" in loaded
    assert not {"numpy", "numba", "scipy", "xarray", "matplotlib"} & set(loaded)


def test_enhancing_loads_no_simulator_and_its_kernels_come_from_disk():
    code = """
import sys, numpy, sshybrid
from sshybrid.engine.selection import _compile
sshybrid.enhance(numpy.ones((99, 4)), 8000, "linear4")
print(len(_compile(4).stats.cache_hits), *sys.modules)
"""
    hits, *loaded = (run(code), run(code))[1].split()
    assert hits == "1"
    assert not {"pyroomacoustics", "sklearn", "matplotlib", "torch"} & set(loaded)


def test_the_kernels_are_right_on_a_processor_without_wide_vectors(tmp_path):
    test = f"{ROOT}/tests/engine/test_enhancer.py"
    code = f"import pytest; raise SystemExit(pytest.main([{test!r}, '-k', 'float64 and easycom']))"
    assert "1 passed" in run(code, NUMBA_CPU_NAME="generic", NUMBA_CACHE_DIR=str(tmp_path))


def test_a_read_only_install_caches_its_kernels_in_the_users_folder(tmp_path):
    (tmp_path / "__pycache__").touch()  # unlike permissions, this stops root too
    source = (
        "from sshybrid.toolkit import kernel\n@kernel('f8(f8)')\ndef twice(x): return 2 * x"
    )
    (tmp_path / "frozen.py").write_text(source)
    code = "from frozen import twice; print(twice(2), len(twice.stats.cache_hits))"
    places = {"PYTHONPATH": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    assert [run(code, **places).strip() for _ in range(2)] == ["4.0 0", "4.0 1"]
    nowhere = {"XDG_CACHE_HOME": str(tmp_path / "frozen.py")}
    assert run(code, **places | nowhere).strip() == "4.0 0"
