"""Run every example in the README, the docs and the docstrings."""

import doctest
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import mlski_plugin as mlski

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: Their examples run whole studies and comparisons, of which the other tests have smaller ones.
SLOW = ("choosing.md", "plugins.md", "solvers.md", "studies.md", "study-files.md")
BLOCK = re.compile(r"(?:<!-- file: (\S+) -->\n)?```(\w+)\n(.*?)```", re.DOTALL)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    yield
    mlski.uninstall()


def run_session(text, name, names):
    session = doctest.DocTestParser().get_doctest(text, names, name, name, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session, clear_globs=False).failed
    return session.globs


@pytest.mark.parametrize(
    "page", [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES]
)
def test_the_examples_of_a_page(page):
    names = {}
    for file, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "pycon":
            names = run_session(text, page.name, names)
        else:
            assert language == "sh"
            # The make targets are what runs this test.
            subprocess.run(["bash", "-ec", re.sub(r"(?m)^make .*", "", text)], check=True, timeout=300)


@pytest.mark.parametrize("name", [name for name in mlski.__all__ if ">>>" in (getattr(mlski, name).__doc__ or "")])
def test_the_example_of_a_docstring(name):
    run_session(getattr(mlski, name).__doc__, name, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]
