import os

import pytest
from hypothesis import settings
from hypothesis.internal.conjecture import providers

import mlski_plugin as mlski
from mlski_registry.testing.conformance import seeded

# MLSKI_EXAMPLES=500 searches harder.
settings.register_profile("seeded", seeded(int(os.environ.get("MLSKI_EXAMPLES", 40))))
settings.load_profile("seeded")
# Hypothesis also draws the numbers that it finds in whatever modules are loaded. Then a test's examples would depend on
# which tests ran before it.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = providers.Constants
os.environ["MPLBACKEND"] = "agg"


@pytest.fixture
def installed():
    mlski.install()
    yield
    mlski.uninstall()


@pytest.fixture
def without_kriging(monkeypatch):
    """For tests of the tuned fit itself, such as that it interpolates and that its statistics are exact."""
    monkeypatch.setattr("mlski_plugin.methods.tuned.planning.evidence.CLOSE_ENOUGH", float("inf"))


@pytest.fixture
def without_page(monkeypatch):
    """For tests of ``mlski study run`` that do not read its page, which takes seconds to draw."""
    monkeypatch.setattr("mlski_plugin.cli.run.as_page", lambda *_: "")


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    """Runs the command in a scratch folder, and returns its status, output and errors."""
    from mlski_plugin.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = main([str(each) for each in arguments])
        return status, *capfd.readouterr()

    return run
