"""NumPy takes over by itself, and agrees with the compiled loop."""

import subprocess
import sys

import numpy as np
import pytest

WORK = """
import numpy as np, scipy.stats, mlski_plugin as mlski
from mlski_plugin.jit.codegen import compiled_loop

def model(x):
    return [np.exp(x[0] * x[1]) + x[2], np.sin(x.sum())]

dist, x = [(0, 1), (0, 2), scipy.stats.norm()], np.random.default_rng(0).uniform(size=(3, 50))
fixed, adapted = mlski.fit(model, 4, dist), mlski.adapt(model, dist, max_evaluations=100)
found = np.concatenate([each.ravel() for s in (fixed, adapted) for each in (s(x), s.gradient(x), s.variance())])
"""
OBSTACLES = {
    "no llvmlite": "sys.modules['llvmlite'] = None",
    # prctl(PR_SET_MDWE, PR_MDWE_REFUSE_EXEC_GAIN), which systemd's MemoryDenyWriteExecute also uses.
    "no executable memory": "if sys.platform != 'linux' or ctypes.CDLL(None).prctl(65, 1, 0, 0, 0): sys.exit(77)",
}


@pytest.fixture(scope="module")
def compiled():
    exec(WORK, names := {})
    assert names["compiled_loop"]()
    return names["found"]


@pytest.mark.parametrize("obstacle", ["no llvmlite", pytest.param("no executable memory", marks=pytest.mark.slow)])
def test_numpy_takes_over(obstacle, compiled):
    script = f"import ctypes, sys\n{OBSTACLES[obstacle]}\n{WORK}\nassert not compiled_loop()\nprint(*found.tolist())"
    child = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    if child.returncode == 77:
        pytest.skip("this system cannot deny executable memory")
    assert (child.returncode, child.stderr) == (0, "")
    np.testing.assert_allclose(np.array(child.stdout.split(), dtype=float), compiled, rtol=1e-9, atol=1e-10)
