"""The study file's ``[samples]``: the same draws, however they were saved, give the same study."""

import numpy as np
import pandas as pd
import pytest

import mlski_plugin as mlski
from mlski_plugin.studies.config import read_config

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

RANDOM = np.random.default_rng(0)
A, B = RANDOM.normal(size=(2, 40))
DRAWS = pd.DataFrame(
    {
        "setting": RANDOM.choice(["min", "max"], 40),
        "modulus": (2100 + 50 * A).round(2),
        "theta[1]": (A + B).round(4),
        "bolts": RANDOM.integers(2, 5, 40),
    }
)
CSV = DRAWS.to_csv(index=False)
LOAD = '[inputs]\nload = { distribution = "uniform", lower = 1, upper = 2 }\n'


def study_file(tmp_path, text, settings="", file="draws.csv"):
    if text is not None:
        (tmp_path / file).write_text(text, encoding="utf-8")
    (tmp_path / "study.toml").write_text(f'order = 1\n{LOAD}[samples]\nfile = "{file}"\n{settings}')
    return tmp_path / "study.toml"


def assert_is_of_the_draws(path):
    joint = read_config(path).joint
    assert joint.names == ["load", *DRAWS]
    assert joint.whole == [4]
    expected = mlski.quadrature(1, {"load": (1, 2)} | mlski.from_samples(DRAWS))
    assert np.array_equal(mlski.quadrature(1, joint)[0], expected[0])


@pytest.mark.parametrize(
    "text",
    [
        CSV,
        DRAWS.to_csv(),
        DRAWS.to_csv(index=False, sep=";", decimal=","),
        "# " + DRAWS.to_csv(index=False, sep=" "),
        "Tensile tests\nCreated,2024-01-02\n\n" + CSV.replace("modulus", "modulus (MPa)"),
        "# method = sample, warm-up\n" + CSV.replace("\n", "\n# Step size = 0.8\n", 1) + "# Elapsed: 3 s\n",
        CSV.replace("max", "MAX ", 1),
    ],
)
def test_csv_as_people_save_it(text, tmp_path):
    assert_is_of_the_draws(study_file(tmp_path, text))


def test_a_workbook_and_its_sheets(tmp_path):
    with pd.ExcelWriter(tmp_path / "draws.xlsx") as book:
        (DRAWS * 2).to_excel(book, sheet_name="old")
        DRAWS.to_excel(book, sheet_name="new", index=False, startrow=2, startcol=1)
    with pytest.raises(ValueError, match=r"sheet 'old' and .*sheet 'new'; choose one"):
        read_config(study_file(tmp_path, None, file="draws.xlsx"))
    assert_is_of_the_draws(study_file(tmp_path, None, 'sheet = "new"', "draws.xlsx"))


def test_other_columns_and_rows_are_left_out(tmp_path):
    text = DRAWS.assign(day="2024-01-02").to_csv(index=False) + "Mean,2100.5,0.1,3,\nmin,NA,0.1,3,\n"
    with pytest.warns(UserWarning) as caught:
        assert_is_of_the_draws(study_file(tmp_path, text, f"columns = {list(DRAWS)}"))
    assert "passed over line 42 (totals" in str(caught[0].message)
    assert "1 are left out, as values are missing in 'modulus'" in str(caught[1].message)


def test_one_column_with_decimal_commas_is_the_only_input(tmp_path):
    (tmp_path / "e.csv").write_text("Tests\n" + DRAWS.modulus.to_csv(index=False, sep=";", decimal=","))
    (tmp_path / "study.toml").write_text('[samples]\nfile = "e.csv"')
    config = read_config(tmp_path / "study.toml")
    nodes, weights = mlski.quadrature(2, config.dist)
    assert (config.inputs, nodes @ weights) == (["modulus"], pytest.approx(DRAWS.modulus.mean()))


def test_a_changed_file_is_another_study(tmp_path):
    for _ in range(2):
        mlski.Study.from_file(study_file(tmp_path, CSV)).ask()
    with pytest.raises(ValueError, match=r"belongs to another study.*40 draws.*not.*39 draws"):
        mlski.Study.from_file(study_file(tmp_path, DRAWS[1:].to_csv(index=False)))


@pytest.mark.parametrize(
    "text, settings, message",
    [
        (None, "", "'draws.csv' cannot be read"),
        (CSV, "colums = []", "'colums' is no setting"),
        (CSV, 'columns = ["modulus", "mass"]', r"lacks \['mass'\]"),
        (CSV, 'continuous = ["mass"]', "continuous lists 'mass'"),
        (DRAWS.iloc[:, 1:].to_csv(index=False, header=False), "", "has no header"),
        (CSV.replace("modulus", ""), "", "column 2 has values but no name"),
        (CSV.replace("bolts", "Modulus"), "", "'modulus' appears twice"),
        (CSV.replace("bolts", "load"), "", "'load' cannot name a column"),
        (CSV + "min,about 2000,0.1,3\n", "", "line 42: modulus = 'about 2000' is not a number"),
        (CSV + "min,2000.5", "", "line 42: there are 2 cells for 4 columns"),
        ("a;b\n" + "1,234;2\n" * 30, "", 'could mean 1.234 or 1234; say which with decimal = "point"'),
        (CSV, '[correlation]\nkind = "kendall"\ninputs = ["load", "modulus"]\nmatrix = []', "'modulus' is a column of"),
    ],
)
def test_mistakes_are_named(text, settings, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_config(study_file(tmp_path, text, settings))
