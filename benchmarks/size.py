"""Memory, scaling and start-up costs, each in a fresh process."""

import sys
import tempfile

import mlski_plugin as mlski
from measuring import duration, in_fresh_process, markdown, publish

#: The package imports each name on first use, which is not to be timed.
IMPORT = "import numpy as np, mlski_plugin as mlski\nfor name in mlski.__all__: getattr(mlski, name)"
WARM = f"{IMPORT}\nimport chaospy\nmlski.quadrature(3, chaospy.J(chaospy.Gamma(7), chaospy.Uniform(0, 1)))"


def megabytes(count):
    return f"{count / 1e6:,.0f} MB"


def memory():
    output = 8 * 11 * mlski.count_nodes(3, 10, rule="mlski_classic")
    options = "3, 10, rule='mlski_classic', shape=1.0"
    seconds, _, peak = in_fresh_process(IMPORT, f"mlski.quadrature({options})")
    yield "`quadrature`", duration(seconds), f"{megabytes(peak)}, {peak / output:.2f} times the output"
    seconds, _, peak = in_fresh_process(
        IMPORT, f"mlski.integrate(lambda x: np.exp(-x.sum(0)), {options}, vectorized=True)"
    )
    yield "`integrate`", duration(seconds), megabytes(peak)


def scaling():
    for order, count in ((4, 100_000), (4, 1_000_000), (5, 100_000), (6, 100_000), (7, 100_000)):
        setup = f"{IMPORT}\nx = np.random.default_rng(0).random((10, {count}))"
        fit = f"s = mlski.fit(np.arange(mlski.count_nodes({order}, 10)), {order}, 10)"
        _, before, _ = in_fresh_process(setup, "pass")
        seconds, _, peak = in_fresh_process(f"{setup}\n{fit}\ns(x[:, :2])", "s(x)")
        nodes = mlski.count_nodes(order, 10)
        yield (
            f"{nodes:,}",
            f"{count:,}",
            duration(seconds),
            f"{1e12 * seconds / nodes / count:.0f} ps",
            megabytes(peak - before - 8 * count),
        )


def start_up():
    refused = "try: mlski.quadrature(9, 100)\nexcept ValueError: pass\nelse: raise SystemExit(1)"
    slowest = (
        "import sys; sys.path.insert(0, 'tests/helpers')\nimport collection\n"
        "searched = {'FoldedCauchy', 'FoldedNormal', 'GaussianKDE', 'GaussianMixture',"
        " 'GeneralizedExponential', 'Wald'}\n"
        "dists = [collection.make(name) for name in collection.NAMES if name not in searched]"
    )
    each = "def once(d):\n    t = time.perf_counter(); mlski.quadrature(1, d); return time.perf_counter() - t\n"
    each += "started = -max(map(once, dists)) + time.perf_counter()"
    work = {
        "`from mlski_plugin import fit`": ("", "from mlski_plugin import fit"),
        "first evaluation in a process (compiles the loop)": (
            f"{IMPORT}\ns = mlski.fit(sum, 3, 3)",
            "s([0.1, 0.2, 0.3])",
        ),
        "set up the slowest of chaospy's laws with a closed-form quantile": (f"{WARM}\n{slowest}", each),
        "set up a KDE of 1,000 samples": (
            f"{WARM}\nd = chaospy.GaussianKDE(np.random.default_rng(0).normal(size=1000))",
            "mlski.quadrature(1, d)",
        ),
        "first rule with d = 10, order 7 in a process": (WARM, "mlski.quadrature(7, 10)"),
        "rule, 39 normal inputs, order 2": (f"{WARM}\nd = chaospy.Iid(chaospy.Normal(), 39)", "mlski.quadrature(2, d)"),
        "rule, d = 225, order 2": (WARM, "mlski.quadrature(2, 225)"),
        "rule, d = 1,000, order 1": (WARM, "mlski.quadrature(1, 1000)"),
        "rule, d = 1, order 12 (4,097 points, computed on demand)": (WARM, "mlski.quadrature(12, 1)"),
        "`count_nodes`, d = 10,000, order 100": (WARM, "mlski.count_nodes(100, 10_000)"),
        "refuse d = 100, order 9": (WARM, refused),
    }
    for name, (setup, statement) in work.items():
        yield name, duration(min(in_fresh_process(setup, statement)[0] for _ in range(3)))


def bookkeeping():
    for dimension, vectorized, stored in (
        (10, True, False),
        (100, True, False),
        (100, False, False),
        (100, True, True),
    ):
        with tempfile.TemporaryDirectory() as folder:
            path = f"{folder}/runs.sqlite" if stored else None
            setup = f"{IMPORT}\nrates = 1 / np.arange(1, {dimension + 1})\nmodel = lambda x: 1 / (1 + rates @ x)"
            options = f"method='mlski', rtol=0, max_evaluations=100_000, vectorized={vectorized}, checkpoint={path!r}"
            call = f"mlski.adapt(model, {dimension}, {options})"
            yield (
                dimension,
                "vectorized" if vectorized else "point by point",
                "yes" if stored else "no",
                duration(in_fresh_process(setup, call)[0]),
            )


def tuned():
    for dimension, runs in ((10, 1000), (100, 1000)):
        setup = f"{IMPORT}\nrates = 1 / np.arange(1, {dimension + 1})\nmodel = lambda x: 1 / (1 + rates @ x)"
        call = f"mlski.adapt(model, {dimension}, rtol=0, max_evaluations={runs}, vectorized=True)"
        yield dimension, f"{runs:,}", duration(in_fresh_process(setup, call)[0])


TABLES = {
    "memory": (memory, ["call", "time", "peak of the process"]),
    "scaling": (scaling, ["nodes", "points", "time", "a node and point", "memory beyond input and output"]),
    "start-up": (start_up, ["work", "time"]),
    "tuned": (tuned, ["inputs", "runs", "time"]),
    "bookkeeping": (bookkeeping, ["inputs", "model", "checkpoint", "time"]),
}

if __name__ == "__main__":
    for marker in sys.argv[1:] or TABLES:
        measure, headers = TABLES[marker]
        publish("performance", marker, markdown(measure(), headers))
