"""Where a printed value ends, and what belongs to it: an error, a power of ten, or further entries."""

from __future__ import annotations

import re

from mlski_plugin.studies.sheets.numbers import marks_failure

_DIGITS = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)"
_SIZE = rf"(?:{_DIGITS}(?:[eEdD][-+]?\d+)?|(?i:nan|inf))"
_ERROR = rf"(?: *(?:±|\+/?-|\\pm) *{_SIZE}| *\({_SIZE}\))"
_POWER = r"(?: ?[eEdD](?=[-+−]?\d)| *(?:[x×*·⋅]|\\times) *(?:1[eE]|10(?:\^|\*\*|(?=[⁺⁻⁰¹²³⁴-⁹]))))"
_EXPONENT = r"(?:[-+−]?\d+|[({][-+−]?\d+[)}]|[⁺⁻]?[⁰¹²³⁴-⁹]+)(?![.,]?\d)"
_ASCII = str.maketrans("−⁺⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-+-0123456789", "(){}")
#: (1.5 ± 0.2)e-3, 1.5(2)e-3 and 1.5 × 10^-3. In 1.5 ± 0.2 × 10^-3, the power may be the error's alone.
_SCALED = re.compile(
    rf"(?<![\w.,])(?:\( *([-+−]?{_DIGITS}){_ERROR}%? *\)|({_DIGITS})(?: ?\({_DIGITS}\)|(?! ?[eEdD])))"
    rf"{_POWER}({_EXPONENT})"
)
_BRACKETED = re.compile(rf"\( *([-+−]?{_SIZE}){_ERROR} *\)(?!\)|{_POWER})")
#: An error, or an imaginary part of zero.
_ASIDE = re.compile(rf"(?<=[\d.])(?:{_ERROR}| *[-+] *0\.?0*(?:e\+0+)?[ij]\b)(?![\d.]|{_POWER})")
#: A power of ten after a number, or after the rest of its bracket.
SHARED_POWER = re.compile(rf"(?:[^()\n]{{0,60}}\)|\([\d.]+\))?{_POWER}")
_IMAGINARY = r"(?:[ij]|\*[ijI])(?![^\W\d])"
COMPLEX = re.compile(rf"(?:[\d.]|(?i:nan|inf)|[-+]) ?{_IMAGINARY}|∠")
#: Text that would belong to the number before it: an exponent, an imaginary part, or a second operand.
_GOES_ON = re.compile(
    rf"\s*[)\]]?(?:{SHARED_POWER.pattern}|\s*[qQ][-+]?\d|\s*[ij](?!\S|\s*[=:])"
    r"|\s*(?:[xX×*·⋅/^∠±–]|\+/?-|\.\.|to)\s*[-+]?\.?\d"
    rf"|\s*[-+−]\s*(?:\.?\d(?!\d*(?:\s+[a-z]{{4}}|[-:]\d))|(?i:nan|inf)?{_IMAGINARY}))\S*(?: [ij]\b)?"
)
#: A bracket after a value, as in 1.5 (20 steps) or 1.5 [1.2, 1.8], unless it is a list's next row.
_REMARK = re.compile(r"\s+[\[(]|[ )\]]*\s[\[(](?![-+\d.,;eE\s]*(?:[\])]|$))")


def is_value(cell: str) -> bool:
    return bool(re.match(r"[-+−]?[.,]?\d|[\[(][-+−]?[\d.]+(e[-+]\d+)? ?[-+±,]", cell)) or marks_failure(cell)


def without_error(text: str) -> str:
    """The text with plain numbers in place of those that have an error or a power of ten."""

    def scaled(match: re.Match[str]) -> str:
        is_error = re.search(r"(±|\+/?-|\\pm) *\Z", text[max(match.start() - 9, 0) : match.start()])
        return match[0] if is_error else f"{match[1] or match[2]}e{match[3].translate(_ASCII)}"

    return _ASIDE.sub(" ", _BRACKETED.sub(r"\1 ", _SCALED.sub(scaled, text))).strip()


def entries(text: str, count: int) -> list[str]:
    """``count`` are expected. A comma between digits is a decimal mark, except in brackets or for want of entries."""
    is_list = bool(re.match(r"\s*[\[({][^;\])}]*([\])}]|$)", text)) and not re.search(r"\d,?\s+[-+]?\d", text)
    # In fixed columns, a minus sign may touch the number before it.
    text = re.sub(r"(?<=\d)(?=-\d*\.\d+(?![\d.]*[ij]))", " ", text)
    cells = [cell for each in re.split(r"[\s;,]+" if is_list else r"[\s;]+", text) if (cell := each.strip(",[](){}"))]
    return cells[0].split(",") if len(cells) == 1 < count else cells


def leading(text: str, count: int) -> tuple[list[str], str]:
    """The entries that the text after a label starts with, and the rest. What goes on is left in the last entry."""
    text = without_error(re.split(r"[,;](?=[^\W\d]\w*\s*[=:])", text, maxsplit=1)[0])
    cells, end = list[str](), 0
    for cell in entries(text.partition("}")[0], count):
        start = text.index(cell, end)
        if cells and (not is_value(cell) or _REMARK.match(text, end)):
            break
        cells.append(cell)
        end = start + len(cell)
    if cells and is_value(cells[-1]) and not marks_failure(cells[-1]):
        if more := _GOES_ON.match(text, end):
            cells[-1] += more[0]
        elif text[0] in "[({" and len(re.findall(r"[\[({]", text)) > len(re.findall(r"[\])}]", text)):
            cells[-1] += " …"  # The list goes on in the next line.
    return cells or [""], re.sub(r"^ *[\])]", "", text[end:])
