"""``mlski rules`` and ``mlski nodes``."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import click
import numpy as np

from mlski_plugin.api import quadrature
from mlski_plugin.cli.compare import load_problem
from mlski_plugin.cli.output import file_option, plot_option, save_figure, write_csv
from mlski_plugin.reports.plots import plain, plot_nodes
from mlski_plugin.reports.text import table
from mlski_plugin.studies.sheets.points import spelled
from mlski_plugin.support.atomic import replacing
from mlski_registry import Quadrature
from mlski_registry.discovery import host


@click.command()
def rules() -> None:
    """List the registered rules."""
    found = host()
    rows = []
    for name, rule in found.rules.items():
        fixed = isinstance(rule, Quadrature)
        fits = "fits" if getattr(rule, "tuned", False) else "interpolates"
        does = "adapts" if not fixed else fits if name in found.interpolations else "integrates"
        rows.append((name, found.owners[name], getattr(rule, "inputs", "any"), does, rule.summary))
    click.echo(table(rows, ["rule", "plugin", "inputs", "does", "summary"]))


def _orders(_: click.Context, __: click.Parameter, text: str) -> int | list[int]:
    try:
        orders = [int(each) for each in text.split(",")]
    except ValueError:
        raise click.BadParameter(f"{text!r} must be an integer, or one for each input, as in 3,2,2") from None
    return orders if len(orders) > 1 else orders[0]


@click.command()
@click.option("--order", required=True, callback=_orders, help="An integer from 0, or one for each input: 3,2,2.")
@click.option("--dim", type=click.IntRange(1), help="Use the unit cube of this dimension.")
@click.option("--inputs", type=click.Path(dir_okay=False), help="Use the inputs of this study file (TOML).")
@click.option("--problem", help="Use the inputs of this problem, as in 'mlski compare'.")
@click.option("--rule", default="mlski", help="A name from 'mlski rules'.")
@click.option("--shape", type=float, help="The kernel's shape parameter.")
@click.option("--degree", type=int, help="The degree of each level's polynomial.")
@click.option("--reach", type=float, help="The largest normal score of a node.")
@file_option("-o", "--output", default="-", help="Write CSV here, or arrays if the name ends in .npz.")
@plot_option("the nodes")
def nodes(
    order: int | list[int],
    dim: int | None,
    inputs: str | None,
    problem: str | None,
    rule: str,
    output: str,
    plot: str | None,
    **options: Any,
) -> None:
    """Write a rule's nodes and weights, at full precision."""
    if [dim, inputs, problem].count(None) != 2:
        raise click.UsageError("give exactly one of --dim, --inputs and --problem")
    dist: object = dim
    names = None
    options = {key: value for key, value in options.items() if value is not None}
    if inputs is not None:
        from mlski_plugin.studies.config import read_config

        config = read_config(Path(inputs))
        dist, names = config.dist, config.inputs
        options = config.options | options
    elif problem is not None:
        dist = load_problem(problem).dist
    points, weights = quadrature(order, dist, rule=rule, **options)
    if output.lower().endswith(".npz"):
        with replacing(output) as file:
            np.savez(file, nodes=points, weights=weights)
    else:
        rows = spelled(config.joint, points) if names else (point.tolist() for point in points.T)
        header = [*(names or (f"x{index}" for index in range(len(points)))), "weight"]
        write_csv(output, header, ([*row, float(weight)] for row, weight in zip(rows, weights)))
    if plot:
        ax = plot_nodes(points)
        if names:
            ax.set(**dict(zip(("xlabel", "ylabel"), map(plain, names))))
        save_figure(ax.figure, plot)
