"""Build and install for real, outside the checkout. Dependencies are borrowed from this environment."""

import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
MAIN_JOB = """
import sys, chaospy, mlski_plugin as mlski, mlski_registry, mlski_tables
assert all(package.__file__.startswith(sys.prefix) for package in (mlski, mlski_registry, mlski_tables))
mlski.install()
dist = chaospy.J(chaospy.Uniform(0, 3), chaospy.Normal(0, 2))
nodes, weights = chaospy.generate_quadrature(4, dist, rule="mlski", sparse=True)
print(round(weights @ nodes.prod(axis=0) ** 2, 9), round(mlski.fit(sum, 4, dist)([1, 2]), 9))
"""
PLUGIN_JOB = """
import chaospy, numpy as np, mlski_plugin as mlski
mlski.install()
dist = chaospy.J(chaospy.Uniform(0, 3), chaospy.Uniform(-1, 1), chaospy.Uniform(5, 6))
ours, weights = chaospy.generate_quadrature(4, dist, rule="chebyshev", sparse=True)
theirs, expected = chaospy.generate_quadrature(4, dist, rule="clenshaw_curtis", sparse=True)
same = np.abs(ours[:, :, None] - theirs[:, None]).max(axis=0) < 1e-12
assert same.any(axis=0).all() and same.any(axis=1).all()
assert abs(mlski.fit(sum, 2, dist, rule="chebyshev").variance() - 14 / 12) < 1e-12
print(np.abs(weights - same @ expected).max())
"""


def run(folder, *command):
    result = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def install(folder, *requirements):
    """A new environment with these in it. Returns its folder of programs."""
    venv.create(folder / "env", symlinks=True)
    (packages,) = (folder / "env").glob("lib/*/site-packages")
    # A plain path is not searched for further .pth files, so the checkout's editable install stays out.
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    options = ("--no-deps", "--no-index", "--no-build-isolation", "--ignore-installed")
    run(folder, folder / "env/bin/python", "-m", "pip", "install", *options, *requirements)
    return folder / "env/bin"


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    run(folder, sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        names = archive.namelist()
    packages = {name.partition("/")[0] for name in names if "dist-info" not in name}
    assert packages == {"mlski_plugin", "mlski_registry", "mlski_tables"} and wheel.stat().st_size < 2e6
    assert all(f"{package}/py.typed" in names for package in packages)
    programs = install(tmp_path, wheel)
    assert run(tmp_path, programs / "python", "-c", MAIN_JOB) == "12.0 3.0\n"
    assert "mlski " in run(tmp_path, programs / "mlski", "compare", "borehole", "--budget", "20")


@pytest.mark.slow
def test_an_install_from_a_git_url(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__"))
    for command in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "all"],
    ):
        run(source, "git", *command)
    assert run(tmp_path, install(tmp_path, f"git+{source.as_uri()}") / "python", "-c", MAIN_JOB) == "12.0 3.0\n"


@pytest.mark.slow
def test_the_example_plugin(wheel, tmp_path):
    programs = install(tmp_path, wheel, ROOT / "docs/example_plugin")
    assert "chebyshev" in run(tmp_path, programs / "mlski", "rules")
    assert float(run(tmp_path, programs / "python", "-c", PLUGIN_JOB)) < 1e-12
    assert "7 of 7 checks hold" in run(tmp_path, programs / "mlski", "validate", "chebyshev")
