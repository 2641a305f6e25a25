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


@pytest.fixture
def filed(tmp_path):
    def study(text=FILE, **arguments):
        (tmp_path / "s.toml").write_text(text)
        return mlski.Study.from_file(tmp_path / "s.toml", checkpoint=None, **arguments)

    return study


@pytest.mark.parametrize("holder", HOLDERS)
def test_a_study_files_outputs_go_by_label(filed, holder):
    def model(a):
        return HOLDERS[holder](a, 100 + a)

    singly, together = filed(), filed()
    for point in singly.ask().T:
        singly.tell(point, model(point[0]))
    together.tell(points := together.ask(), list(map(model, points[0])))
    for s in (singly.surrogate(), together.surrogate(), filed().run(lambda x: model(x["a"]))):
        assert s.mean() == pytest.approx(MEANS)


@pytest.mark.parametrize("table", [pd.DataFrame, pa.table, lambda columns: pd.DataFrame(columns).to_records()])
def test_so_do_the_columns_of_many_runs(filed, table):
    def model(x):
        return table({"stress": 100 + x["a"], "sag": x["a"]})

    study, earlier = filed(), {"a": np.linspace(0, 1, 9)}
    study.tell(points := study.by_name(study.ask()), model(points))
    begun = filed(FILE.replace("order = 1", "max_evaluations = 3"), runs=(earlier, model(earlier)))
    for s in (study.surrogate(), filed().run(model, vectorized=True), begun.surrogate()):
        assert s.mean() == pytest.approx(MEANS)


@pytest.mark.parametrize(
    "result",
    [
        pd.Series({"u[1]": 3, "sag": 1, "u[0]": 2}),
        pd.concat({"u": pd.Series([2, 3]), "sag": pd.Series([1])}),
        pd.Series({"u": [2, 3], "sag": 1}),
        pd.Series({"sag": 1, "left": 2, "right": 3}),
    ],
)
def test_a_series_is_labelled_whole_or_by_entry(filed, result):
    mean = (
        filed(FILE.replace('"stress"', '{ name = "u", length = 2 }'))
        .run(lambda x: result.map(lambda y: np.add(y, x["a"] - 0.5)))
        .mean()
    )
    assert [mean["sag"], *mean["u"]] == pytest.approx([1, 2, 3])


def test_a_label_that_is_out_of_place_is_refused(filed):
    result = pd.Series({"stress": 2, "deflection": 1})
    with pytest.raises(ValueError, match=r"which lack \['sag'\]"):
        filed().tell([0.5], result)
    with pytest.raises(mlski.ModelError, match=r"which lack \['sag'\]"):
        filed().run(lambda x: result)
    with pytest.raises(SystemExit):
        caller._by_name(result, {"sag": 1, "stress": 1})


def test_a_series_follows_the_names_of_earlier_results():
    study = mlski.Study(1, order=1)
    study.tell([0.5], MEANS)
    study.tell([0.0], HOLDERS["series"](0, 100))
    assert study.run(lambda x: HOLDERS["series"](x[0], 100 + x[0])).mean() == pytest.approx(MEANS)


def test_added_runs_set_and_follow_the_order_of_labels():
    x = np.linspace(0, 1, 8)[None]
    runs = [HOLDERS["arrow index"](a, 100 + a) for a in x[0]]
    study = mlski.Study(1, runs=(x[:, :4], runs[:4]), max_evaluations=3)
    with pytest.warns(UserWarning, match="different orders"):
        study.add(x[:, 4:], pd.DataFrame([each[::-1] for each in runs[4:]]))
    assert study.surrogate().mean() == pytest.approx([100.5, 0.5])


SQUARE = {"a": (0, 1), "b": (0, 1)}


def asked():
    study = mlski.Study(SQUARE, order=2)
    table = pd.DataFrame(study.by_name(study.ask()))
    return study, table, 10 * table.a + table.b


@pytest.mark.parametrize(
    "form",
    [
        lambda table, y: (table, y.sort_values()),
        lambda table, y: (table, {"y": y.sort_values()}),
        lambda table, y: (table.sort_values("b"), y.sort_values().to_frame("y")),
        lambda table, y: (table.rename("run {}".format), y.rename("run {}".format).sort_values()),
        lambda table, y: (table.T, y.sort_values()),
        lambda table, y: ({"a": table.a, "b": table.b.sort_values()}, y.sort_values()),
        lambda table, y: ([table.a, table.b.sort_values()], y.sort_values()),
        lambda table, y: (table.set_axis(2 * table.index), y),
        lambda table, y: (table, y.set_axis(2 * table.index)),
    ],
)
def test_rows_go_by_their_index(form):
    study, table, y = asked()
    study.tell(*form(table, y))
    for s in (study.surrogate(), mlski.fit_runs(*form(table, y), SQUARE)):
        mean = s.mean()
        assert (mean["y"] if isinstance(mean, dict) else mean) == pytest.approx(5.5)


def test_rows_whose_pairing_is_in_doubt_are_refused():
    study, table, y = asked()
    with pytest.raises(ValueError, match=r"different orders.*to_numpy.*loc"):
        study.tell(table.sort_values("b"), y)
    with pytest.raises(ValueError, match=r"index of values\['y'\].*does not match"):
        study.tell(table[1:], {"y": y.sort_values()[1:]})
    with pytest.raises(ValueError, match="each once"):
        study.tell(table.set_axis(table.index // 2), y.set_axis(table.index // 2).sort_values())
    assert study.ask().shape == (2, len(table))


def test_shuffled_values_give_a_warning_if_the_points_have_no_such_index():
    study, table, y = asked()
    with pytest.warns(UserWarning, match="sorted or shuffled"):
        mlski.fit(y.sort_values(), 2, SQUARE)
    with pytest.warns(UserWarning, match="sorted or shuffled"):
        mlski.fit(lambda x: pd.Series(x["a"]).sort_values(), 2, SQUARE, vectorized=True)
    with pytest.warns(UserWarning, match="out of order"):
        study.tell(table, y.set_axis(table.index + 1).sort_values())


def test_a_named_tuple_is_a_point_by_name():
    _, table, y = asked()
    s = mlski.fit(y, 2, SQUARE)
    assert [s(row) for row in table[["b", "a"]].itertuples(index=False)] == pytest.approx(list(y))


def test_a_failed_first_run_does_not_hide_the_labels_of_the_others(filed):
    study = filed()
    points = study.ask()
    study.tell(points, [[np.nan, np.nan], *(HOLDERS["series"](a, 100 + a) for a in points[0, 1:])])
    assert study.run(lambda x: [x["a"], 100 + x["a"]]).mean() == pytest.approx(MEANS)
