"""Draw the figures of the README's example, docs/tutorial.md and docs/method.md."""

import contextlib
import doctest
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from numpy.polynomial import Legendre

import mlski_plugin as mlski

ROOT = Path(__file__).resolve().parent.parent


def run_examples(page):
    """The variables that a page's examples define, so that a figure shows what the reader gets."""
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for example in doctest.DocTestParser().get_examples((ROOT / page).read_text(encoding="utf-8")):
            exec(example.source, names)
    return names


@contextlib.contextmanager
def panels(name, count):
    """A row of Axes, saved as docs/figures/NAME.png."""
    figure = Figure(figsize=(9, 3), layout="constrained")
    yield figure.subplots(1, count)
    figure.savefig(ROOT / "docs" / "figures" / f"{name}.png", dpi=110)


def draw_readme():
    surrogate = run_examples("README.md")["s"]
    with panels("beam", 2) as (left, right):
        mlski.plot_density(surrogate, left)
        mlski.plot_sobol(surrogate, right)


def draw_tutorial():
    surrogate = run_examples("docs/tutorial.md")["s"]
    with panels("river-check", 2) as (left, right):
        mlski.plot_cross_validation(surrogate, left)
        mlski.plot_history(surrogate, right).margins(y=0.35)  # room for the legend
    with panels("river-depth", 2) as (left, right):
        mlski.plot_density(surrogate, left)
        mlski.plot_main_effect(surrogate, right, input="flow")


def draw_mlski():
    """Each level's new functions, as interpolants of a single 1, and the nodes of a full and a sparse grid."""
    x = np.linspace(0, 1, 401)
    with panels("method-mlski", 3) as (functions, full, sparse):
        known = 0
        for level in range(4):
            nodes = mlski.quadrature(level, 1)[0][0]
            baseline, color = -1.8 * level, f"C{level}"
            for values in np.eye(len(nodes))[known:]:
                functions.plot(x, baseline + mlski.fit(values, level, 1)(x[None]), color=color, linewidth=1)
            functions.axhline(baseline, color="0.85", linewidth=0.5, zorder=0)
            functions.plot(nodes[known:], np.full(len(nodes) - known, baseline), "o", color=color, markersize=4)
            known = len(nodes)
        functions.set_yticks(-1.8 * np.arange(4), [f"level {level}" for level in range(4)])
        functions.set(title="New nodes and their functions", xlabel="input")
        axis = mlski.quadrature(4, 1)[0][0]
        grids = np.reshape(np.meshgrid(axis, axis), (2, -1)), mlski.quadrature(4, 2)[0]
        for ax, name, grid in zip((full, sparse), ("Full grid", "Sparse grid"), grids):
            mlski.plot_nodes(grid, ax).set(title=f"{name}: {grid.shape[1]} nodes", aspect="equal")


def draw_tuned():
    """The polynomials of a uniform input, and the runs of a study."""
    x = np.linspace(0, 1, 401)
    surrogate = mlski.adapt(lambda x: np.sin(9 * x[0]) * np.exp(x[0] * x[1]), 2, rtol=1e-12, max_evaluations=64)
    with panels("method-tuned", 2) as (functions, runs):
        for degree in range(4):
            polynomial = np.sqrt(2 * degree + 1) * Legendre.basis(degree, domain=(0, 1))
            functions.plot(x, polynomial(x), label=f"degree {degree}")
        functions.set(title="Orthonormal polynomials of a uniform input", xlabel="input")
        for nodes, label in zip(np.split(surrogate.nodes, [32], axis=1), ("first 32", "later")):
            runs.plot(*nodes, "o", markersize=4, label=label)
        runs.set(title=f"{surrogate.evaluations} runs of a study", xlabel="input 0", ylabel="input 1", aspect="equal")
        for ax in (functions, runs):
            ax.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


if __name__ == "__main__":
    draw_readme()
    draw_tutorial()
    draw_mlski()
    draw_tuned()
