"""Each library's frames give the same numbers: columns go by name, and a null is no value."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def encoded(cells):
    return pa.array(cells).dictionary_encode()


FRAMES = {
    "pandas": lambda columns: pd.DataFrame(columns).convert_dtypes(),
    "pandas of objects": lambda columns: pd.DataFrame(columns, dtype=object).fillna(pd.NA),
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "Arrow": lambda columns: pa.table({name: encoded(each) for name, each in columns.items()}),
    "Arrow batch": lambda columns: pa.record_batch({name: encoded(each) for name, each in columns.items()}),
}
each_frame = pytest.mark.parametrize("frame", FRAMES.values(), ids=FRAMES)


@each_frame
def test_nulls_among_samples_are_left_out(frame):
    with pytest.warns(UserWarning, match="100 rows, of which 40 "):
        dist = mlski.from_samples(frame({"wood": ["oak", "ash"] * 30 + [None] * 40}))
    assert read_inputs(dist).distributions[0].probabilities == pytest.approx([0.5, 0.5])


@each_frame
def test_a_null_in_a_point_is_refused(frame):
    s = mlski.fit(lambda x: x["a"] + (x["wood"] == "ash"), 2, {"a": (0, 1), "wood": ["oak", "ash"]})
    assert s(frame({"wood": ["oak", "ash"], "a": [0.25, 0.5]})) == pytest.approx([0.25, 1.5])
    for points in ({"wood": ["oak", None], "a": [0.25, 0.5]}, {"wood": ["oak", "ash"], "a": [0.25, None]}):
        with pytest.raises(ValueError, match=r"holds nan|= nan is not within"):
            s(frame(points))


@each_frame
def test_a_models_columns_go_by_name(frame):
    def model(x):
        columns = [("p", [x[0]]), ("q", [10 + x[0]])]
        return frame(dict(columns if x[0] <= 0.5 else columns[::-1]))

    with pytest.warns(UserWarning, match="different orders"):
        assert mlski.fit(model, 2, 1).mean().ravel() == pytest.approx([0.5, 10.5])


@each_frame
def test_told_columns_go_by_name_and_a_null_is_a_failed_run(frame):
    study = mlski.Study({"a": (0, 1)}, order=1)
    study.ask()
    study.tell(frame({"a": [0.5, 0.0]}), frame({"p": [0.5, None], "q": [10.5, 10.0]}))
    assert [each.point.tolist() for each in study.failures] == [[0]]
    with pytest.warns(UserWarning, match="different orders"):
        study.tell(frame({"a": [0.0, 1.0]}), frame({"q": [10.0, 11.0], "p": [0.0, 1.0]}))
    assert study.surrogate().mean() == pytest.approx([0.5, 10.5])


@each_frame
def test_earlier_runs_with_a_null(frame):
    a = np.linspace(0, 1, 9).tolist()
    with pytest.warns(UserWarning, match="1 run"):
        mean = mlski.fit_runs(frame({"a": a}), frame({"y": [*a[:4], None, *a[5:]]}), {"a": (0, 1)}).mean()
    assert mean == pytest.approx({"y": 0.5})


@pytest.mark.parametrize(
    "values",
    [
        [1.0, pd.NA],
        {"y": [1.0, pd.NA]},
        [{"y": 1.0}, {"y": pd.NA}],
        np.array([1.0, pd.NA]),
        pd.array([1, None]),
        pd.Series([True, None], dtype="boolean"),
        pl.Series([True, None]),
        encoded([1.0, None]),
        list(pa.array([1.0, None])),
    ],
)
def test_every_null_is_a_failed_run(values):
    study = mlski.Study(1, order=1)
    points = study.ask()
    study.tell(points[:, :2], values)
    study.tell(points[:, 2], pd.NA)
    assert [each.index for each in study.failures] == [1, 2]
