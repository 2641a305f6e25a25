import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski


@pytest.mark.parametrize(
    ("order", "dist", "options", "message"),
    [
        (-1, 2, {}, "order=-1"),
        (1.5, 2, {}, "order=1.5 must be an integer"),
        (True, 2, {}, "order=True"),
        ("2", 2, {}, "order='2'"),
        ([1, 2, 3], 2, {}, "3 entries for 2 inputs"),
        ([], 2, {}, "0 entries"),
        (13, 1, {}, "8,193 nodes, over the limit of 4,097"),
        (12, stats.norm(), {}, "over the limit of 4,097"),
        (1, 0, {}, "dist=0"),
        (1, 2.0, {}, "dist=2.0"),
        (1, [], {}, "dist is empty"),
        (1, "normal", {}, "dist='normal'"),
        (1, [(0, 1), None], {}, "input 1, None"),
        (1, [(0, 1), (2, 1)], {}, r"input 1, \(2, 1\): its lower bound 2 is not below"),
        (1, [(0, np.inf)], {}, "must be finite"),
        (1, [(np.nan, 1)], {}, "must be finite"),
        (5, [(1e16, 1e16 + 4)], {}, "floats cannot keep the nodes"),
        (1, 2, {"shape": 0.1}, "too flat.*usable range is 0.4 to 10"),
        (1, 2, {"shape": np.nan}, "usable range"),
        (1, 2, {"shape": [0.5, 0.6]}, "only mlski_classic"),
        (2, 2, {"rule": "mlski_classic", "shape": [0.5, 0.6]}, "takes 3 steps"),
        (1, 2, {"rule": "mlski_classic", "start_level": 3}, "start_level=3"),
        ([1, 2], 2, {"rule": "mlski_classic", "shape": [0.5] * 3}, "only for one order"),
        (1, 2, {"rule": "ski", "degree": 2}, "no option 'degree'"),
        (1, 2, {"shap": 0.5}, "no option 'shap'"),
        (1, 2, {"degree": -1}, "degree=-1"),
        (1, 2, {"reach": 0}, "reach=0"),
        (1, stats.lognorm(1), {"reach": 2}, "need a reach of 2.24"),
        (2, stats.t(3), {"degree": 4}, "only 2 moments"),
        (1, 2, {"max_bytes": -1}, "max_bytes=-1"),
        (1, 2, {"rule": "mlsky"}, "known rules are .*mlski, "),
        (1, 2, {"rule": "mlski_adaptive"}, "no fixed nodes"),
        (1, chaospy.Normal(), {"rule": "mlski_classic"}, "bounded"),
        (1, chaospy.Weibull(2), {"rule": "ski"}, "bounded"),
    ],
)
def test_bad_arguments_are_named(order, dist, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.quadrature(order, dist, **options)


@pytest.mark.parametrize(("order", "dimension"), [(9, 100), (40, 3), (3, 5000), (200, 200)])
def test_a_huge_grid_is_refused_before_allocating(order, dimension):
    count = mlski.count_nodes(order, dimension)
    tracemalloc.start()
    try:
        for call in (mlski.quadrature, lambda *a: mlski.fit(sum, *a), lambda *a: mlski.integrate(sum, *a)):
            with pytest.raises(ValueError, match=f"has {count:,} nodes" if count < 1e30 else r"has \S+e\d+ nodes"):
                call(order, dimension)
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_the_memory_limit_is_adjustable(monkeypatch):
    monkeypatch.setenv("MLSKI_MAX_BYTES", "1e4")
    with pytest.raises(ValueError, match="1,581 nodes"):
        mlski.quadrature(3, 10)
    assert len(mlski.quadrature(3, 10, max_bytes=1e7)[1]) == 1581


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (np.ones(4), r"shape \(4,\), but there are 5 points"),
        (np.ones((2, 5)), "transpose"),
        (3.0, "5 points"),
        (list("abcde"), "must be numbers"),
        ([1, 2, None, 4, 5], "must be numbers"),
        ([1, 2, np.nan, 4, np.inf], r"node 2 at \[1.  0.5\]: the value is NaN; node 4 .* infinite"),
        (np.ma.masked_equal([1, 2, 3, 4, 5], 2), "node 1 at"),
    ],
)
def test_bad_values_are_named(values, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.fit(values, 1, 2)


@pytest.mark.parametrize("call", [mlski.fit, mlski.integrate])
@pytest.mark.parametrize("threads", [False, True])
def test_failed_runs_are_named_and_the_rest_kept(call, threads):
    def model(x):
        if x[0] == 0.25:
            raise RuntimeError("mesh tangled")
        return [np.nan if x[1] == 0.75 else x.sum(), 1]

    with ThreadPoolExecutor(2) as pool, pytest.raises(mlski.ModelError, match="RuntimeError: mesh tangled") as caught:
        call(model, 2, 2, executor=pool if threads else None)
    values, failures = caught.value.values, caught.value.failures
    assert [each.point.tolist() for each in failures] == [[0.25, 0.5], [0.5, 0.75]]
    assert isinstance(caught.value.__cause__, RuntimeError)
    for each in failures:
        values[each.index] = [each.point.sum(), 1]
    np.testing.assert_allclose(mlski.fit(values, 2, 2).mean(), [1, 1])


def test_a_broken_model_is_given_up_early():
    calls = []
    with pytest.raises(mlski.ModelError, match="must be numbers, not None"):
        mlski.integrate(lambda x: calls.append(x), 7, 10)
    assert len(calls) == 20


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lambda x: x, {"vectorized": True}, "transpose"),
        (lambda x: np.ones(1 + (x[0] > 0.7)), {}, "earlier ones had"),
        (sum, {"executor": "threads"}, "no concurrent.futures executor"),
        (7, {}, "not callable"),
    ],
)
def test_bad_models_are_named(model, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.integrate(model, 1, 2, **options)


def test_a_model_may_overwrite_its_argument_and_reuse_its_result():
    buffer = np.zeros(1)

    def model(x):
        buffer[0] = x.sum()
        x[:] = 0
        return buffer

    surrogate = mlski.fit(model, 2, 2)
    np.testing.assert_array_equal(surrogate.values[:, 0], surrogate.nodes.sum(axis=0))
    assert surrogate.mean() == pytest.approx([1])
