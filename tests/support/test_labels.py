import numpy as np
import pytest

import mlski_plugin as mlski

pd = pytest.importorskip("pandas")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def series(x):
    result = pd.Series({"p": x[0], "q": 10 + x[0]})
    return result if x[0] <= 0.5 else result[::-1]


def frame(x):
    result = pd.DataFrame({"u": series([0]) + x[0], "v": series([0]) + x[0] - 0.5})
    return result if x[0] <= 0.5 else result.iloc[::-1, ::-1]


def reordered():
    return pytest.warns(UserWarning, match="different orders")


@pytest.mark.parametrize(
    ("model", "mean"),
    [(series, [0.5, 10.5]), (frame, [[0.5, 0], [10.5, 10]]), (lambda x: {"y": series(x)}, [0.5, 10.5])],
)
def test_entries_follow_their_labels(model, mean):
    for given in (model, [model(x) for x in mlski.quadrature(2, 1)[0].T]):
        with reordered():
            found = mlski.fit(given, 2, 1).mean()
        np.testing.assert_allclose(found["y"] if isinstance(found, dict) else found, mean, atol=1e-12)


def test_a_steady_or_unlabelled_series_is_an_array():
    assert mlski.integrate(lambda x: pd.Series({"q": 2 * x[0], "p": x[0]}), 1, 1).value == pytest.approx([1, 0.5])
    assert mlski.integrate(lambda x: pd.Series([x[0], 0.5]).sort_values(), 1, 1).value * 12 == pytest.approx([5, 7])


def test_other_labels_are_refused_unless_the_run_failed():
    with pytest.raises(mlski.ModelError, match=r"labels \['r'\], but an earlier one had \['p'\].*to_numpy"):
        mlski.fit(lambda x: pd.Series({"p" if x[0] else "r": 1}), 1, 1)
    with pytest.raises(mlski.ModelError, match=r"at 1 node .*NaN"):
        mlski.fit(lambda x: pd.Series({"error": np.nan} if x[0] == 0.5 else {"p": 1}), 1, 1)


def test_the_order_outlasts_the_process(tmp_path):
    def study(order):
        return mlski.Study(1, order=order, checkpoint=tmp_path / "runs")

    study(1).tell([0.5], series([0.5]))
    with reordered():
        study(1).tell([1.0], series([1.0]))
    with reordered():
        s = study(2).run(lambda x: pd.DataFrame({"q": 10 + x[0], "p": x[0]}), vectorized=True)
    assert s.mean() == pytest.approx([0.5, 10.5])


def test_a_study_files_outputs_are_found_by_label(tmp_path):
    path = tmp_path / "study.toml"
    path.write_text('outputs = ["q", "p"]\ninputs.a = {distribution = "uniform", lower = 0, upper = 1}')
    s = mlski.Study.from_file(path, order=1).run(lambda x: series([x["a"]]))
    assert s.mean() == pytest.approx({"p": 0.5, "q": 10.5})
