"""What was released keeps working: every public name, parameter and flag, and the numbers of the rules.

``fixtures/interface.json`` only ever grows. After adding to the interface, run this file as a script.
"""

import dataclasses
import importlib
import inspect
import json
from pathlib import Path

import click
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.cli import mlski as command
from mlski_plugin.cli.on_demand import Deferred

PINNED = Path(__file__).parent / "fixtures" / "interface.json"
MODULES = ("mlski_plugin", "mlski_registry", "mlski_registry.testing")
#: Users get these from functions and never construct them.
RETURNED = ("Surrogate", "Check")
RULES = {
    "uniform": (3, [(0, 1), (-2, 5)], {}),
    "mixed": (3, [stats.norm(1, 2), stats.gamma(3), stats.binom(6, 0.3)], {}),
    "anisotropic": ([3, 1], [stats.lognorm(0.5), stats.beta(2, 5)], {"shape": 0.6, "degree": 2, "reach": 5}),
    "classic": (2, 2, {"rule": "mlski_classic"}),
    "stepwise": (2, 2, {"rule": "mlski_classic", "shape": [0.5, 0.6], "start_level": 2}),
    "ski": (2, 2, {"rule": "ski"}),
}


def parameters(function):
    """The name, kind and default of each. Of a default that is a collection, only its presence is pinned."""
    return [
        [each.name, each.kind.name, "required" if each.default is each.empty else spelled(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def spelled(default):
    return repr(default) if isinstance(default, bool | int | float | str | None) else "optional"


def python_interface():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            constructed = inspect.isclass(item) and inspect.isfunction(item.__init__) and name not in RETURNED
            found[path] = parameters(item) if inspect.isfunction(item) or constructed else []
            if inspect.isclass(item):
                fields = [each.name for each in dataclasses.fields(item)] if dataclasses.is_dataclass(item) else []
                ours = [each for each in item.__mro__ if each.__module__.startswith("mlski_")]
                for member in {*fields, *(name for each in ours for name in vars(each))}:
                    if not member.startswith("_") or member == "__call__":
                        value = getattr(item, member, None)
                        found[f"{path}.{member}"] = parameters(value) if inspect.isfunction(value) else []
    return found


def command_interface(group=command, path="mlski"):
    found = {
        path: [
            [each.name, "POSITIONAL_ONLY", "required" if each.required else "optional"]
            if isinstance(each, click.Argument)
            else [flag, "KEYWORD_ONLY", "required" if each.required else spelled(each.to_info_dict()["default"])]
            for each in group.params
            for flag in each.opts
        ]
    }
    for name, child in getattr(group, "commands", {}).items():
        found |= command_interface(child.load() if isinstance(child, Deferred) else child, f"{path} {name}")
    return found


def breaks(released, current):
    """The ways in which a call that was valid may no longer be."""
    positional = [[each for each in side if each[1].startswith("POSITIONAL")] for side in (released, current)]
    found = [f"{each} is gone or changed" for each in released if each not in current]
    found += ["positional parameters have moved"] * (positional[0] != positional[1][: len(positional[0])])
    added = [each for each in current if each not in released and not each[1].startswith("VAR")]
    return found + [f"{name} is new and required" for name, _, default in added if default == "required"]


def rule(name):
    order, dist, options = RULES[name]
    return np.vstack(mlski.quadrature(order, dist, **options))


def test_every_released_name_parameter_and_flag_is_still_there():
    released, current = json.loads(PINNED.read_text())["interface"], python_interface() | command_interface()
    assert not released.keys() - current.keys()
    assert not {path: found for path in released if (found := breaks(released[path], current[path]))}


def test_every_public_name_is_pinned():
    assert not (python_interface() | command_interface()).keys() - json.loads(PINNED.read_text())["interface"].keys()


@pytest.mark.parametrize(
    "changed", [lambda a: 0, lambda b=1, a=0: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0]
)
def test_a_break_is_noticed(changed):
    released = parameters(lambda a, b=1: 0)
    assert breaks(released, parameters(changed)) and not breaks(released, parameters(lambda a, b=1, c=2, **d: 0))


@pytest.mark.parametrize("name", RULES)
def test_the_nodes_and_weights_are_those_released(name):
    np.testing.assert_allclose(rule(name), json.loads(PINNED.read_text())["rules"][name], rtol=1e-11, atol=1e-13)


if __name__ == "__main__":
    pinned = json.loads(PINNED.read_text()) if PINNED.exists() else {"interface": {}, "rules": {}}
    for path, current in (python_interface() | command_interface()).items():
        if found := breaks(pinned["interface"].get(path, current), current):
            raise SystemExit(f"{path}: {'; '.join(found)}")
        pinned["interface"][path] = current
    pinned["rules"] = {name: rule(name).tolist() for name in RULES} | pinned["rules"]
    sections = [
        f'"{title}": {{\n' + ",\n".join(f' "{key}": {json.dumps(part[key])}' for key in sorted(part)) + "\n}"
        for title, part in pinned.items()
    ]
    PINNED.write_text("{" + ",\n".join(sections) + "}\n")
