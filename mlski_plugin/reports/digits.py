"""Numbers with only the digits that their errors support."""

from __future__ import annotations

import math

#: A double's last two digits are rounding.
_ROUNDING = 1e-14
#: No decision rests on finer digits than this share of the standard deviation.
_FINEST = 1e-5
#: Numbers whose leading digit is at one of these powers of ten are written without an exponent.
_WRITTEN_OUT = range(-4, 7)


def _rounded_up(error: float) -> tuple[int, int]:
    """The least ``digit·10^place`` that covers the error, give or take its own rounding."""
    mantissa, place = f"{error:.6e}".split("e")
    digit = math.ceil(float(mantissa))
    return (1, int(place) + 1) if digit == 10 else (digit, int(place))


def with_error(value: complex, error: float, finest: float = 0.0) -> str:
    """``3.142 ± 0.002``: the error rounded up to one digit, and the value rounded to that digit's place.

    An error below ``finest`` is shown as that, to spare the reader digits of no interest. What is unknown is ``?``.
    """
    if not math.isfinite(abs(value)):
        return "?"
    if not math.isfinite(error):
        return f"{value:z.4g} ± ?"
    if max(error, finest) <= _ROUNDING * abs(value):
        return f"{value:z.14g}"
    digit, place = _rounded_up(max(error, finest))
    leading = max(math.floor(math.log10(abs(value))), place) if value else place
    exponent = 0 if leading in _WRITTEN_OUT else leading

    def written(number: float, sign: str = "") -> str:
        return f"{round(number, -place) / 10.0**exponent:{sign}z.{max(exponent - place, 0)}f}"

    number = written(value.real) + (f"{written(value.imag, '+')}j" if isinstance(value, complex) else "")
    text = f"{number} ± {written(digit * 10.0**place)}"
    return f"({text})e{exponent:+03d}" if exponent else text


def beside_spread(value: complex, error: float, std: float) -> str:
    """`with_error`, for a statistic of an output with this standard deviation."""
    return with_error(value, error, _FINEST * std if math.isfinite(std) else 0.0)
