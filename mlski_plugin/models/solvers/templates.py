"""Text with placeholders: ``{{ name }}``, or ``{{ name:12.5e }}`` for a deck with fixed columns."""

from __future__ import annotations

import codecs
import re
import unicodedata
from collections.abc import Collection, Mapping
from typing import Any

_PLACEHOLDER = re.compile(r"\{\{([^{}\r\n]*)\}\}")
_FORMATTED = re.compile(r"(.*?)\s*:\s*([<>]?\+?0?(\d{0,3})(?:\.\d{1,2})?[deEfgGs]?)")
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


def _spell(value: Any, form: str) -> str:
    if form.endswith("d") and not isinstance(value, str):
        if value != int(value):
            raise ValueError("it is not a whole number")
        return format(int(value), form)
    if isinstance(value, float) and not form:
        # YAML, for one, takes 1e-05 for text.
        return re.sub(r"^(-?\d)e", r"\1.0e", repr(value))
    return format(value, form)


class Template:
    def __init__(self, source: bytes | str, where: str, inputs: Collection[str]) -> None:
        self._where = where
        self._encoding = "utf-8" if isinstance(source, str) else _encoding(source)
        self.text = source if isinstance(source, str) else source.decode(self._encoding)
        known = {unicodedata.normalize("NFC", name): name for name in inputs}
        #: For the text of each placeholder: the input, its format, and the width of its field or 0.
        self._fields: dict[str, tuple[str, str, int]] = {}
        for match in _PLACEHOLDER.finditer(self.text):
            name, form, width = unicodedata.normalize("NFC", match[1].strip()), "", ""
            if name not in known and (parts := _FORMATTED.fullmatch(name)):
                name, form, width = parts.groups()
            if name not in known:
                raise ValueError(f"{self._line(match)}: {match[0]} names no input; the inputs are {', '.join(inputs)}")
            self._fields[match[0]] = known[name], form, int(width or 0)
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

    def fill(self, values: Mapping[str, Any]) -> str:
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

    def fill_bytes(self, values: Mapping[str, Any]) -> bytes:
        return self.fill(values).encode(self._encoding)
