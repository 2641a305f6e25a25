from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlski_plugin.reports.digits import with_error


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (3.14159, 0.0012, "3.142 ± 0.002"),
        (3.14159, 0.002, "3.142 ± 0.002"),
        (3.14159, 0.095, "3.1 ± 0.1"),
        (123456.0, 250, "123500 ± 300"),
        (-0.0001, 0.03, "0.00 ± 0.03"),
        (2.1e11, 3.3e8, "(2.100 ± 0.004)e+11"),
        (-1.234e-9, 2e-11, "(-1.23 ± 0.02)e-09"),
        (0.0, 2e-17, "(0 ± 2)e-17"),
        (1.234 - 0.567j, 0.01, "1.23-0.57j ± 0.01"),
        (3.14159, float("inf"), "3.142 ± ?"),
        (0.1 + 0.2, 0, "0.3"),
        (float("nan"), 1, "?"),
    ],
)
def test_how_numbers_are_written(value, error, text):
    assert with_error(value, error) == text


@given(st.floats(-1, 1), st.floats(-12, 2), st.integers(-200, 200))
def test_the_text_covers_the_error_and_has_no_digit_beyond_it(value, digits, scale):
    value, error = value * 10.0**scale, 10.0 ** (scale + digits)
    numbers, _, exponent = with_error(value, error).lstrip("(").partition(")")
    shown, bound = (Decimal(each + exponent) for each in numbers.split(" ± "))
    place = Decimal(10) ** bound.adjusted()
    assert error * (1 - 1e-6) <= bound <= 2.001 * error and bound % place == 0 == shown % place
    assert abs(shown - Decimal(value)) <= Decimal("0.501") * place
