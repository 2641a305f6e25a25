"""Names and commands are imported on first use, and look to users and tools as if they had always been there."""

import ast
import importlib
import inspect
import subprocess
import sys

import pytest

import mlski_plugin as mlski
from mlski_plugin import cli
from mlski_plugin.cli.on_demand import Deferred
from mlski_plugin.cli.study import study


def loaded_by(code):
    """The modules of a fresh process that has run the code."""
    command = [sys.executable, "-c", f"import sys\n{code}\nprint(*sys.modules, file=sys.stderr)"]
    return set(subprocess.run(command, capture_output=True, text=True, check=True).stderr.split())


def test_help_and_dir_need_no_numpy():
    code = "import mlski_plugin as m, mlski_plugin.cli\nassert m.cli.main(['--help']) == 0 and {*m.__all__} < {*dir(m)}"
    assert "numpy" not in loaded_by(code)


def test_no_name_or_command_loads_a_heavy_library_on_import():
    code = "from mlski_plugin import *\nfrom mlski_plugin.cli import compare, paper, rules, run, study, validate"
    assert not loaded_by(code) & {"chaospy", "scipy", "mpmath", "llvmlite", "matplotlib", "hypothesis"}


def test_type_checkers_see_the_same_names_as_users():
    (block,) = (node for node in ast.parse(inspect.getsource(mlski)).body if isinstance(node, ast.If))
    seen = {each.name: importlib.import_module(node.module) for node in block.body for each in node.names}
    assert sorted(seen) == sorted(mlski.__all__)
    assert all(getattr(mlski, name) is getattr(module, name) for name, module in seen.items())


def test_a_misspelt_name_is_an_attribute_error():
    with pytest.raises(AttributeError, match="has no attribute 'fitt'"):
        _ = mlski.fitt


@pytest.mark.parametrize("group", [cli.mlski, study])
def test_the_help_lists_each_command_by_its_own_words(group):
    deferred = [each for each in group.commands.values() if isinstance(each, Deferred)]
    assert deferred and all(each.load().help.startswith(each.help.removesuffix(".")) for each in deferred)
