"""Choose the checks that a backend's declarations call for, and run them under Hypothesis."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from hypothesis import HealthCheck, Phase, given, settings
from hypothesis.strategies import SearchStrategy

from mlski_registry.backends import Interpolation, Quadrature
from mlski_registry.discovery import host
from mlski_registry.testing import properties, strategies
from mlski_registry.testing.strategies import Case


def seeded(examples: int) -> settings:
    """The same examples on every run, and no files left behind."""
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        print_blob=False,
        phases=[Phase.generate, Phase.shrink],
        suppress_health_check=list(HealthCheck),
    )


@dataclass(frozen=True)
class Check:
    """Call it to test one property. On failure it raises, with the shrunk `Case` in the error's notes."""

    name: str
    _verify: Callable[[Case], None]
    _cases: SearchStrategy[Case]
    _examples: int

    def __str__(self) -> str:
        return self.name

    def __call__(self) -> None:
        @seeded(self._examples)
        @given(self._cases)
        def check(case: Case) -> None:
            self._verify(case)

        check()


def checks(
    rule: str | Quadrature,
    interpolation: Interpolation | None = None,
    *,
    cases: SearchStrategy[Case] | None = None,
    examples: int = 25,
) -> list[Check]:
    """The checks for what a rule declares.

    Parameters
    ----------
    rule, interpolation
        A registered name, or backends that need not be registered.
    cases
        What to try. The default is `cases` for the inputs that the rule declares.
    examples
        How many cases each check tries.
    """
    quadrature = host().quadrature(rule) if isinstance(rule, str) else rule
    if isinstance(rule, str) and interpolation is None:
        interpolation = host().interpolations.get(quadrature.name)
    wanted = {
        properties.shapes: True,
        properties.support: True,
        properties.weight_sum: quadrature.normalized,
        properties.positive: quadrature.positive,
        properties.exactness: quadrature.exactness,
        properties.nesting: quadrature.nested,
        properties.interpolation: interpolation and not quadrature.tuned,
        properties.integral: interpolation,
    }

    def bound(verify: Callable[[properties.Trial], None]) -> Check:
        kind = quadrature.exact_on if verify is properties.exactness else None
        drawn = strategies.cases(kind or quadrature.inputs) if cases is None else cases
        return Check(
            verify.__name__, lambda case: verify(properties.Trial(quadrature, interpolation, case)), drawn, examples
        )

    return [bound(verify) for verify, declared in wanted.items() if declared]
