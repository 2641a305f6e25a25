"""``mlski validate``."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from functools import partial
from itertools import product

import click

from mlski_plugin.methods.multilevel.rules import counting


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
            raise AssertionError(f"the lemma counts {counted} multi-indices, but there are {listed}")

    check()


def _holds(name: str, check: Callable[[], None]) -> bool:
    try:
        check()
    except Exception as error:
        click.echo(f"FAILED  {name}: {error if isinstance(error, AssertionError) else repr(error)}")
        click.echo(textwrap.indent("\n".join(getattr(error, "__notes__", ())), " " * 8))
        return False
    click.echo(f"ok      {name}")
    return True


@click.command()
@click.argument("rule")
@click.option("--examples", type=click.IntRange(1), default=25, help="How many cases each check tries.")
def validate(rule: str, examples: int) -> int:
    """Test a registered rule against what it declares, with Hypothesis.

    A failure prints the smallest counter-example found, and the exit status is 1.
    """
    from mlski_registry.testing import checks

    results = [_holds(check.name, check) for check in checks(rule, examples=examples)]
    click.echo(f"{rule}: {sum(results)} of {len(results)} checks hold\n\nThe engine itself, whatever the rule:")
    lemma = _holds("counting_lemma", partial(check_counting_lemma, examples))
    return int(not (all(results) and lemma))
