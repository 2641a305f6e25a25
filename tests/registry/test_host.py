from types import SimpleNamespace

import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_plugin import api
from mlski_registry import Interpolation, Quadrature, hookimpl
from mlski_registry.discovery import Host, host


def midpoint(order, dist):
    return dist.inv(np.full((len(dist), 1), 0.5)), [1.0]


def plugin(**hooks):
    return lambda: SimpleNamespace(**{name: hookimpl(function) for name, function in hooks.items()})


def good(name="midpoint"):
    return plugin(mlski_quadratures=lambda: [Quadrature(name, midpoint)])


def test_the_built_in_rules_arrive_by_entry_point():
    assert (host().owners["mlski"], host().owners["leja"], host().problems) == ("mlski", "baselines", [])


@pytest.mark.parametrize(
    ("load", "message"),
    [
        (lambda: __import__("no_such_module"), "ModuleNotFoundError"),
        (lambda: __import__("sys").exit(1), "SystemExit"),
        (plugin(mlski_quadratures=lambda: 1 / 0), "ZeroDivisionError"),
        (plugin(mlski_quadrature=lambda: [1]), "unknown hook 'mlski_quadrature'"),
        (plugin(mlski_quadratures=lambda extra: []), "extra"),
        (plugin(mlski_quadratures=lambda: ["midpoint"]), "no Quadrature"),
        (plugin(), "offers no rule"),
        (good("Upper Case"), "lower-case"),
        (plugin(mlski_interpolations=lambda: [Interpolation("alone", print)]), "no quadrature of that name"),
    ],
)
def test_a_broken_plugin_leaves_the_others_working(load, message):
    found = Host([("broken", load), ("sound", good())])
    (problem,) = found.problems
    assert "'broken'" in problem and message in problem
    assert found.quadrature("midpoint")(0, [(0, 4)])[0] == [[2]]
    with pytest.raises(ValueError, match=r"known rules are midpoint; note that .*'broken'"):
        found.quadrature("other")


def test_the_first_plugin_keeps_a_name():
    rival = plugin(
        mlski_quadratures=lambda: [Quadrature("midpoint", print), Quadrature("own", midpoint)],
        mlski_interpolations=lambda: [Interpolation("midpoint", print)],
    )
    found = Host([("first", good()), ("second", rival)])
    assert found.problems == ["rule 'midpoint' of plugin 'second' was left out: plugin 'first' has that name"]
    assert found.owners == {"midpoint": "first", "own": "second"} and not found.interpolations


def test_a_backend_off_the_engine_serves_the_whole_interface(monkeypatch):
    backends = plugin(
        mlski_quadratures=lambda: [Quadrature("midpoint", midpoint)],
        mlski_interpolations=lambda: [Interpolation("midpoint", lambda values, order, dist: lambda x: values[0])],
    )
    monkeypatch.setattr(api, "host", lambda: Host([("plugin", backends)]))
    assert mlski.count_nodes(0, 2, rule="midpoint") == 1
    assert mlski.integrate(sum, 0, [(0, 2), (0, 4)], rule="midpoint") == mlski.Integral(3, np.inf, 1)
    assert mlski.fit(sum, 0, [(0, 2), (0, 4)], rule="midpoint")(None) == 3


def test_fit_refuses_a_rule_that_only_integrates():
    with pytest.raises(ValueError, match="cannot interpolate; those that can are kernel, mlski"):
        mlski.fit(sum, 1, 2, rule="sobol")
