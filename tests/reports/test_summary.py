import io
import re
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski


def summary(surrogate):
    surrogate.summary(file := io.StringIO())
    return file.getvalue()


def row(text, name):
    line = next(line for line in text.splitlines() if line.startswith(f"{name} "))
    return np.array(re.findall(r"(\S+) ± (\S+)", line), dtype=float).T


def test_the_numbers_are_the_true_ones_within_the_errors_shown(capsys):
    assert mlski.fit(lambda x: 5 + x[0] + 2 * x[1], 3, [stats.norm(), stats.norm()]).summary() is None
    text = capsys.readouterr().out
    values, errors = row(text, "output")
    assert (abs(values - [5, 5**0.5, *stats.norm(5, 5**0.5).ppf([0.05, 0.95])]) <= 1.5 * errors).all()
    assert errors.max() < 0.02 and "Warning" not in text
    assert row(text, "x1")[0].tolist() == [0.8, 0.8] and text.index("x1 ") < text.index("x0 ")


def test_a_series_gets_indices_weighted_by_variance():
    t = np.linspace(0, 1, 50)
    text = summary(mlski.fit(lambda x: x[0] * t + x[1], 3, 2))
    assert row(text, "x0")[0] == pytest.approx([t @ t / (t @ t + 50)] * 2, abs=1e-4)
    assert row(text, "output[49]")[0][:2] == pytest.approx([1, 6**-0.5], abs=1e-4)


def test_warnings_are_text_each_time(recwarn):
    surrogate = mlski.fit(sum, 1, 2)
    text = summary(surrogate)
    assert "1 ± ?" in text and text.count("Warning: These Sobol' indices are unreliable") == 1 and not recwarn
    assert summary(surrogate) == text


def test_a_constant_has_no_digits_of_rounding_and_no_indices():
    text = summary(mlski.fit(lambda x: 0.3, 5, [stats.bernoulli(0.4)] * 5))
    assert ["output", "0.3", "0", "0.3", "0.3"] in map(str.split, text.splitlines()) and "Sobol" not in text


def test_equal_values_leave_the_errors_open():
    with pytest.warns(UserWarning, match="the same value at all 61 runs"):
        assert "0.3 ± ?" in summary(mlski.fit(lambda x: 0.3, 2, 5))


def test_what_a_rule_refuses_is_left_out_and_said_once():
    text = " ".join(summary(mlski.fit(sum, 2, 2, rule="ski")).split())
    assert text.count("need a tensor basis") == 1 and "first order" not in text and "nan" not in text


def test_many_outputs_fit_on_a_screen_or_two():
    surrogate = mlski.fit(lambda x: {f"g{at}": x[0] + 1j * at * x[1] for at in range(40)}, 2, 2)
    text = summary(surrogate)
    assert "10 more outputs" in text and len(text.splitlines()) < 80 and re.search(r"g29 +x1: 1\.0", text)


def test_names_stay_text_in_a_notebook_and_a_terminal():
    surrogate = mlski.fit(lambda x: {"<b>x</b>&": x[0], "\x1b[2J": x[1]}, 2, 2)
    tree = ElementTree.fromstring(surrogate._repr_html_())
    assert tree.find(".//b") is None and "<b>x</b>&" in [cell.text.strip() for cell in tree.iter("td")]
    assert "\x1b" not in summary(surrogate) and r"\x1b[2J" in summary(surrogate)


def test_groups_are_shown_and_fixed_inputs_are_not():
    problem = {"num_vars": 3, "names": ["a", "b", "c"], "bounds": [[0, 1]] * 3, "groups": ["pair", "lone", "pair"]}
    assert row(summary(mlski.fit(sum, 3, problem)), "pair")[0] == pytest.approx([2 / 3] * 2, abs=1e-4)
    text = summary(mlski.fit(lambda x: x["mass"] * x["gravity"], 3, {"mass": (1, 2), "gravity": 9.81}))
    assert row(text, "mass")[0].tolist() == [1, 1] and "gravity" not in text
