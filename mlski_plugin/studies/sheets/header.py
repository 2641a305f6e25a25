"""A table's header, and how it splits the lines below it. Sheets, samples and solvers' output are all read so."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from mlski_plugin.studies.sheets import blanks
from mlski_plugin.studies.sheets.layout import is_numeric, is_rule
from mlski_plugin.studies.sheets.numbers import marks_failure
from mlski_plugin.support.names import UNIT

HEADER_WITHIN = 200
#: A comma may also be a decimal mark, and a blank part of a label, so those are tried last.
_DELIMITERS = ";\t|, "
_COMMENT = r"\s*#(?![A-Z/0]+[!?]|N/A)"
_MARK = re.compile(r"\s*[#%]+")
_BARS = re.compile("[│┃║┆]")
#: A line with this gives a value of its own, so it is no header, and no row unless it starts with a number.
OWN_VALUE = re.compile(r"=|:(\s|$)")


def _plain(line: str, delimiter: str) -> str:
    """With one kind of bar. Between blanks, a bar is a blank."""
    line = _BARS.sub("|", line) if delimiter in "| " else line
    return re.sub(r"(?<!\S)\|(?!\S)", " ", line) if delimiter == " " and "|" in line else line


def split(line: str, delimiter: str) -> list[str]:
    """Trimmed cells. With the wrong delimiter a wide line is one overlong cell, and then there are none."""
    if delimiter == " " and '"' not in line:
        return _plain(line, " ").split()
    with suppress(csv.Error):
        return next(_records([line], delimiter))[1]
    return []


def _records(lines: Sequence[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    text = [_plain(line, delimiter) for line in lines]
    text = [line.replace("\t", " ").strip() for line in text] if delimiter == " " else text
    reader, done = csv.reader(text, delimiter=delimiter, skipinitialspace=True), 0
    for cells in reader:
        if any(re.match(rf"\s*\d+\s*{re.escape(delimiter)}", line) for line in text[done + 1 : reader.line_num]):
            raise csv.Error(f"a quotation mark on line {done + 1} is not closed, and swallows the rows below")
        if len(cells) == 1 and delimiter in cells[0]:  # A spreadsheet that did not split the line has quoted all of it.
            cells = next(csv.reader(cells, delimiter=delimiter))
        yield done, [cell.strip() for cell in cells]
        done = reader.line_num


class Header(NamedTuple):
    at: int
    #: A blank stands for any run of blanks.
    delimiter: str
    #: As they are spelled, with their units. An index has an empty one.
    cells: list[str]
    #: The cells of those lines that the delimiter does not split rightly.
    placed: dict[int, list[str]]
    #: The lines that are surely meant as its rows. More may follow.
    block: Collection[int]
    #: What made the header a comment, and so starts other comments.
    mark: str

    def row(self, lines: Sequence[str], at: int) -> list[str]:
        return self.placed.get(at) or split(lines[at], self.delimiter)

    def rows(self, lines: Sequence[str]) -> Iterator[tuple[int, list[str]]]:
        """Each line number below, and its cells. A quoted cell may go on over several lines."""
        comment = re.compile(_COMMENT + r"|\s*%" * ("%" in self.mark))
        text = ["" if at <= self.at or comment.match(line) else line for at, line in enumerate(lines)]
        return ((at + 1, self.placed.get(at, cells)) for at, cells in _records(text, self.delimiter) if any(cells))


def _is_remark(line: str, row: str) -> bool:
    """Whether a line such as "Done in 12 steps" is unlike a table's first row."""
    if not line.lstrip()[0].isalpha() or marks_failure(line.split()[0]):
        return False
    ours, theirs = ([is_numeric(word) for word in each.split()] for each in (line, row))
    if theirs[0]:  # The row's first cell may be blank.
        return bool(line[: row.index(row.split()[0]) + len(row.split()[0])].strip())
    is_unlike = sum(ours) < sum(theirs) or (sum(ours) == sum(theirs) and ours[-1] != theirs[-1])
    return is_unlike and "  " not in line and "\t" not in line


def _block(lines: Sequence[str], at: int, stop: int) -> Iterator[int]:
    """The first run of lines with numbers below a header. A few, such as its units, may come before."""
    first = ""
    for below in range(at + 1, stop):
        line = lines[below]
        if re.search(r"(?<![\w^/*])\d", line) and not _MARK.match(line) and not OWN_VALUE.search(line):
            if first and _is_remark(line, first):
                return
            first = first or line
            yield below
        elif (not line.strip() or not is_rule(line)) if first else below > at + 4:
            return


def _has_row_names(text: str, row: str, delimiter: str) -> bool:
    """R quotes names but no numbers, and gives the column of row names no cell in the header."""
    names, cells = split(text, delimiter), split(row, delimiter)
    is_quoted = all(f'"{each}"' in text for each in names) and row.startswith('"')
    return is_quoted and len(cells) == len(names) + 1 and bool(cells[-1]) and row.count('"') < 2 * len(cells)


def _marks(line: str, row: str, delimiter: str) -> list[str]:
    """What may stand before the first name, likeliest first. A % may also be a name, or begin one, as in %C."""
    mark = match[0] if (match := _MARK.match(line)) else ""
    if "%" not in mark:
        return [mark]
    if delimiter == " " and line.split()[0] == "%":
        return [""] if len(line.split()) == len(row.split()) else [mark]
    # Programs separate by blanks or write exponents. A spreadsheet does neither.
    is_name = re.search(r"[\s,;]%\w", line[len(mark) :]) or not (delimiter == " " or re.search(r"\de[-+]\d\d", row))
    return ["", mark] if is_name else [mark, ""]


def readings(lines: Sequence[str], at: int, stop: int, lone: str = ",") -> Iterator[Header]:
    """Each way to read a line as the header of those up to ``stop``. ``lone`` is the delimiter of a single column."""
    line, block = lines[at], {each: lines[each] for each in _block(lines, at, stop)}
    first = next(iter(block.values()), "")
    for delimiter in _DELIMITERS:
        for mark in _marks(line, first, delimiter):
            text, placed = line[len(mark) :], {}
            cells = split(text, delimiter)
            if _has_row_names(text, first, delimiter):
                cells = ["", *cells]
            elif delimiter == " " and not re.fullmatch(r'\s*"[^"]*"\s*', text):  # Unless the whole line is quoted.
                cells, rows = blanks.columns(_plain(text, " "), [_plain(each, " ") for each in block.values()], mark)
                placed = dict(zip(block, rows))
            if len(cells) > 1:
                yield Header(at, delimiter, cells, placed, block, mark)
    yield from (Header(at, lone, split(line[len(mark) :], lone), {}, block, mark) for mark in _marks(line, first, lone))


def _body(lines: Sequence[str], delimiter: str) -> tuple[int | None, int]:
    """Where the data start, or None if all are labels, and their number of cells, or 0 unless most rows agree on it."""
    rows = {at: split(line, delimiter) for at, line in enumerate(lines) if not _MARK.match(line)}
    shapes = {at: tuple(map(is_numeric, cells)) for at, cells in rows.items() if any(cells)}
    for width, count in Counter(map(len, shapes.values())).most_common(1):
        usual = Counter(each for each in shapes.values() if len(each) == width).most_common(1)[0][0]
        if 2 * count > len(shapes):
            return next((at for at in shapes if shapes[at] == usual and any(usual)), None), width
    return None, 0


def _is_number(cell: str) -> bool:
    """A name may start with a digit, as "2theta" does."""
    return is_numeric(cell) and not re.search(r"[^\W\d_]", re.sub(r"(?i)[ed][-+]?\d+$", "", cell))


def guess_header(lines: Sequence[str]) -> list[str]:
    """The cells of the fullest row of words above the data. Of two, the second has units, or the first is a title."""
    top = lines[: 3 * HEADER_WITHIN]
    for delimiter, is_lone in (*((each, False) for each in _DELIMITERS), (";", True)):
        (start, width), found = _body(top, delimiter), []
        for at in range(len(top))[:start] if width > 1 or (width and is_lone) else ():
            header = next((each for each in readings(top, at, len(top), ";") if each.delimiter == delimiter), None)
            cells = header.cells if header else []
            names = [each for each in cells if re.search(r"[^\W_]", each) and not re.fullmatch(UNIT, each)]
            if header and names and len(cells) <= width + (not cells[-1]) and not any(map(_is_number, cells)):
                latest = header.mark or (len(names) == 1 and start is not None)
                found.append(((len(names), not header.mark, at if latest else -at), cells))
        if found:
            return max(found)[1]
    return []
