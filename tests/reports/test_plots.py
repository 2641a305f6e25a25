import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mlski_plugin as mlski

TIMES = np.linspace(0, 2, 9)


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def series():
    return mlski.fit(lambda x: x[0] + TIMES * x[1], 3, [stats.norm(1, 1), stats.norm(2, 1)])


def heights(area, x):
    """The lower and upper edge of a filled area."""
    corners = area.get_paths()[0].vertices
    return np.sort(corners[corners[:, 0] == x, 1])[[0, -1]]


@pytest.mark.filterwarnings("ignore:these Sobol")
def test_of_forty_inputs_those_that_matter_are_drawn_largest_first(ax):
    mlski.plot_sobol(mlski.fit(lambda x: x[3] + 3 * x[17] + 2 * x[30], 1, 40), ax)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["x17", "x30", "x3"]
    downward = sorted(ax.patches, key=lambda bar: bar.get_y())
    assert [14 * bar.get_width() for bar in downward] == pytest.approx([9, 9, 4, 4, 1, 1])
    assert "37 other inputs" in ax.get_xlabel()


def test_the_density_is_the_outputs(series, ax):
    values, edges, _ = mlski.plot_density(series, ax, output=4).patches[0].get_data()
    assert values == pytest.approx(stats.norm(3, 2**0.5).pdf((edges[1:] + edges[:-1]) / 2), abs=0.02)


@pytest.mark.parametrize("input", [None, 1, "x1"])
def test_the_main_effect_is_the_conditional_mean(series, ax, input):
    x, y = mlski.plot_main_effect(series, ax, input=input, output=8).lines[-1].get_data()
    assert y == pytest.approx(1 + 2 * x) and stats.norm(2, 1).cdf(x[[0, -1]]) == pytest.approx([0.005, 0.995], abs=1e-4)


def test_the_band_holds_the_central_ninety_percent(series, ax):
    mlski.plot_band(series, ax, x=TIMES)
    assert ax.lines[0].get_ydata() == pytest.approx(1 + 2 * TIMES)
    assert heights(ax.collections[-1], 2) == pytest.approx(stats.norm(5, 5**0.5).interval(0.9), abs=0.02)


def test_the_indices_are_stacked_along_the_series(series, ax):
    lower, upper, _ = mlski.plot_sobol_series(series, ax, x=TIMES).collections
    assert [*heights(lower, 2), *heights(upper, 2)] == pytest.approx([0, 0.2, 0.2, 1])


def test_the_evidence_for_trust():
    surrogate, (left, right) = mlski.fit(lambda x: np.exp(x[0] * x[1]), 4, 2), Figure().subplots(2)
    runs, errors = mlski.plot_history(surrogate, left).lines[0].get_data()
    assert (runs[-1], errors[-1]) == (surrogate.evaluations, pytest.approx(surrogate.error)) and errors[0] > errors[-1]
    observed, predicted = mlski.plot_cross_validation(surrogate, right).lines[0].get_data()
    assert np.isin(observed, surrogate.values).all() and 0 < abs(observed - predicted).max() < 0.01


@pytest.mark.parametrize(
    ("plot", "arguments", "message"),
    [
        (mlski.plot_sobol, {"output": 9}, "from 0 to 8"),
        (mlski.plot_sobol, {"output": -1}, "from 0 to 8"),
        (mlski.plot_sobol, {"names": ["a"]}, "pass 2 names"),
        (mlski.plot_density, {"output": "output"}, "is an array"),
        (mlski.plot_main_effect, {"input": "load"}, "no uncertain input"),
        (mlski.plot_band, {"x": [0, 1]}, "pass 9 values"),
        (mlski.plot_sobol_series, {"output": "u"}, "an array; pass one of"),
    ],
)
def test_bad_arguments(series, plot, arguments, message):
    with pytest.raises(ValueError, match=message):
        plot(series, **arguments)


def test_a_categorical_input_is_drawn_by_its_labels(ax):
    dist = {"t": (0, 1), "material": ["steel", "$oak$"]}
    t, material = mlski.quadrature(3, dist)[0]
    surrogate = mlski.fit(3 - 2 * material + t, 3, dist)
    assert mlski.plot_main_effect(surrogate, ax).lines[-1].get_ydata() == pytest.approx([3.5, 1.5])
    assert [label.get_text() for label in ax.get_xticklabels()] == ["steel", r"\$oak\$"]


def test_an_output_is_chosen_by_name(ax):
    surrogate = mlski.fit(lambda x: {"peak": x["_a"], "curve": TIMES * x["b"]}, 2, {"_a": (0, 1), "b": (0, 1)})
    assert mlski.plot_sobol(surrogate, ax, output="curve").get_yticklabels()[0].get_text() == "b"
    assert mlski.plot_band(surrogate, Figure().subplots()).lines[0].get_ydata() == pytest.approx(TIMES / 2)
