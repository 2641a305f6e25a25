"""Text with placeholders: ``{{ name }}``, or ``{{ name:12.5e }}`` for a deck with fixed columns."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping
from itertools import chain, count

import numpy as np

from mlski_plugin.inputs.joint import Inputs

#: What an input is in one run: a number, or a label.
Value = float | str
Point = Mapping[str, Value]

_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
_FORMAT = re.compile(r"[<>^]?[-+]?#?0?(\d{0,3})(?:\.\d{1,2})?[deEfFgGs]?")
#: CalculiX reads so many characters of a number, and silently drops the rest: 7.850000000000001e-09 becomes 7.85.
_WIDEST = 20
#: Rounding may move an input by this share of its spread. Three decimals then suit 0.9 to 1.1, and two do not.
_COARSEST = 0.01
#: Formats are tried on so many draws. They are unlikely to miss a value whose probability is over 2%.
_DRAWS = 200
_WIDE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")


def _encoding(data: bytes) -> str:
    """One that gives the same bytes back. Latin-1 does so for any code page."""
    wide = [name for name in _WIDE if data.startswith("\ufeff".encode(name))]
    if not wide and 4 * data.count(0) > len(data):
        wide = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for name in (*wide, "utf-8"):
        try:
            codecs.decode(data, name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def _free_format(value: float) -> str:
    """Exact if that fits in `_WIDEST` characters, and otherwise with all the digits that do: 13 at least."""
    # YAML, for one, takes 1e-05 for text.
    exact = re.sub(r"^(-?\d)e", r"\1.0e", repr(value))
    rounded = (format(value, f".{decimals}e") for decimals in count(_WIDEST, -1))
    return next(text for text in chain([exact], rounded) if len(text) <= _WIDEST)


def _spell(value: Value, form: str) -> str:
    if form.endswith("d") and not isinstance(value, str):
        if value != int(value):
            raise ValueError("it is not a whole number")
        return format(int(value), form)
    return _free_format(value) if isinstance(value, float) and not form else format(value, form)


def _require_resolved(values: list[Value], form: str) -> None:
    texts = [_spell(value, form).strip() for value in values]
    if any(isinstance(value, str | bool) for value in values):
        if len(set(texts)) < len(set(values)):
            raise ValueError("it writes different labels alike; widen it")
        return
    numbers = np.array(values, dtype=float)
    errors, (low, high) = np.abs(np.array(texts, dtype=float) - numbers), np.quantile(numbers, [0.16, 0.84])
    # Far out in a long tail, a format such as .4e is coarse beside the spread, but not beside the distance.
    spread = np.maximum(high - low or np.ptp(numbers) or abs(high), np.abs(numbers - np.median(numbers)))
    if (errors > _COARSEST * spread).any():
        worst = int((errors / spread).argmax())
        raise ValueError(
            f"it writes {values[worst]:.10g} as {texts[worst]}, which is off by over {_COARSEST:.0%} of the input's "
            "spread; give it more digits, or an exponent as in 14.7e"
        )


class Template:
    def __init__(self, source: bytes | str, where: str, inputs: Collection[str]) -> None:
        self._where = where
        self._encoding = "utf-8" if isinstance(source, str) else _encoding(source)
        self.text = source if isinstance(source, str) else source.decode(self._encoding)
        known = {unicodedata.normalize("NFC", name): name for name in inputs}
        #: For the text of each placeholder: the input, its format, and the width of its field or 0.
        self._fields: dict[str, tuple[str, str, int]] = {}
        for match in _PLACEHOLDER.finditer(self.text):
            name, form = unicodedata.normalize("NFC", match[1].strip()), ""
            if name not in known:
                name, _, form = map(str.strip, name.rpartition(":"))
            if name not in known:
                raise ValueError(f"{self._line(match)}: {match[0]} names no input; the inputs are {', '.join(inputs)}")
            if not (parts := _FORMAT.fullmatch(form)):
                raise ValueError(
                    f"{self._line(match)}: {form!r} in {match[0]} is no format; write the width, the decimals and "
                    f"then d, e, f, g or s, as in {{{{ {name}:10.3f }}}}"
                )
            self._fields[match[0]] = known[name], form, int(parts[1] or 0)
        masked = _PLACEHOLDER.sub(lambda match: " " * len(match[0]), self.text)
        for name in known:
            if broken := re.search(rf"\{{\{{\s*{re.escape(name)}(?!\w)", masked):
                raise ValueError(f"{self._line(broken)}: the placeholder of {name} must end with }}}} on its line")

    def _line(self, match: re.Match[str]) -> str:
        ends = re.findall(r"\r\n?|\n", self.text[: match.start()])
        return f"{self._where}, line {len(ends) + 1}"

    @property
    def names(self) -> set[str]:
        return {name for name, *_ in self._fields.values()}

    def require_digits(self, draws: Mapping[str, list[Value]]) -> None:
        """Refuse a format that would blur these values of its input."""
        first = {match[0]: match for match in reversed(list(_PLACEHOLDER.finditer(self.text)))}
        for placeholder, (name, form, _) in self._fields.items():
            try:
                if form:
                    _require_resolved(draws[name], form)
            except ValueError as error:
                where = self._line(first[placeholder])
                raise ValueError(f"{where}: {placeholder} does not suit {name}: {error}") from None

    def fill(self, values: Point) -> str:
        def spell(match: re.Match[str]) -> str:
            name, form, width = self._fields[match[0]]
            try:
                text = _spell(values[name], form)
                if 0 < width < len(text):
                    raise ValueError(f"{text} is wider than {width} columns")
                if self._encoding == "latin-1" and not text.isascii():
                    raise ValueError("the file's code page is unknown; save it as UTF-8, or use ASCII labels")
            except ValueError as error:
                raise ValueError(f"{self._line(match)}: {match[0]} cannot hold {values[name]!r}: {error}") from None
            return text

        return _PLACEHOLDER.sub(spell, self.text)

    def fill_bytes(self, values: Point) -> bytes:
        return self.fill(values).encode(self._encoding)


def require_digits(templates: Iterable[Template], inputs: Inputs) -> None:
    """Refuse a format that would give the solver other inputs than the study takes it to have."""
    scores = np.random.default_rng(0).standard_normal((len(inputs), _DRAWS))
    draws = {name: row.tolist() for name, row in inputs.by_name(inputs.to_physical(inputs.at_scores(scores))).items()}
    for template in templates:
        template.require_digits(draws)
