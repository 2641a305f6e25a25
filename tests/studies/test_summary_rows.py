"""Rows of a table of samples that are no draws: summaries and outliers. The inputs must be those of the draws alone."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

import mlski_plugin as mlski
from mlski_plugin.inputs.draws.columns import read_columns
from mlski_plugin.studies.config import read_config

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
E, F = pd.Series(RANDOM.normal(30_000, 1200, 30).round(1)), pd.Series(RANDOM.normal(40, 5, 30).round(2))
ROWS = "".join(f"S{at},{each}\n" for at, each in enumerate(E, 1))
SD, MEAN, CV = f"{E.std():.1f}", f"{E.mean():.1f}", f"{100 * E.std() / E.mean():.2f}"


def filed(folder, text, columns=("E",), name="e.csv"):
    """The mean and the standard deviation of E, and the warnings."""
    if text:
        (folder / name).write_text(text, encoding="utf-8")
    (folder / "s.toml").write_text(f'[samples]\nfile = "{name}"\n' + f"columns = {list(columns)}" * bool(columns))
    with warnings.catch_warnings(record=True, action="always") as caught:
        joint = read_config(folder / "s.toml").joint
    nodes, weights = mlski.quadrature(3, joint)
    x = nodes[joint.names.index("E")]
    return [x @ weights, np.sqrt((x - x @ weights) ** 2 @ weights)], " ".join(str(each.message) for each in caught)


@pytest.mark.parametrize(
    "text, lines",
    [
        (f"{ROWS}Standard deviation,{SD}\n", [32]),
        (f"{ROWS}Streuung,{E.std():.3g}\n", [32]),
        (f"{ROWS}SD,1234.5\n", [32]),
        (f"{ROWS},1234.5\n", [32]),
        (f"{ROWS}\nS31,1234.5\n", [33]),
        (f"{ROWS}CV (%),{CV}\n", [32]),
        (f"{ROWS}Vk,{CV}%\n", [32]),
        (f"{ROWS}Anzahl,30\n", [32]),
        (f"{ROWS}5% fractile,27654\n", [32]),
        (f"{ROWS}Ek,{E.quantile(0.05):.1f}\n", [32]),
        (f"{ROWS},{E.std(ddof=0)}\n", [32]),
        (f"{ROWS}S31,{E.sum():.1f}\n", [32]),
        (f"{ROWS}\nS31,{E.max()}\n", [33]),
        (f"{ROWS}Mean,{MEAN}\n,{SD}\n", [32, 33]),
        (f"{ROWS}kleinster,{E.min()}\nMittel,{MEAN}\nStreuung,{SD}\nBemessung,21000\n,{CV}\n", range(32, 37)),
        (f"Mittel,{MEAN}\nStreuung,{SD}\n\n{ROWS}", [2, 3]),
        (ROWS.replace("S11,", "SD,900\nS11,").replace("S21,", "SD,1100\nS21,"), [12, 23]),
        (ROWS.replace("S30,", "S29b,") + f"SD,{SD}\n", [32]),
    ],
    ids=lambda each: re.sub(r"S\d+,[\d.]+\n", "", each) if isinstance(each, str) else "",
)
def test_a_summary_is_named_and_left_out(text, lines, tmp_path):
    moments, said = filed(tmp_path, f"Specimen,E\n{text}")
    assert moments == pytest.approx([E.mean(), E.std()], rel=1e-4)
    assert [int(each) for each in re.findall(r"line (\d+)", said)] == list(lines)


@pytest.mark.parametrize(
    "text",
    [
        E.to_csv(index=False, header=["E"]) + f"{MEAN}\n{SD}\n",
        E.to_frame("E").to_csv() + f"s,{SD}\n",
        pd.DataFrame({"wood": ["oak", "ash"] * 15, "E": E}).to_csv(index=False) + f"s,{SD}\n",
        pd.DataFrame({"E": E, "f": F}).to_csv(index=False, sep=";", decimal=",")
        + f"{SD};{F.std():.2f}".replace(".", ","),
        pd.DataFrame({"E": E, "f": F}).to_csv(index=False) + f"{SD}\n",
        pd.DataFrame({"E": E, "f": F, "": ""}).to_csv(index=False) + "1234.5,4.5,SD\n",
    ],
    ids=["one column", "index", "labels", "two columns", "short row", "label behind"],
)
def test_so_it_is_if_all_columns_are_inputs(text, tmp_path):
    moments, said = filed(tmp_path, text, ())
    assert moments == pytest.approx([E.mean(), E.std()], rel=1e-4)
    assert re.search(r"left out.*line 32", said)


def test_in_a_workbook(tmp_path):
    table = pd.DataFrame({"Specimen": [*range(1, 31), None, "s"], "E": [*E, None, E.std()]})
    table.to_excel(tmp_path / "e.xlsx", index=False, startrow=2, startcol=1)
    moments, said = filed(tmp_path, None, name="e.xlsx")
    assert moments == pytest.approx([E.mean(), E.std()], rel=1e-4)
    assert "line 35" in said


@pytest.mark.parametrize("row", ["Reference,29000.5", "\nS31,29000.5"])
def test_a_row_that_is_only_set_apart_is_named_and_kept(row, tmp_path):
    moments, said = filed(tmp_path, f"Specimen,E\n{ROWS}{row}\n")
    assert moments[0] == pytest.approx((E.sum() + 29000.5) / 31)
    assert re.fullmatch(rf"counted among the draws.*line 3. \('{row.strip()}'\).*", said)


@pytest.mark.parametrize(
    "text", [ROWS.replace("S26,", "\nS26,"), ROWS.replace("\n", "\n\n"), ROWS.replace("S30,", "Reihe2,")]
)
def test_a_further_batch_is_no_summary(text, tmp_path):
    assert filed(tmp_path, f"Specimen,E\n{text}") == (pytest.approx([E.mean(), E.std()], rel=1e-4), "")


def test_a_frame_with_its_description():
    table = pd.DataFrame({"E": E, "f": F})
    with pytest.warns(UserWarning, match="left out.*index 'count'.*index 'std'.*index 'max'"):
        dist = mlski.from_samples(pd.concat([table, table.describe()]))
    assert np.array_equal(mlski.quadrature(2, dist)[0], mlski.quadrature(2, mlski.from_samples(table))[0])


HONEST = {
    "rounded": lambda random, n: random.normal(35, 5, n).round(),
    "counts": lambda random, n: random.poisson(3, n),
    "shares": lambda random, n: random.random(n).round(3),
    "log-normal": lambda random, n: random.lognormal(0, 2, n),
    "Pareto": lambda random, n: 1 + random.pareto(1.5, n),
    "rain": lambda random, n: (random.exponential(5, n) * (random.random(n) < 0.3)).round(1),
    "chain": lambda random, n: np.repeat(random.normal(size=n), random.geometric(0.3, n))[:n],
    "capped": lambda random, n: np.where(np.arange(n) % 4, random.normal(20, 1, n), 2000),
}


@pytest.mark.parametrize("law", HONEST)
def test_honest_draws_are_all_kept(law):
    random = np.random.default_rng(1)
    for count in (20, 100, 1000):
        for x in (HONEST[law](random, count), np.sort(HONEST[law](random, count))):
            [column] = read_columns(x, ())
            assert (len(column.values), column.doubts) == (count, ())


@pytest.mark.parametrize("count, odd", [(2000, [2000]), (30, [2000]), (200, [-999, -999]), (200, [-999, 20_100])])
def test_a_wild_value_is_named_and_left_out(count, odd):
    x = np.random.default_rng(0).normal(20, 1, count)
    with pytest.warns(UserWarning) as caught:
        dist = mlski.from_samples(pd.Series(np.insert(x, 7, odd)).rename("run {}".format))
    assert re.search(f"is {odd[0]} in the row with index 'run 7'.*left out", str(caught[0].message))
    s = mlski.fit(lambda x: x[0], 3, dist)
    assert [s.mean(), s.std()] == pytest.approx([x.mean(), x.std(ddof=1)], rel=1e-3)


def test_in_a_file_it_has_its_line(tmp_path):
    moments, said = filed(tmp_path, "Specimen,E\n" + ROWS.replace("S9,", "S0,NA\nS0,30100000\nS9,"))
    assert moments == pytest.approx([E.mean(), E.std()], rel=1e-4)
    assert "'E' is 30100000 in e.csv, line 11" in said


@pytest.mark.parametrize("marks", [("oak", "steel"), (0, 1)])
def test_rare_rows_with_a_label_of_their_own_are_no_outliers(marks):
    steel = np.arange(100) % 40 == 20
    x = np.random.default_rng(0).normal(20, 1, 100) * np.where(steel, 100, 1)
    dist = mlski.from_samples({"E": x, "material": np.take(marks, steel.astype(int))})
    assert mlski.integrate(lambda x: x["E"], 3, dist).value == pytest.approx(x.mean(), rel=0.01)


def test_a_value_that_is_less_far_out_is_named_and_kept():
    [column] = read_columns(np.insert(np.random.default_rng(0).normal(20, 1, 500), 3, 60), ())
    assert column.values.max() == 60
    assert re.search("is 60 in row 3.*kept", *column.doubts)
