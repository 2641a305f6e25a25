"""Whatever holds a run, its labels count before its positions."""

import sys
from collections import namedtuple
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import mlski_plugin as mlski
from mlski_plugin.models.solvers import caller

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

FILE = """
outputs = ["sag", "stress"]
order = 1
inputs.a = { distribution = "uniform", lower = 0, upper = 1 }
"""
Result = namedtuple("Result", "stress sag")
#: Each holds one run's outputs, in another order than the file's.
HOLDERS = {
    "series": lambda sag, stress: pd.Series({"stress": stress, "sag": sag}),
    "arrow index": lambda sag, stress: pd.Series(
        [stress, sag], pd.Index(["stress", "sag"], pd.ArrowDtype(pa.string()))
    ),
    "header": lambda sag, stress: pd.Series({"Stress (MPa)": stress, "steps": 7, "SAG": sag}),
    "row": lambda sag, stress: pd.DataFrame({"stress": [stress], "sag": [sag]}),
    "column": lambda sag, stress: pd.DataFrame({"value": {"stress": stress, "sag": sag}}),
    "arrow table": lambda sag, stress: pa.table({"stress": [stress], "sag": [sag]}),
    "named tuple": lambda sag, stress: Result(stress, sag),
    "record": lambda sag, stress: np.rec.fromrecords([(stress, sag)], names="stress,sag")[0],
}
MEANS = {"sag": 0.5, "stress": 100.5}


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_python_solvers_result_goes_by_label(holder):
    found = caller._by_name(HOLDERS[holder](1.0, 2.0), {"sag": 1, "stress": 1})
    assert {name: np.ravel(value).tolist() for name, value in found.items()} == {"sag": [1], "stress": [2]}


def test_the_command_reads_a_series_by_label(cli):
    Path("s.toml").write_text(FILE.replace("order = 1", "order = 0") + 'solver.python = "beam.py:run"')
    Path("beam.py").write_text("import pandas\nrun = lambda x: pandas.Series({'stress': 100 + x['a'], 'sag': x['a']})")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        assert cli("study", "run", "s.toml")[0] == 0
    assert mlski.Study.from_file("s.toml").surrogate().mean() == pytest.approx(MEANS)
