"""Hypothesis strategies and conformance checks for any backend. They need the extra ``validate``.

In a pytest suite::

    @pytest.mark.parametrize("check", mlski_registry.testing.checks("my_rule"), ids=str)
    def test_conformance(check):
        check()
"""

try:
    import hypothesis  # noqa: F401
except ImportError:
    raise ImportError("validation needs Hypothesis; install it, or this package's extra 'validate'") from None

from mlski_registry.testing.conformance import Check, checks
from mlski_registry.testing.strategies import Case, Input, cases, inputs

__all__ = ["Case", "Check", "Input", "cases", "checks", "inputs"]
