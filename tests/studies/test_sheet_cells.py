"""Cells that hold less than they seem to: formulas, merged cells and blanks."""

import io

import openpyxl
import pytest
import xlsxwriter

from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.studies.sheets.points import read_rows
from mlski_plugin.studies.sheets.results import read_results

INPUTS = read_inputs({"R1": (0, 9), "C1": (0, 9)})


def scripted(rows, change=lambda book, sheet: None):
    with xlsxwriter.Workbook(file := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
        change(book, sheet)
    return file.getvalue()


def told(data):
    return {each.run: each.failure or each.values[0] for each in read_results("r", data, ["R1", "C1"], ["Gain"])}


def imported(data):
    return [(*row.point, *row.values) for row in read_rows("r", data, INPUTS, ["Gain"], None)]


TABLE = [["id", "R1", "C1", "Gain", "status", "note"], [0, 1, 2, 0], [1, 3, 4, 5], [2, 5, 6, 7]]


@pytest.mark.parametrize("read", [told, imported])
@pytest.mark.parametrize(
    ("change", "column"),
    [
        (lambda book, sheet: sheet.write("D3", "=B3+2"), "Gain"),
        (lambda book, sheet: (book.set_calc_mode("manual"), sheet.write("D3", "=B3+2")), "Gain"),
        (lambda book, sheet: sheet.write_array_formula("D2:D4", "{=B2:B4}", None, 1), "Gain"),
        (lambda book, sheet: sheet.write("E3", '=IF(D3>1,"failed","ok")'), "status"),
        (lambda book, sheet: sheet.write_row("A3", ["=A2+1", "=3", "=4", "=5"]), "(id|R1)"),
    ],
)
def test_the_zero_of_a_formula_that_was_never_calculated_is_refused(read, change, column):
    with pytest.raises(ValueError, match=f"line 3: {column} is a formula without a saved value"):
        read(scripted(TABLE, change))


def test_other_zeros_and_formulas_are_read():
    def change(book, sheet):
        sheet.write_formula("D3", "=B3+2", None, 5)
        sheet.write("F3", "=D3*2")
        sheet.write_row("A5", ["Mean", "=AVERAGE(B2:B4)"])

    def calculated(book, sheet):
        book.calc_on_load = False
        sheet.write("D2", "=B2-1")

    with pytest.warns(UserWarning, match=r"line 5 \(totals"):
        assert told(scripted(TABLE, change)) == {0: 0, 1: 5, 2: 7}
    assert told(scripted(TABLE, calculated)) == {0: 0, 1: 5, 2: 7}


def merged(rows, *areas):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for area in areas:
        book.active.merge_cells(area)
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(("columns", "area"), [(["status", "note"], "C2:C3"), (["note", "status"], "C2:D3")])
def test_a_merged_failure_covers_all_its_rows(columns, area):
    with pytest.warns(UserWarning, match="lines 2, 3 are failures"):
        found = told(merged([["id", "Gain", *columns], [0, 1, "failed"], [1, 2], [2, 3]], area))
    assert found == {0: "failed", 1: "failed", 2: 3}


def test_a_merged_input_holds_for_each_row_and_a_merged_title_for_one_column():
    rows = [["R1", "C1", "Gain"], [], [1, 2, 3], [None, 4, 5], [6, 7, 8]]
    assert imported(merged(rows, "A1:A2", "B1:B2", "C1:D2", "A3:A4")) == [(1, 2, 3), (1, 4, 5), (6, 7, 8)]


@pytest.mark.parametrize(("row", "name"), [(",4,5", "R1"), ("3,,5", "C1"), ("3,NA,5", "C1"), (",,5", "R1, C1")])
def test_a_run_that_lacks_an_input_is_passed_over(row, name):
    data = f"r1,c1,gain\n1,2,3\n{row}\n6,7,8\n".encode()
    with pytest.warns(UserWarning, match=rf"line 3 \(no value for {name}:"):
        assert imported(data) == [(1, 2, 3), (6, 7, 8)]
    with pytest.raises(ValueError, match=f"line 3 has no value for {name};"):
        read_rows("r", data, INPUTS, [], None)


@pytest.mark.parametrize(
    ("text", "message"), [("r1,c1,gain\n1 k,2,3\n", "R1 = '1 k' is not"), ("r1,c1,gain,R1\n", "column 'R1' appears")]
)
def test_messages_spell_a_column_as_the_study_does(text, message):
    with pytest.raises(ValueError, match=message):
        imported(text.encode())
