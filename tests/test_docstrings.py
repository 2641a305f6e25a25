"""Every public docstring describes its parameters and its result, and has an example that runs."""

import doctest
import inspect
import re
from pathlib import Path

import pytest

import mlski_plugin as mlski
import mlski_registry

EXPORTS = {name: getattr(package, name) for package in (mlski_registry, mlski) for name in package.__all__}
METHODS = {
    f"{owner.__name__}.{name}": method
    for owner in (mlski.Surrogate, mlski.Study, mlski.Comparison)
    for name, method in inspect.getmembers(owner, lambda each: inspect.isfunction(each) or inspect.ismethod(each))
    if not name.startswith("_") or name == "__call__"
}
PUBLIC = EXPORTS | METHODS
# The first is pluggy's object, and the second is there only to raise an error when chaospy calls it.
del PUBLIC["hookimpl"], PUBLIC["Surrogate.as_poly"]
#: Users do not call these classes, so their constructors need no description.
NOT_CALLED = ("Basis", "Comparison", "Integral", "PluginWarning", "Surrogate")


def sections(item):
    _, *parts = re.split(r"(?m)^(\w+)\n-{3,}\n", inspect.cleandoc(item.__doc__ or ""))
    return dict(zip(parts[::2], parts[1::2]))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_is_complete(name):
    item = PUBLIC[name]
    found = sections(item)
    assert ">>>" in found.get("Examples", "")
    if name not in NOT_CALLED:
        signature = inspect.signature(item)
        described = re.findall(r"\w+", " ".join(re.findall(r"(?m)^\S.*", found.get("Parameters", ""))))
        assert set(described) == set(signature.parameters) - {"self"}
        assert ("Returns" in found) == (not inspect.isclass(item) and signature.return_annotation != "None")


# test_docs.py runs the examples of the names that mlski_plugin exports.
@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in mlski.__all__])
def test_an_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    session = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, name, 0)
    assert not doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(session).failed


def test_the_api_reference_lists_every_export():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(EXPORTS) <= set(re.findall(r"(?m)^(?:::: |### `)\w+\.(\w+)", page))
