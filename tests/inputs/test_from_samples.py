"""`from_samples`: the fitted inputs against the draws themselves, and what it says of bad tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.descriptions import describe_inputs, rank_correlations
from mlski_plugin.inputs.joint import read_inputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N = 5000
RANDOM = np.random.default_rng(0)
SCORES = RANDOM.multivariate_normal(np.zeros(3), [[1, 0.7, -0.3], [0.7, 1, 0], [-0.3, 0, 1]], N).T
U = stats.norm.cdf(SCORES)
POSTERIOR = pd.DataFrame({"a": SCORES[0], "b": stats.gamma(3).ppf(U[1]), "c": 1 + U[2]})
OAK = RANDOM.random(N) < 0.7
TIMBER = pd.DataFrame(
    {
        "strength": np.where(OAK, 40 + 2 * SCORES[0], 25 + 4 * SCORES[0]),
        "wood": np.where(OAK, "oak", "pine"),
        "density": 700 + 30 * SCORES[1],
        "bolts": RANDOM.integers(2, 5, N),
        "gravity": 9.81,
    }
)


def smooth(x):
    return np.sin(x["a"]) * x["c"] + x["a"] * np.sqrt(x["b"])


def capacity(x):
    return x["strength"] * x["bolts"] * np.where(x["wood"] == "oak", 1, 0.8) - x["density"] / x["gravity"]


def assert_agrees(mean, std, values):
    """Within the standard errors of the values' own mean and standard deviation."""
    values = np.asarray(values)
    squares = (values - values.mean()) ** 2
    assert mean == pytest.approx(values.mean(), abs=values.std() / len(values) ** 0.5)
    assert std == pytest.approx(values.std(), abs=squares.std() / (2 * values.std() * len(values) ** 0.5))


def drawn(dist, count=50_000):
    inputs = read_inputs(dist)
    return inputs.to_physical(inputs.at_scores(np.random.default_rng(1).normal(size=(len(inputs), count))))


@pytest.fixture(scope="module")
def posterior():
    return mlski.from_samples(POSTERIOR)


@pytest.fixture(scope="module")
def timber():
    return mlski.from_samples(TIMBER)


@pytest.mark.parametrize(
    "rule, order",
    [
        ("mlski", 4),
        ("kernel", 4),
        ("sobol", 12),
        ("gauss_hermite_scores", 4),
        pytest.param("gaussian", 6, marks=pytest.mark.slow),
    ],
)
def test_each_rule_agrees_with_the_draws(posterior, rule, order):
    nodes, weights = mlski.quadrature(order, posterior, rule=rule)
    values = smooth(dict(zip("abc", nodes)))
    mean = weights @ values
    assert_agrees(mean, np.sqrt(weights @ (values - mean) ** 2), smooth(POSTERIOR))


@pytest.mark.parametrize("method", ["tuned", "mlski", "kernel"])
def test_each_method_agrees_with_the_draws_of_labels_and_integers(timber, method):
    tolerance = {} if method == "kernel" else {"rtol": 1e-3}
    s = mlski.adapt(capacity, timber, method=method, max_evaluations=100, **tolerance)
    assert_agrees(s.mean(), s.std(), capacity(TIMBER))


def test_a_saved_surrogate_holds_at_every_draw(timber, tmp_path):
    mlski.fit(lambda x: {"capacity": capacity(x)}, 5, timber, vectorized=True).save(tmp_path / "s.mlski")
    s = mlski.load(tmp_path / "s.mlski")
    assert s(TIMBER)["capacity"] == pytest.approx(capacity(TIMBER).to_numpy(), abs=0.05)
    point = {"strength": 26.0, "wood": "pine", "density": 690.0, "bolts": 3}
    assert s.gradient(point)["capacity"][[0, 2]] == pytest.approx([2.4, -1 / 9.81], rel=0.01)


def test_the_model_gets_labels_and_integers_beside_other_inputs(timber):
    seen = []
    mlski.integrate(lambda x: seen.append(x) or x["load"], 1, {"load": (0, 1)} | timber)
    assert list(seen[0]) == ["load", *TIMBER]
    assert {(type(x["bolts"]), x["gravity"]) for x in seen} == {(int, 9.81)}
    assert {x["wood"] for x in seen} == {"oak", "pine"}


def test_it_goes_anywhere_in_a_list_or_a_mapping(posterior):
    one, array = mlski.from_samples(POSTERIOR.b), mlski.from_samples(POSTERIOR.to_numpy().T)
    for dist, names in (
        ([(0, 2), posterior], ["x0", "a", "b", "c"]),
        ([(0, 2), array], ["x0", "x1", "x2", "x3"]),
        ({"k": (0, 2), ("p", "q", "r"): posterior}, ["k", "p", "q", "r"]),
    ):
        nodes, weights = mlski.quadrature(3, dist)
        assert nodes @ weights == pytest.approx([1, *POSTERIOR.mean()], abs=POSTERIOR.c.sem())
        assert read_inputs(dist).names == names
    assert mlski.integrate(lambda x: x["b"], 2, {"b": one}).value == pytest.approx(POSTERIOR.b.mean())
    with pytest.raises(ValueError, match=r"in the order \['a', 'b', 'c'\]"):
        read_inputs({("b", "a", "c"): posterior})


@pytest.mark.slow
def test_one_of_chaospys_rules_takes_one_input():
    found = mlski.integrate(lambda x: x[0], 3, mlski.from_samples(POSTERIOR.b), rule="gaussian")
    assert found.value == pytest.approx(POSTERIOR.b.mean(), rel=1e-3)


MARGINALS = {
    "normal": lambda random, n: random.normal(2e11, 1e3, n),
    "near zero": lambda random, n: np.abs(random.normal(3, 1, n)),
    "log-normal": lambda random, n: random.lognormal(-30, 1, n),
    "negative": lambda random, n: -random.gamma(2, 1, n),
    "share": lambda random, n: random.beta(8, 1, n),
    "heavy": lambda random, n: random.standard_t(3, n),
    "two peaks": lambda random, n: random.normal(0, 1, n) + 7 * (random.random(n) < 0.3),
    "outlier": lambda random, n: np.append(random.normal(0, 1, n - 1), 40),
    "often zero": lambda random, n: random.gamma(2, 1, n) * (random.random(n) < 0.7),
}


@pytest.mark.parametrize("count", [20, N])
@pytest.mark.parametrize("shape", MARGINALS)
def test_a_marginal_follows_its_draws_and_keeps_their_range(shape, count):
    x = MARGINALS[shape](np.random.default_rng(2), count)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "column 0 is 40 in row")
        [marginal] = read_inputs(mlski.from_samples(x)).marginals
    quantiles = marginal.at_scores(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    assert stats.ks_2samp(x, quantiles, method="asymp").pvalue > 0.1
    assert (np.abs(marginal.to_scores(x)) < 5).all()
    low, high = marginal.at_scores([-30, 30])
    assert (np.sign(low), np.sign(high)) == (np.sign(x.min()), np.sign(x.max()))
    assert high < 1 or shape != "share"


def test_a_narrow_ridge_stays_narrow():
    x = np.random.default_rng(3).multivariate_normal([50, 20], [[1, -0.9999], [-0.9999, 1]], N).T
    s = mlski.fit(sum, 2, mlski.from_samples(x))
    assert_agrees(s.mean(), s.std(), x.sum(axis=0))


def test_a_column_that_is_often_zero_keeps_its_correlation():
    rain = stats.gamma(2).ppf(((U[0] - 0.3) / 0.7).clip(0))
    dist = mlski.from_samples([SCORES[1], rain])
    x = drawn(dist)
    assert (x[1] == 0).mean() == pytest.approx((rain == 0).mean(), abs=0.02)
    assert_agrees(x.prod(axis=0).mean(), x.prod(axis=0).std(), SCORES[1] * rain)
    inputs = read_inputs(dist)
    assert inputs.to_physical(inputs.to_independent(x[:, :100])) == pytest.approx(x[:, :100], abs=1e-9)


def test_reports_repeat_a_doubt_after_loading(tmp_path, capsys):
    with pytest.warns(UserWarning, match="banana"):
        dist = mlski.from_samples([SCORES[0], SCORES[0] ** 2 + SCORES[2]])
    mlski.fit(sum, 2, dist).save(tmp_path / "s.mlski")
    mlski.load(tmp_path / "s.mlski").summary()
    assert "banana" in capsys.readouterr().out


def test_a_count_keeps_its_correlation_with_a_measurement():
    table = {"count": stats.poisson(20).ppf(U[0]), "size": np.exp(0.3 * SCORES[1])}
    count, size = drawn(mlski.from_samples(table))
    assert set(count) <= set(table["count"])
    assert np.corrcoef(count, size)[0, 1] == pytest.approx(np.corrcoef(*table.values())[0, 1], abs=0.01)


def test_the_report_has_words_and_correlations(posterior, timber):
    assert describe_inputs(read_inputs(timber))[1::3] == [
        f"5,000 draws: oak ({100 * OAK.mean():.3g}%), pine ({100 - 100 * OAK.mean():.3g}%)",
        "fixed at 9.81",
    ]
    [(_, matrix, _)] = rank_correlations(read_inputs(posterior))
    assert matrix == pytest.approx(POSTERIOR.corr("spearman").to_numpy(), abs=0.015)


def test_a_checkpoint_takes_the_same_draws_in_any_order_and_no_others(timber, tmp_path):
    study = mlski.Study(timber, order=2, checkpoint=tmp_path / "runs.sqlite")
    points = study.ask()
    study.tell(points, capacity(study.by_name(points)))
    again = mlski.Study(mlski.from_samples(TIMBER.sort_values("density")), order=2, checkpoint=tmp_path / "runs.sqlite")
    assert again.ask().size == 0
    with pytest.raises(ValueError, match="belongs to another study: its input 'strength' is"):
        other = TIMBER.assign(strength=TIMBER.strength + 0.01 * (TIMBER.index == 7))
        mlski.Study(mlski.from_samples(other), order=2, checkpoint=tmp_path / "runs.sqlite")


A, B, C = RANDOM.normal(size=(3, 1000))


@pytest.mark.parametrize(
    "table, message",
    [
        ({"a": A, "c": C, "b": A**2 + B}, "draws of 'a' and 'b' depend.*banana"),
        ({"a": A[:100], "b": A[:100] ** 2 + B[:100] / 2}, "banana"),
        ({"a": A, "b": np.exp(A / 2) * B}, "funnel"),
        ({"a": A > 0, "b": A + B > 0}, "discrete columns are taken to be independent"),
        ({"a": A > 0, "b": np.where(A > 0, np.exp(B), -np.exp(B))}, "more than the level and the spread"),
        ({"a": np.where(A > 0.5, -999, B)}, "'a' is -999 in"),
        ({"a": np.where(A > 2, np.nan, B)}, f"{(A > 2).sum()} are left out, as values are missing in 'a'"),
        ({"id": np.arange(1000), "a": A}, "'id' seems to number the rows"),
    ],
)
def test_doubts_are_voiced(table, message):
    with pytest.warns(UserWarning, match=message):
        mlski.from_samples(table)


def test_rounded_measurements_can_be_continuous():
    table = {"a": np.rint(100 + 10 * A).astype(int), "b": np.rint(50 + 5 * (A + B))}
    x = drawn(mlski.from_samples(table, continuous=["a", "b"]))
    assert np.corrcoef(x)[0, 1] == pytest.approx(np.corrcoef(*table.values())[0, 1], abs=0.01)


@pytest.mark.parametrize(
    "missing",
    [
        pd.array([None, *[1, 2, 3] * 10], dtype="Int64"),
        np.ma.masked_equal([9, *[1, 2, 3] * 10], 9),
        [None, *["x", "y", "z"] * 10],
        pd.Series([None, *["x", "y", "z"] * 10], dtype="category"),
    ],
)
def test_every_kind_of_missing_value_is_left_out(missing):
    with pytest.warns(UserWarning, match="31 rows, of which 1 "):
        [atoms] = read_inputs(mlski.from_samples({"k": missing})).distributions
    assert atoms.probabilities == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize(
    "table, message",
    [
        (A[:19], "19 complete rows; a distribution needs 20"),
        ({"a": A, "b": A * np.nan}, r"0 complete rows, as values are missing in 'b' \(1,000\)"),
        ({"a": np.append(A, np.inf)}, "column 'a' holds inf"),
        ({"a": A, "b": B[:50]}, "different lengths"),
        ({"a": np.ones(30)}, "every column is constant"),
        (np.c_[A, B], "transpose it"),
        (A.reshape(40, 25), "transpose it"),
        (A[:500].reshape(20, 25), "25 draws cannot show the correlations of 20"),
        ({"a": A, "b": B, "c": C, "d": 1 - A - B}, r"\['a', 'b', 'd'\] follows from the others"),
        ({"a": A, "b": np.exp(A)}, "follows from the others"),
        ({"a": A.astype(str)}, "numbers that are text"),
        ({"a": [*A, "n/a"]}, "all real numbers, or all labels"),
        ({"a": A.reshape(4, -1)}, "ravel"),
        ({"a": np.arange(30).astype("datetime64[D]")}, "holds datetime"),
        ("draws.csv", "not understood"),
        ({}, "no columns"),
    ],
)
def test_bad_tables_are_refused(table, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.from_samples(table)
