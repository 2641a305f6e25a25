"""Users make a rule again, days later and on another machine, to get its weights. Its nodes are released."""

import io
import json
import os
import platform
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

PINNED = Path(__file__).parents[2] / "fixtures" / "kernel_rules.json"
NORMAL, UNIFORM = stats.norm(), stats.uniform(-(3**0.5), 12**0.5)
#: Every input has a standard deviation near 1.
QUICK = {
    "one normal": lambda: mlski.kernel_rule(7, NORMAL),
    "order 6": lambda: mlski.quadrature(6, [UNIFORM, NORMAL], rule="kernel"),
    "eight inputs": lambda: mlski.kernel_rule(101, [NORMAL, stats.lognorm(0.7), *[UNIFORM] * 6]),
    "fifty inputs": lambda: mlski.kernel_rule(40, [NORMAL, UNIFORM] * 25),
    "low reach": lambda: mlski.kernel_rule(30, [NORMAL, stats.gamma(1.5)], reach=2.5),
    "discrete": lambda: mlski.kernel_rule(45, [NORMAL, stats.poisson(1.5), ["a", "b", "c"]]),
    "scattered": lambda: mlski.kernel_rule(30, [NORMAL] * 3, keep=np.sin(np.arange(30).reshape(3, 10) ** 2)),
    "grown": lambda: mlski.kernel_rule(60, [NORMAL, UNIFORM] * 2, keep=mlski.kernel_rule(25, [NORMAL, UNIFORM] * 2)[0]),
}
SLOW = {"large": lambda: mlski.kernel_rule(700, [NORMAL, UNIFORM])}
RULES = QUICK | SLOW
NAMES = [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)]
#: NumPy's own choice of instructions is varied too. Prescott's kernels have neither AVX nor fused multiply-add.
MACHINES = [
    {"OPENBLAS_CORETYPE": "Prescott", "OPENBLAS_NUM_THREADS": "2", "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4"},
    {"OPENBLAS_CORETYPE": "Sandybridge", "OPENBLAS_NUM_THREADS": "1"},
]


def sample(name):
    """A few nodes, each with its weight. The search is chaotic, so a change to any node reaches these."""
    table = np.vstack(RULES[name]())
    return table[:, np.linspace(0, table.shape[1] - 1, 3).astype(int)][-9:]


@pytest.mark.parametrize("name", NAMES)
def test_released_rules_stay(name):
    assert sample(name) == pytest.approx(np.array(json.loads(PINNED.read_text())[name]), abs=1e-6)


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the names of the kernels are x86's")
@pytest.mark.parametrize(
    ("machine", "names"),
    [
        (MACHINES[0], QUICK),
        *(pytest.param(machine, QUICK, marks=pytest.mark.slow) for machine in MACHINES[1:]),
        pytest.param(MACHINES[0], SLOW, marks=pytest.mark.slow),
    ],
)
def test_other_blas_kernels_and_thread_counts_give_the_same_rules(machine, names):
    output = subprocess.run(
        [sys.executable, __file__, *names], env=os.environ | machine, capture_output=True, check=True
    )
    for name, theirs in np.load(io.BytesIO(output.stdout)).items():
        assert np.abs(np.vstack(RULES[name]()) - theirs).max() < 1e-9, name


if __name__ == "__main__":
    np.savez(buffer := io.BytesIO(), **{name: np.vstack(RULES[name]()) for name in sys.argv[1:]})
    sys.stdout.buffer.write(buffer.getvalue())
