"""Known values, printed as programs print them, come back right or are refused."""

import io
import re
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from tabulate import tabulate

from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.sheets.header import guess_header
from mlski_plugin.studies.sheets.points import read_rows
from mlski_plugin.studies.sheets.results import read_results
from mlski_plugin.studies.solving.reader import Reader
from mlski_plugin.studies.solving.units import Unreadable


def read(text, name="stress", shape=(), pattern=None):
    return Reader({name: shape}, {name: re.compile(pattern)} if pattern else {}).read(text)[name]


def by_pandas(draw, names, rows):
    frame = pd.DataFrame([[np.nan if cell == "" else cell for cell in row] for row in rows], columns=names)
    return frame.to_string(index=draw(st.booleans()), na_rep="", float_format="{:g}".format)


def by_tabulate(draw, names, rows):
    style = draw(st.sampled_from(["plain", "simple", "github", "psql", "presto", "rst", "fancy_outline", "tsv"]))
    cells = [[None if cell == "" else cell for cell in row] for row in rows]
    align = draw(st.sampled_from(["decimal", "left", "right", "center"]))
    return tabulate(cells, names, style, showindex=draw(st.booleans()), numalign=align)


def by_format(draw, names, rows):
    """The names and the cells may be aligned differently."""
    width, above, below = draw(st.integers(17, 22)), draw(st.sampled_from("<>^")), draw(st.sampled_from("<>"))
    indexed = draw(st.booleans())
    lines = [("", above, names), *((at, below, row) for at, row in enumerate(rows))]
    return "\n".join(f"{at:<3}" * indexed + "".join(f"{cell:{side}{width}}" for cell in row) for at, side, row in lines)


def by_numpy(draw, names, rows):
    delimiter, mark = draw(st.sampled_from([" ", "  ", ",", "\t"])), draw(st.sampled_from(["# ", "%", "% ", ""]))
    numbers = [[np.nan if isinstance(cell, str) else cell for cell in row] for row in rows]
    form = draw(st.sampled_from(["%.18e", "%g", "%12.6g"]))
    np.savetxt(text := io.StringIO(), numbers, form, delimiter, header=delimiter.join(names), comments=mark)
    return text.getvalue()


def by_r(draw, names, rows):
    def cell(value):
        return "NA" if value == "" else f'"{value}"' if isinstance(value, str) else f"{value:g}"

    delimiter = draw(st.sampled_from(" ,\t"))
    return "\n".join(
        delimiter.join(map(cell, row)) for row in [names, *([str(at + 1), *row] for at, row in enumerate(rows))]
    )


#: Six digits, so that every printer shows them all.
NUMBERS = st.builds("{}e{}".format, st.integers(-999_999, 999_999), st.integers(-8, 0)).map(float)
OTHERS = ["mass", "n", "safety factor", "max stress", "stress limit", "load (kN)", "time to peak", "soil", "soil type"]


@st.composite
def tables(draw, printer):
    """The text, the column to read, and its values. Other columns may have blank cells and labels."""
    name = draw(st.sampled_from(["stress", "stress", "tip sag"]))
    names = draw(st.permutations([name, *draw(st.lists(st.sampled_from(OTHERS), max_size=4, unique=True))]))
    blank = st.just("") if draw(st.booleans()) else st.nothing()
    kinds = [
        NUMBERS if each == name else st.sampled_from(["clay", "wet sand"]) if "soil" in each else NUMBERS | blank
        for each in names
    ]
    rows = draw(st.lists(st.tuples(*kinds), min_size=1, max_size=4))
    around = draw(st.sampled_from(["{}\n", "Solver 2.1\n\n{}\n\nElapsed: 3 s\n", "{}\nDone in 12 steps\n"]))
    return around.format(printer(draw, names, rows).rstrip("\n")), name, [row[names.index(name)] for row in rows]


@pytest.mark.parametrize(
    ("printer", "share"), [(by_pandas, 0.8), (by_tabulate, 0.8), (by_format, 0.6), (by_numpy, 0.6), (by_r, 0.8)]
)
def test_a_table_gives_the_right_column_or_is_refused(printer, share):
    outcomes = Counter()

    @settings(max_examples=2 * settings().max_examples)
    @given(tables(printer))
    def check(table):
        text, name, values = table
        for shape, right in [((), values[-1]), ((len(values),), values)]:
            try:
                assert read(text, name, shape) == right
                outcomes["read"] += 1
            except ValueError:
                outcomes["refused"] += 1

    check()
    assert outcomes["read"] >= share * outcomes.total()


#: Each stands for m times ten to the e.
NOTATIONS = [
    *(f"({{m}}{sign}0.20)e{{e:+03d}}" for sign in (" ± ", "±", " +/- ", "+/-", " +- ", " \\pm ")),
    *(f"({{m}} ± 0.20){power}" for power in (" × 10^{e}", "x10^({e})", "*10**{e}", " E{e}", "×10{raised}", " * 1e{e}")),
    *("{m}(20)e{e}", "{m}(0.2)D{e}", "{m} × 10^{e}", "{m}e{e} ± 2e-3", "({m}e{e} +/- 0.1)", "{m}e{e} (0.1)"),
    *("[{m}e{e}]", "{m}e{e} [0.1, 0.2]", "{m}e{e} + 0.0000i", "{m}e{e}"),
]
LINES = [
    *("stress = {}", "stress: {} MPa", "# stress = {}", "% stress = {}", "stress = {}  # was stress = 99"),
    *(f"stress = {{}} MPa\n{mark} stress = 99" for mark in ("#", "%", "//", "!", "  ##", ";", "/*")),
    *("# stress = 99\nstress = {}", "stress = {} ! 20 elements", "stress = {} - 3 iterations", "n,stress\n1,{}"),
    *("stress = 9\n### stress = {} ###", "     stress = 9\n!    stress = {}", "stress = {} (20 steps)"),
]


@settings(max_examples=5 * settings().max_examples)
@given(st.sampled_from(LINES), st.sampled_from(NOTATIONS), st.integers(-999, 999), st.integers(-12, 12))
def test_a_value_in_any_notation_is_read(line, notation, digits, exponent):
    raised = str(exponent).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))
    text = line.format(notation.format(m=f"{digits / 100:.2f}", e=exponent, raised=raised))
    assume(not (line.startswith("n,") and "[" in notation))  # A table's cell holds no list.
    assert read(text) == float(f"{digits}e{exponent - 2}")


@pytest.mark.parametrize(
    ("value", "cause"),
    [
        *((each, "is complex") for each in ("1.5 + 2.0i", "1.5 - 2.0 j", "1.5 + j2", "(1.5-2.5j)", "1.5 + 2*I")),
        *(
            (each, "is complex")
            for each in ("1.5 +2.0i", "1.5 + i", "1.5 ∠ 30°", "2.0 i", "1.5 + NaNi", "(1.5 + 2i) V")
        ),
        *((each, "2 values") for each in ("[15,20]", "(15,20)", "{15,20}", "[15 20]", "[15; 20]", "[[15],[20]]")),
        *((each, "not a number") for each in ("[15,\n 20]", "[[15.]\n [20.]]", "1.5 to 2.5", "1.5 - 2.5", "2 + 3 = 5")),
        *((each, "not a number") for each in ("1.5 ± 0.2 × 10^-3", "1.5 ± 0.2 e-03", "(1.5 ± 0.2 ± x)e-03")),
        ("(1.5 +0.2 -0.1)e-03", "not a number"),
    ],
)
def test_what_is_not_one_real_number_is_refused(value, cause):
    with pytest.raises(Unreadable, match=cause):
        read(f"stress = {value}\n")


@pytest.mark.parametrize("text", ["stress = # stress = 99", "stress = NaN\n# stress = 99", "stress =\n% stress = 99"])
def test_a_comment_does_not_stand_in_for_a_missing_value(text):
    with pytest.raises(ValueError, match="it gave"):
        read(text)


@pytest.mark.parametrize("text", ['{"stress": 1.5}\n# {"stress": 99}', "n,stress\n1,1.5\n// 2,99"])
def test_a_comment_does_not_replace_an_object_or_a_row(text):
    assert read(text) == 1.5


@pytest.mark.parametrize("value", ["(1.50 ± 0.20)e-03", "(1.50+/-0.20)e-03", "1.50(20)e-03", "1.50 × 10^-3"])
def test_a_pattern_may_not_leave_out_a_power_of_ten(value):
    assert read(f"s = {value}", pattern="s = (.+)") == 1.5e-3
    with pytest.raises(Unreadable, match="without its power of ten"):
        read(f"s = {value}", pattern=r"s = \(?([\d.]+)")


@pytest.mark.parametrize(
    "text",
    [
        "   mass  stress  safety factor\n0  12.5   250.1            1.4",
        "   mass  note  stress\n0  12.5         250.1",
        "#  mass  stress  safety factor\n0  12.5   250.1            1.4",
        "   mass       stress  safety factor\n0  12.5  250.1 ± 0.2            1.4",
        "     stress  safety factor\nwet   250.1            1.4",
        "   stress\n0   250.1",
        "stress ± error  n\n 250.1 ± 0.200  3",
        "        step      stress\n    1  250.1000",
        "#  n  stress\n7  250.1",
    ],
)
def test_tables_that_counting_would_misread_and_their_like(text):
    assert read(text) == 250.1


def test_a_row_that_fits_in_two_ways_is_refused():
    with pytest.raises(Unreadable, match="does not fit"):
        read("    mass        stress      safety factor\n0         12.5       250.1          1.4")


RUNS = pd.DataFrame({"id": range(40), "a": np.linspace(0.11, 0.89, 40), "y": np.sin(np.arange(40))}).round(5)


def saved(mark, delimiter=" "):
    np.savetxt(text := io.StringIO(), RUNS, delimiter=delimiter, header=f"Run 7\n{delimiter.join(RUNS)}", comments=mark)
    return text.getvalue()


def written(delimiter, label=str):
    rows = (f'"{label(run + 1)}" {run} {a} {y}\n' for run, a, y in RUNS.itertuples(index=False))
    return "".join(['"id" "a" "y"\n', *rows]).replace(" ", delimiter)


SHEETS = {
    "numpy, %": saved("%"),
    "numpy, % and a blank": saved("% "),
    "numpy, % and commas": saved("%", ","),
    "Dakota": "%id              a              y \n"
    + "".join(f"{n:<3}{a:15}{y:15} \n" for n, a, y in RUNS.itertuples(False)),
    "R": written(" "),
    "R, commas": written(","),
    "R, tabs and row labels": written("\t", "case{}".format),
    "quotes and units": saved("").replace("id a y", '"id" a y (m)'),
    "pandas": RUNS.to_string() + "\n",
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("form", SHEETS)
def test_every_reader_finds_the_same_table(form, tmp_path):
    text = SHEETS[form]
    assert read(text, "y", (40,)) == list(RUNS.y)
    assert {each.run: each.values[0] for each in read_results("r", text.encode(), ["a"], ["y"])} == dict(RUNS.y)
    rows = read_rows("r", text.encode(), read_inputs({"a": (0, 1)}), ["y"], None)
    assert [row.point + row.values for row in rows] == RUNS[["a", "y"]].to_numpy().tolist()
    (tmp_path / "draws.txt").write_text(text)
    (tmp_path / "s.toml").write_text('[samples]\nfile = "draws.txt"\ncolumns = ["a", "y"]')
    assert read_config(tmp_path / "s.toml").inputs == ["a", "y"]
    assert [each.split()[0] for each in guess_header(text.split("\n")) if each] == list(RUNS)


@pytest.mark.parametrize("header", ["%C,%Mn", "%C %Mn", "% fines,density", "%C;density"])
def test_a_name_may_start_with_a_per_cent_sign(header):
    delimiter = re.findall("[,; ]", header)[-1]
    assert guess_header([header, *3 * [f"0.2{delimiter}1.5"]]) == header.split(delimiter)


@pytest.mark.parametrize("text", ["id y\n1 0 1.5\n", '"id","y"\n"0","1.5","9"\n', '"id" "y"\n"1" 0 1.5\n"2" 1\n'])
def test_a_cell_too_many_is_a_row_name_only_as_r_writes_it(text):
    with pytest.raises(ValueError, match="cells for"):
        read_results("r", text.encode(), [], ["y"])


def test_text_below_the_numbers_is_no_header():
    assert guess_header(["1,2", "3,4", "5,6", "made by,Ann"]) == []
