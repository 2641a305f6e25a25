"""``mlski paper``."""

from __future__ import annotations

import click

from mlski_plugin.api import count_nodes, integrate
from mlski_plugin.reports.text import table

_CAVEAT = """\
The paper does not state its shapes, so three were fitted to the first three rows of product_5d:
0.544139, then 0.500777 and 0.601413 in turn. Those three rows therefore prove nothing. The other
rows of product_5d, franke_4d and payoff_5d use the same shapes, and exponential_10d uses 1."""
_ALTERNATING = (0.544139, *(0.500777, 0.601413) * 4)
#: Each problem's shape, and the absolute errors that the paper prints for orders 0, 1, ….
_TABLES = {
    "product_5d": (_ALTERNATING, "3.0091e-2 5.1232e-3 1.3013e-3 1.4927e-4 3.6134e-5 3.4530e-6 8.1811e-7 6.9041e-8"),
    "exponential_10d": (1.0, "1.5068e-1 5.8153e-3 3.5882e-3 4.9348e-4"),
    "franke_4d": (
        _ALTERNATING,
        "1.6398e-2 1.2736e-2 7.9106e-3 5.4904e-3 5.5825e-4 1.3012e-4 1.6245e-5 1.2027e-7 2.2934e-8",
    ),
    "payoff_5d": (_ALTERNATING, "1.5129e-1 5.4282e-3 2.9705e-3 1.0128e-3 3.2119e-4 9.0693e-5 2.2032e-5 5.7779e-6"),
}


@click.command()
@click.option("--max-nodes", type=click.IntRange(1), default=20_000_000, help="Leave out larger grids.")
def paper(max_nodes: int) -> None:
    """Print the errors in the paper's four tables beside ours."""
    from mlski_plugin.comparison.catalogue import named

    for name, (shape, printed) in _TABLES.items():
        problem, rows = named(name), []
        for order, error in enumerate(map(float, printed.split())):
            if count_nodes(order, problem.dist, rule="mlski_classic") <= max_nodes:
                result = integrate(
                    problem.model, order, problem.dist, rule="mlski_classic", shape=shape, vectorized=True
                )
                rows.append(
                    (order, f"{result.evaluations:,}", f"{error:.4e}", f"{abs(result.value - problem.mean):.4e}")
                )
        if rows:
            click.echo(f"{name}\n{table(rows, ['order', 'nodes', 'paper', 'ours'], 0)}\n")
    click.echo(_CAVEAT)
