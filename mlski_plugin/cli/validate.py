"""``mlski validate``."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from functools import partial
from itertools import product

import click

from mlski_plugin.grids import counting


def check_counting_lemma(examples: int) -> None:
    """The lemma against enumeration, in exact integers."""
    from hypothesis import given
    from hypothesis import strategies as st

    from mlski_registry.testing.conformance import seeded

    @seeded(examples)
    @given(st.integers(0, 12), st.lists(st.integers(0, 4), min_size=1, max_size=4))
    def check(total: int, lower: list[int]) -> None:
        listed = sum(sum(level) == total for level in product(*(range(low, total + 1) for low in lower)))
        if (counted := counting.count_indices(total, lower)) != listed:
            raise AssertionError(f"the lemma counts {counted} levels, but there are {listed}")

    check()


@click.command()
@click.argument("rule")
@click.option("--examples", type=click.IntRange(1), default=25, help="How many cases each check tries.")
def validate(rule: str, examples: int) -> int:
    """Test a registered rule against what it declares, with Hypothesis.

    A failure prints the smallest counter-example found, and the exit status is 1.
    """
    from mlski_registry.testing import checks

    named: dict[str, Callable[[], None]] = {check.name: check for check in checks(rule, examples=examples)}
    named["counting_lemma"] = partial(check_counting_lemma, examples)
    failed = 0
    for name, check in named.items():
        try:
            check()
        except Exception as error:
            failed += 1
            click.echo(f"FAILED  {name}: {error if isinstance(error, AssertionError) else repr(error)}")
            click.echo(textwrap.indent("\n".join(getattr(error, "__notes__", ())), " " * 8))
        else:
            click.echo(f"ok      {name}")
    click.echo(f"{rule}: {len(named) - failed} of {len(named)} checks hold")
    return int(failed > 0)
