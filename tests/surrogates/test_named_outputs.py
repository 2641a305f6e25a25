"""A model that returns a mapping gets what the same model gets with a flat array, split by name."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import chaospy
import numpy as np
import pandas as pd
import pytest

import mlski_plugin as mlski

DIST = {"a": (0, 1), "g": 2, "b": (1, 3)}
TIMES = np.array([1.0, 2.0, 3.0])
MEAN = {"peak": 5 / 2, "path": TIMES + 1 / 3}
X = np.array([[0.2, 0.7], [2, 2], [1.5, 2.5]])


def model(x):
    return {
        "peak": x["a"] + x["b"],
        "path": np.multiply.outer(x["a"] * x["b"], TIMES) + np.array(x["a"] ** 2)[..., None],
    }


def flat(x):
    return np.hstack(list(model(x).values()))


def assert_close(found, expected):
    assert list(found) == list(expected)
    for name in expected:
        assert np.shape(found[name]) == np.shape(expected[name])
        np.testing.assert_allclose(found[name], expected[name], atol=1e-7)


@pytest.fixture(scope="module")
def pair():
    return mlski.fit(model, 3, DIST), mlski.fit(flat, 3, DIST)


SPLIT = {
    **dict.fromkeys(["values", "noise", "error", "variance_error"]),
    **dict.fromkeys(["mean", "variance", "std", "sobol_first", "sobol_second", "sobol_total", "sobol_error"], ()),
    **dict.fromkeys(["__call__", "gradient", "uncertainty"], (X,)),
    **dict.fromkeys(["quantile", "quantile_error"], ([0.3, 0.6],)),
    **dict.fromkeys(["shapley", "shapley_error", "skewness", "kurtosis"], ()),
    "main_effect": ("a", [0.2, 0.5]),
    "sample": (5, 0),
    "sobol_group": (["a", "g"],),
}
SAME = ["nodes", "input_names", "evaluations", "stopped_by", "skipped", "skipped_probability"]
OTHERS = ["covariance", "probability", "sobol_overall", "to_pce", "save", "as_poly", "labelled", "summary", "report"]


def test_every_public_attribute_works(pair):
    named, plain = pair
    assert isinstance(named, mlski.Surrogate) and "'path' of shape (3,)" in repr(named)
    assert {name for name in dir(mlski.Surrogate) if name[0] != "_"} <= {*SPLIT, *SAME, *OTHERS}
    for name, arguments in SPLIT.items():
        found, row = (getattr(s, name) if arguments is None else getattr(s, name)(*arguments) for s in pair)
        assert_close(found, {"peak": row[..., 0], "path": row[..., 1:]})
    for name in SAME:
        np.testing.assert_array_equal(getattr(named, name), getattr(plain, name))
    assert named.sobol_overall()["peak"] == pytest.approx([0.2, 0, 0.8])
    weights = plain.variance()[1:] / plain.variance()[1:].sum()
    assert named.sobol_overall(total=True)["path"] == pytest.approx(plain.sobol_total()[:, 1:] @ weights)
    with pytest.raises(TypeError, match="no polynomial"):
        named.as_poly()


def test_the_summary_shows_the_names(pair, capsys):
    pair[0].summary()
    assert "path[2]" in capsys.readouterr().out and "peak" in pair[0]._repr_html_()


def test_polynomials_go_by_name():
    dist = chaospy.Uniform(0, 1)
    with pytest.warns(UserWarning, match="has the same value at all"):
        found = mlski.fit(lambda x: {"u": x[0], "v": [1, 2 * x[0]]}, 2, dist).to_pce(
            chaospy.generate_expansion(1, dist)
        )
    assert_close({name: each(0.3) for name, each in found.items()}, {"u": 0.3, "v": [1, 0.6]})


def test_probabilities_are_of_the_outputs_asked_for(pair):
    named, _ = pair
    found = named.probability(above={"peak": 3}, below=3.5)
    assert list(found.value) == list(found.error) == ["peak"]
    assert found.value["peak"] == pytest.approx(3 / 16, abs=2e-3)
    assert named.probability(below=2).value["path"].shape == (3,)
    with pytest.raises(ValueError, match="no output 'peek'; the model returns 'peak'"):
        named.probability(above={"peek": 3})
    with pytest.raises(ValueError, match=r"above\['path'\] has shape \(2,\)"):
        named.probability(above={"path": [1, 2]})


def test_names_survive_saving_and_pickling(pair, tmp_path):
    pair[0].save(tmp_path / "s")
    for again in (mlski.load(tmp_path / "s", dist=DIST), pickle.loads(pickle.dumps(pair[0]))):
        assert again.input_names == ["a", "g", "b"]
        assert_close(again({"b": 2, "a": 0.5}), model({"a": 0.5, "b": 2}))


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize("rule", ["mlski", "gaussian"])
def test_integrate(vectorized, rule):
    with ThreadPoolExecutor(2) as pool:
        found = mlski.integrate(model, 3, DIST, rule=rule, vectorized=vectorized, executor=pool)
    assert_close(found.value, MEAN)
    assert found.error["path"].shape == (3,)
    assert found.evaluations == mlski.count_nodes(3, [(0, 1), (1, 3)], rule=rule)


def test_outputs_may_come_in_any_order():
    def fickle(x):
        return model(x) if x["a"] == 0.5 else dict(reversed(model(x).items()))

    assert_close(mlski.fit(fickle, 3, DIST).mean(), MEAN)


def test_a_failure_names_input_and_output_and_keeps_the_values():
    with pytest.raises(mlski.ModelError, match="at a=1, g=2, b=2: output 'peak' is NaN") as caught:
        mlski.fit(lambda x: model(x) | ({"peak": np.nan} if x["a"] == 1 else {}), 3, DIST)
    right = model(mlski.Study(DIST).by_name(mlski.quadrature(3, DIST)[0]))
    values = {name: np.where(np.isnan(each), right[name], each) for name, each in caught.value.values.items()}
    assert_close(mlski.fit(values, 3, DIST).mean(), MEAN)


def test_a_warning_names_the_output():
    with pytest.warns(UserWarning, match="variance of output 'peak'"):
        mlski.fit(model, 1, DIST).sobol_first()


def test_a_study_resumes_with_its_names(tmp_path):
    path = tmp_path / "study.sqlite"
    study = mlski.Study(DIST, checkpoint=path, order=3)
    points = study.ask()
    study.tell(one := study.by_name(points[:, 0]), model(one))
    study.tell(pd.DataFrame(study.by_name(points[:, 1:3])), [model(study.by_name(x)) for x in points.T[1:3]])
    with pytest.raises(ValueError, match="holds 'top', but the earlier ones held 'peak'"):
        study.tell(points[:, 3], {"top": 1})
    resumed = mlski.Study(DIST, checkpoint=path, order=3)
    assert resumed.ask().shape[1] == points.shape[1] - 3
    assert_close(resumed.run(lambda x: dict(reversed(model(x).items()))).mean(), MEAN)
    resumed.forget(points)
    assert resumed.run(lambda x: x["a"]).mean() == pytest.approx(0.5)
    with pytest.raises(ValueError, match="input 0 is called 'a', not 'c'"):
        mlski.Study({"c": (0, 1), "g": 2, "b": (1, 3)}, checkpoint=path)
    with pytest.raises(ValueError, match=r"input 'g' is fixed at 2\.0, not fixed at 3\.0"):
        mlski.Study(DIST | {"g": 3}, checkpoint=path)


def test_renamed_outputs_are_never_skipped():
    study = mlski.Study(DIST, on_failure="skip")
    study.tell(point := study.ask()[:, 0], model(study.by_name(point)))
    with pytest.raises(mlski.ModelError, match="holds 'top', but the earlier ones held 'peak'"):
        study.run(lambda x: {"top": 1.0})
    assert study.ask().shape == (3, 31)


def test_names_go_with_the_results_that_are_retracted():
    study = mlski.Study(DIST, order=1)
    study.tell(point := study.ask()[:, 0], {"u": 1, "v": 2})
    with pytest.raises(mlski.ModelError, match="wrong shape"):
        study.run(lambda x: x["a"])
    study.forget(point)
    assert study.run(lambda x: x["a"]).mean() == pytest.approx(0.5)


def test_targets_go_by_name():
    def rough(x):
        return {"rough": abs(x["a"] - 0.3) ** 0.5, "smooth": x["a"] + x["b"]}

    assert mlski.adapt(rough, DIST, targets="smooth", max_evaluations=40, batch=8).stopped_by == "rtol"
    with pytest.raises(ValueError, match="no output 'smoth'"):
        mlski.adapt(rough, DIST, targets=["smoth"], batch=8)


def test_tables_go_by_column():
    table = pd.DataFrame(np.random.default_rng(0).random((20, 2)) + np.array([1, 0]), columns=["b", "a"])
    table["y"] = 2 * table.a + table.b
    s = mlski.fit_runs(table, table[["y"]], DIST)
    assert_close(s.mean(), {"y": 3})
    for form in (table, table.to_records(), table.T, table.to_dict("list")):
        assert_close(s(form), {"y": table.y})
    assert_close(s(table.iloc[3]), {"y": table.y[3]})
    assert mlski.fit_runs(table, table.y.sort_values(), DIST).mean() == pytest.approx(3)


def test_compare():
    known = dict(reversed(MEAN.items()))
    result = mlski.compare(model, DIST, rules=["mlski", "gaussian", "mlski_adaptive"], budget=30, mean=known)
    assert not any(row.failure for row in result.rows)
    for row in {row.rule: row for row in result.rows if row.rule != "sobol"}.values():
        assert row.mean_error < 1e-9
        assert_close(row.mean, known)
    assert '"peak"' in result.to_json() and "peak" not in result.to_csv()
