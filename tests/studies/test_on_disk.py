import numpy as np
import pytest
from scipy import stats

from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.on_disk import FiledStudy

INPUTS = """
[inputs]
x = { distribution = "uniform", lower = 0, upper = 2 }
load = { distribution = "lognormal", mu = 0, sigma = 0.3 }
cells = { distribution = "fixed", value = 5 }
wood = { distribution = "categorical", labels = ["oak", "304"], probabilities = [0.75, 0.25] }
z = { distribution = "normal", mean = 1, std = 2 }
"""


@pytest.fixture
def write(tmp_path):
    def write(head="", tail=""):
        (tmp_path / "s.toml").write_text(head + INPUTS + tail, encoding="utf-8")
        return tmp_path / "s.toml"

    return write


def test_runs_are_handed_out_stored_failed_and_skipped(write):
    path = write('outputs = ["y", { name = "shape", length = 2 }]', "[solver]\ntimeout = 3")
    filed = FiledStudy(path, create=True, batch=50)
    assert filed.config.solver == {"timeout": 3} and filed.config.output_shapes == {"y": (), "shape": (2,)}
    runs = filed.pending()
    assert len(runs) >= 50 and {each["wood"] for _, each in runs} == {"oak", "304"}
    assert {repr(each["cells"]) for _, each in runs} == {"5"}
    filed.store(0, {"shape": [2, 3], "y": 1})
    filed.store(1, {"shape": [2, np.nan], "y": 1})
    filed.fail(2, "exit 1\nno mesh")
    filed.skip([2])
    assert [run for run, _ in filed.pending()][:2] == [1, 3] and filed.ledger.results[0].tolist() == [1, 2, 3]
    assert [each.cause for each in filed.study.failures] == ["output 'shape' is NaN", "exit 1\nno mesh"]
    with pytest.raises(ValueError, match="the study file names"):
        filed.store(3, {"y": 1, "shape": [1, 2, 3]})


def table(kind="spearman", inputs='"load", "x"', matrix="[1, 0.6], [0.6, 1]"):
    return f'[correlation]\nkind = "{kind}"\ninputs = [{inputs}]\nmatrix = [{matrix}]'


@pytest.mark.parametrize(
    ("kind", "measure"),
    [
        ("spearman", stats.spearmanr),
        ("kendall", stats.kendalltau),
        ("normal_scores", lambda x, load: stats.pearsonr(stats.norm.ppf(x / 2), np.log(load))),
    ],
)
def test_inputs_have_the_correlation_that_is_named_and_keep_their_distributions(write, kind, measure):
    joint = read_config(write(tail=table(kind))).joint
    z = joint.at_scores(stats.norm.ppf(stats.qmc.Sobol(5, seed=0).random(2**13)).T)
    x = joint.to_physical(z.copy())
    assert measure(x[0], x[1])[0] == pytest.approx(0.6, abs=3e-3)
    assert stats.kstest(x[1], stats.lognorm(0.3).cdf)[0] < 5e-3 and stats.kstest(x[0] / 2, "uniform")[0] < 5e-3
    assert joint.to_independent(x[:, :50]) == pytest.approx(z[:, :50], abs=1e-9)
    block, at = joint.blocks[0], x[:2, :5]
    slope = (block.to_scores(at + np.array([[1e-7], [0]])) - block.to_scores(at)) / 1e-7
    assert block.jacobian(at)[:, 0] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    ("tail", "message"),
    [
        (table("pearson"), "must be one of"),
        (table(inputs='"x", "lod"'), "no input 'lod'"),
        (table(inputs='"x", "wood"'), "only continuous"),
        (table(matrix="[1, 0.6]"), "2 rows of 2"),
        (table(matrix="[4, 0.6], [0.6, 1]"), "with itself"),
        (table(matrix="[1, 0.6], [0.5, 1]"), "symmetric"),
        (table(matrix="[1, 60], [60, 1]"), "between -1 and 1"),
        (table(inputs='"x", "load", "z"', matrix="[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]"), "cannot all hold"),
        ('a = { distribution = "categorical", labels = ["a", "A"] }', "more than case"),
        ('a = { distribution = "categorical", labels = [1, 2] }', "labels in quotes"),
        ('a = { distribution = "fixed", value = [1] }', "one number or label"),
    ],
)
def test_a_faulty_input_or_correlation_is_explained(write, tail, message):
    with pytest.raises(ValueError, match=message):
        read_config(write(tail=tail))
