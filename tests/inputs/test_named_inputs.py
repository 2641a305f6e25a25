import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

STIFFNESS = {"steel": 200.0, "wood": 11.0, "glass": 70.0, "lead": 16.0}
CHANCES = {"steel": 0.4, "wood": 0.3, "glass": 0.2, "lead": 0.1}
BEAM = {"length": (1, 2), "cells": 40, "material": CHANCES, "solver": "direct"}


def beam(x):
    assert x["solver"] == "direct" and type(x["cells"]) is int
    return x["length"] * STIFFNESS[x["material"]]


def test_a_model_gets_names_labels_and_fixed_values(tmp_path):
    mlski.fit(beam, 2, BEAM).save(tmp_path / "s")
    s = mlski.load(tmp_path / "s")
    assert s.mean() == pytest.approx(1.5 * sum(STIFFNESS[name] * CHANCES[name] for name in CHANCES))
    assert s({"material": ["lead", "wood"], "length": 1.5}) == pytest.approx([24, 16.5])
    assert s([1.5, 40, "lead", "direct"]) == s([1.5, 40, 3, 0]) == pytest.approx(24)
    assert s.sobol_total()[[1, 3]].tolist() == [0, 0]
    for point, message in [
        ({"length": 1.5, "material": "tin"}, r"x\['material'\] holds 'tin', which is none of its labels"),
        ({"length": 2.5, "material": "lead"}, "support of input 'length'"),
        ({"length": 1.5, "material": "lead", "cells": 41}, "input 'cells', fixed at 40"),
        ({"length": 1.5, "material": "lead", "cels": 41}, "lacks the input 'cells'; is 'cels' meant"),
        ({"material": "lead"}, "lacks the input 'length'"),
    ]:
        with pytest.raises(ValueError, match=message):
            s(point)
    with pytest.raises(ValueError, match="input 'material'"):
        mlski.load(tmp_path / "s", dist=BEAM | {"material": dict(zip("abcd", CHANCES.values()))})


def test_labels_in_a_list_and_numbers_with_probabilities():
    dist = [["a", "b"], {1e-12: 0.25, 3e-12: 0.75}]
    s = mlski.fit(lambda x: (x[0] == "b") + 1e12 * x[1], 2, dist, vectorized=True)
    assert s.mean() == pytest.approx(3)
    with pytest.raises(ValueError, match="not within the support"):
        s([0, 2e-12])


@pytest.mark.parametrize("rule", ["mlski", "mlski_classic", "ski", "clenshaw_curtis"])
def test_a_fixed_input_changes_no_rule(rule):
    nodes, weights = mlski.quadrature(2, [(0, 1), (1.5, 1.5), (0, 2), 7], rule=rule)
    plain = mlski.quadrature(2, [(0, 1), (0, 2)], rule=rule)
    assert (nodes[[0, 2]] == plain[0]).all() and (nodes[[1, 3]].T == [1.5, 7]).all()
    assert weights == pytest.approx(plain[1])


def test_fixed_inputs_cost_a_study_no_runs():
    assert mlski.Study([(0, 1), *range(30), (0, 1)], batch=1).ask().shape == (32, 8)


def test_a_joint_distribution_takes_several_names():
    dist = {("u", "v"): chaospy.MvNormal([1, 2], [[1, 0.6], [0.6, 1]]), "w": stats.norm(3)}
    s = mlski.fit(lambda x: x["u"] * x["v"] + x["w"], 3, dist)
    assert s.mean() == pytest.approx(5.6)
    with pytest.warns(UserWarning, match=r"\['u', 'v'\]"):
        s.sobol_first()


@pytest.mark.parametrize("method", ["tuned", "mlski"])
def test_one_odd_label_among_many_is_found(method):
    labels = [f"m{number}" for number in range(14)]
    dist = {"x": (0, 1), "material": labels}
    s = mlski.adapt(lambda x: x["x"] * (1 + 5 * (x["material"] == "m9")), dist, method=method, max_evaluations=150)
    assert s.mean() == pytest.approx((1 + 5 / 14) / 2, rel=1e-4)


def test_the_first_runs_hold_every_label():
    dist = [(0, 1), [f"m{number}" for number in range(40)]]
    assert set(mlski.quadrature(1, dist)[0][1]) == set(range(40))
    assert np.bincount(mlski.Study(dist).ask()[1].astype(int)).tolist() == [3] * 40


def test_a_label_without_a_run_is_not_guessed_in_silence():
    points = {"length": np.linspace(1, 2, 9), "material": ["steel", "wood", "lead"] * 3}
    with pytest.raises(ValueError, match="no run has a value for the label 'glass' of input 'material'"):
        mlski.fit_runs(points, points["length"], BEAM)
    with pytest.warns(UserWarning, match="no run has a value for the label"):
        mlski.adapt(lambda x: x[0], [(0, 1), list("abcdefghijkl")], max_evaluations=8)


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ((2, 1), "input 'b', .*not below"),
        (np.nan, "must be finite"),
        ([1, 2, 3], "mapping of labels or numbers to probabilities"),
        (["a", "a"], "a label twice"),
        ({"a": 0.5, "b": 0.6}, "sum to 1.1"),
        ({"a": 1.5, "b": -0.5}, "positive probability"),
        ({"a": 0.5, 2: 0.5}, "all finite numbers, or all labels"),
        (chaospy.Iid(chaospy.Normal(), 2), "one name for each"),
    ],
)
def test_bad_entries(entry, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.quadrature(1, {"a": (0, 1), "b": entry})


@pytest.mark.parametrize("seed", [2**60 + 1, (2**60 + 1, 2**60 + 1), {1: 0.5, 2**60 + 1: 0.5}])
def test_an_integer_that_a_float_would_round_is_refused(seed):
    with pytest.raises(ValueError, match=rf"input 'seed'.*would round the integer {2**60 + 1}"):
        mlski.quadrature(1, {"seed": seed, "a": (0, 1)})


def test_integer_laws_reach_the_model_as_integers():
    def model(x):
        assert [isinstance(each, int) for each in x.values()] == [True] * 4 + [False] * 3 and x["seed"] == 2**60
        return len(range(x["n"]))

    whole = {"n": stats.randint(2, 5), "k": stats.poisson(2), "b": chaospy.Binomial(3, 0.5), "seed": 2**60}
    other = {"half": stats.randint(2, 5, loc=0.5), "listed": {8.0: 0.5, 10.0: 0.5}, "g": 2.0}
    assert mlski.integrate(model, 1, whole | other).value == pytest.approx(3)


def test_a_vectorized_model_does_not_overflow_on_integers():
    found = mlski.integrate(lambda x: 2 ** x["n"], 2, {"n": stats.randint(70, 72)}, vectorized=True)
    assert found.value == pytest.approx(1.5 * 2.0**70)
