import subprocess
import sys


def test_cached_kernels_load_without_the_compiler_and_new_ones_still_compile():
    code = """
import sys, numpy as np
from sshybrid.kernels.dense import dense
from sshybrid.kernels.jit import kernel
print("numba.np.random.generator_core" in sys.modules)

@kernel("f4(f4[:, ::1], f4[:, ::1])")
def total(weights, x):
    out = np.empty((8, 16), np.float32)
    dense(weights, x, out)
    return out.sum()

print(total(np.ones((3, 8), "f4"), np.ones((3, 16), "f4")))
"""
    import sshybrid.kernels.dense  # noqa: F401, so that it is cached

    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert result.stdout.split() == ["False", "384.0"], result.stderr
