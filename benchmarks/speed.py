"""Speed beside chaospy and Tasmanian, in one run. Run it on an idle machine."""

import sys
from functools import partial
from pathlib import Path

import chaospy
import numpy as np
from scipy import stats

import mlski_plugin as mlski
from measuring import best_times, duration, machine, markdown, publish
from mlski_plugin.comparison.catalogue import named

RANDOM = np.random.default_rng(0)
CALLS = 5000
RATIO = ["work", "MLSKI", "peer", "peer's time", "ratio"]


def tasmanian():
    """Tasmanian's wheel lacks the short names of its own libraries."""
    for library in Path(sys.prefix, "lib").glob("libtasmanian*.so.*.*"):
        stem, major = library.name.split(".so.")[0], library.name.split(".")[2]
        for link in (library.with_name(f"{stem}.so"), library.with_name(f"{stem}.so.{major}")):
            if not link.exists():
                link.symlink_to(library.name)
    import Tasmanian

    return Tasmanian


def versus(work, ours, peer, theirs, repeats=5, per=(1, 1)):
    mine, other = np.divide(best_times(ours, theirs, repeats=repeats), per)
    return work, duration(mine), peer, duration(other), f"{other / mine:,.1f}"


def model(points):
    return np.exp(-points.mean(axis=0))


def building():
    def global_grid():
        grid = tasmanian().makeGlobalGrid(10, 0, 7, "level", "clenshaw-curtis")
        return grid.getPoints(), grid.getQuadratureWeights()

    dist = chaospy.Iid(chaospy.Uniform(0, 1), 10)
    ours, theirs = (
        partial(chaospy.generate_quadrature, 5, dist, rule=rule, sparse=True) for rule in ("mlski", "clenshaw_curtis")
    )
    mlski.install()
    yield versus("rule, d = 10, order 5 (41,265 nodes)", ours, "chaospy Clenshaw–Curtis", theirs)
    yield versus(
        "rule, d = 10, order 7 (652,065 nodes)", lambda: mlski.quadrature(7, 10), "Tasmanian global", global_grid
    )


def local_grid(dimension, order):
    grid = tasmanian().makeLocalPolynomialGrid(dimension, 1, order, 1, "localp")
    if grid.getNumPoints() != mlski.count_nodes(order, dimension):
        raise SystemExit("the two grids differ in size")
    return grid, model(grid.getNeededPoints().T)[:, None]


def evaluating():
    for dimension, order, count in ((3, 4, 500_000), (5, 7, 100_000), (10, 5, 50_000), (10, 7, 10_000)):
        grid, values = local_grid(dimension, order)
        grid.loadNeededPoints(values)
        surrogate = mlski.fit(model, order, dimension, vectorized=True)
        points = RANDOM.random((dimension, count))
        some = np.ascontiguousarray(points.T[: count // 10])
        yield versus(
            f"a point of a batch, d = {dimension}, order {order} ({len(values):,} nodes)",
            partial(surrogate, points),
            "Tasmanian local",
            partial(grid.evaluateBatch, some),
            per=(count, len(some)),
        )


def repeatedly(function, x):
    def calls():
        for _ in range(CALLS):
            function(x)

    function(x)
    return calls


def one_point():
    for dimension, order in ((3, 4), (3, 8), (5, 5), (10, 2), (10, 4)):
        grid, values = local_grid(dimension, order)
        grid.loadNeededPoints(values)
        uniform, gamma = (
            mlski.fit(model, each, dist, vectorized=True)
            for each, dist in ((order, dimension), (min(order, 6), [stats.gamma(3)] * dimension))
        )
        x = RANDOM.random(dimension)
        calls = (repeatedly(function, x) for function in (uniform, grid.evaluate, gamma, uniform.gradient))
        ours, theirs, skewed, gradient = np.divide(best_times(*calls), CALLS)
        yield (
            f"d = {dimension}, {len(values):,} nodes",
            *map(duration, (ours, theirs)),
            f"{theirs / ours:.1f}",
            f"{skewed / ours:.1f} ({len(gamma.values):,} nodes)",
            f"{gradient / ours:.1f}",
        )


def tuned():
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF

    problem = named("uqtestfuns:WingWeight")
    ours = mlski.adapt(problem.model, problem.dist, rtol=0, max_evaluations=1000, vectorized=True)
    # Its speed does not depend on its lengths, so they are not tuned.
    process = GaussianProcessRegressor(RBF(np.ptp(ours.nodes, axis=1)), alpha=1e-8, optimizer=None)
    predict, peer = process.fit(ours.nodes.T, ours.values).predict, "scikit-learn Gaussian process"
    points = problem.dist.sample(50_000, seed=0)
    some, work = points.T[:5000].copy(), "tuned surrogate, d = 10, 1,000 runs"
    yield versus(f"a point of a batch, {work}", partial(ours, points), peer, partial(predict, some), per=(50_000, 5000))
    yield versus(f"one point, {work}", repeatedly(ours, some[0]), peer, repeatedly(predict, some[:1]), per=(CALLS,) * 2)


def fitting():
    values, (_, theirs) = model(mlski.quadrature(7, 10)[0]), local_grid(10, 7)
    fresh = [local_grid(10, 7)[0] for _ in range(3)]
    ours = partial(mlski.fit, values, 7, 10)
    yield versus("fit, d = 10, order 7", ours, "Tasmanian local", lambda: fresh.pop().loadNeededPoints(theirs), 3)


def sensitivity():
    problem, dist = named("ishigami"), chaospy.Iid(chaospy.Uniform(-np.pi, np.pi), 3)
    values = problem.model(mlski.quadrature(7, dist)[0])
    polynomial = mlski.fit(values, 7, dist).to_pce(chaospy.generate_expansion(7, dist))

    def ours():
        surrogate = mlski.fit(values, 7, dist)
        return surrogate.sobol_first(), surrogate.sobol_second(), surrogate.sobol_total()

    def theirs():
        return chaospy.Sens_m(polynomial, dist), chaospy.Sens_t(polynomial, dist)

    yield versus(
        "fit and all Sobol' indices, Ishigami, order 7", ours, "chaospy `Sens_m` + `Sens_t`, degree 7", theirs, 3
    )


def evaluation_in_detail():
    matrix = RANDOM.random((2000, 2000))
    for dimension, order in ((5, 7), (10, 5), (10, 7)):
        nodes = mlski.quadrature(order, dimension)[0]
        one = mlski.fit(model(nodes), order, dimension)
        many = mlski.fit(np.outer(model(nodes), np.arange(100)), order, dimension)
        points = RANDOM.random((dimension, 4 * 10**9 // nodes.shape[1] // 2))
        few = points[:, : points.shape[1] // 20]
        product, batch, outputs, gradient = best_times(
            lambda: matrix @ matrix,
            partial(one, points),
            partial(many, few),
            partial(one.gradient, few),
        )
        # The useful work is one multiply-add for each node, point and output.
        peak = len(matrix) ** 3 / product
        yield (
            f"d = {dimension}, order {order}",
            f"{nodes.shape[1] * points.shape[1] / batch / peak:.0%} of {2e-9 * peak:.0f} GFLOP/s",
            f"{duration(outputs / few.shape[1])} ({100 * nodes.shape[1] * few.shape[1] / outputs / peak:.0%})",
            duration(gradient / few.shape[1]),
        )


if __name__ == "__main__":
    publish("performance", "machine", machine("llvmlite", "Tasmanian", "scikit-learn") + ".")
    headers = ["grid", "MLSKI", "Tasmanian local", "ratio", "Gamma inputs / uniform", "gradient / value"]
    publish("performance", "one point", markdown(one_point(), headers))
    publish("performance", "peers", markdown([*building(), *evaluating(), *tuned(), *fitting(), *sensitivity()], RATIO))
    headers = ["grid", "share of matrix-product rate", "100 outputs, a point", "gradient, a point"]
    publish("performance", "detail", markdown(evaluation_in_detail(), headers))
