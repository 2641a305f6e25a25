"""Inputs from SALib and OpenTURNS, against what those packages make of them."""

import re

import numpy as np
import pytest
from scipy.special import ndtr

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

SCORES = np.linspace(-4, 4, 9)


@pytest.fixture(scope="module")
def ot():
    return pytest.importorskip("openturns")


@pytest.mark.filterwarnings("ignore:Two-value format")
def test_salib_distributions_are_those_that_it_samples():
    util = pytest.importorskip("SALib.util")
    dists = ["unif", "logunif", "triang", "triang", "norm", "truncnorm", "lognorm", "weibull", "weibull"]
    bounds = [[1, 3], [1, 9], [1, 3, 0.25], [3, 0.5], [2, 3], [0, 5, 1, 2], [1, 0.5], [2, 3], [2, 3, -1]]
    problem = {"num_vars": 9, "names": list("abcdefghi"), "bounds": bounds, "dists": dists}
    z = np.tile(SCORES, (9, 1))
    ours = read_inputs(problem).at_scores(z)
    np.testing.assert_allclose(ours, util.scale_samples(ndtr(z).T, problem).T, rtol=1e-7)


def test_salib_groups_and_names():
    spec = pytest.importorskip("SALib").ProblemSpec
    problem = spec({"names": ["a", "b", "c"], "bounds": [[0, 1]] * 3, "groups": ["ends", "middle", "ends"]})
    s = mlski.fit(lambda x: x @ [1, 2, 3], 2, problem)
    assert s.input_names == ["a", "b", "c"] and s.sobol_group("ends") == pytest.approx(10 / 14)
    with pytest.raises(ValueError, match="bounds for 3 inputs, but dists for 1"):
        read_inputs({**problem, "dists": ["norm"]})
    with pytest.raises(ValueError, match=r"input 'b': the bounds of 'truncnorm' are \[lower, upper, mean"):
        read_inputs({**problem, "dists": ["norm", "truncnorm", "unif"]})


def test_openturns_marginals_have_their_moments(ot):
    parts = [
        *(ot.Normal(1, 2), ot.Uniform(1, 4), ot.LogNormal(0, 0.3, 1), ot.Gumbel(2, 5), ot.Beta(2, 3, -1, 2)),
        *(
            ot.Poisson(3),
            ot.Dirac(2),
            ot.Triangular(0, 1, 4),
            ot.TruncatedDistribution(ot.Gamma(3, 1), ot.Interval(1, 5)),
        ),
        ot.Mixture([ot.Normal(0, 1), ot.Normal(1, 1)]),
    ]
    for part in parts:
        nodes, weights = mlski.quadrature(3, part)
        mean = weights @ nodes[0]
        assert mean == pytest.approx(part.getMean()[0], rel=1e-7), part
        assert weights @ (nodes[0] - mean) ** 2 == pytest.approx(part.getCovariance()[0, 0], rel=1e-6), part


def test_a_distribution_written_in_python(ot):
    class Ramp(ot.PythonDistribution):
        def computeCDF(self, x):
            return min(max(x[0], 0), 1) ** 2

        def getRange(self):
            return ot.Interval(0, 1)

    assert mlski.integrate(lambda x: x["r"], 2, {"r": Ramp(1)}).value == pytest.approx(2 / 3)


def joints(ot):
    correlations = ot.CorrelationMatrix(3)
    correlations[0, 2] = 0.6
    parts = [ot.LogNormal(0, 0.3), ot.Uniform(0, 1), ot.Uniform(1, 2)]
    blocks = ot.BlockIndependentCopula([ot.IndependentCopula(1), ot.ClaytonCopula(2)])
    return [
        ot.JointDistribution(parts),
        ot.Normal([1, 2, 3], [1, 2, 0.5], correlations),
        ot.JointDistribution(parts, ot.NormalCopula(correlations)),
        ot.JointDistribution(parts, blocks),
    ]


@pytest.mark.parametrize("which", range(4))
def test_openturns_joints_follow_their_rosenblatt_map(ot, which, tmp_path):
    joint = joints(ot)[which]
    joint.setDescription(["E", "F", "L"])
    inputs, z = read_inputs(joint), np.random.default_rng(0).normal(size=(3, 4))
    assert [len(block.axes) for block in inputs.blocks] == [2] * bool(which)
    x = inputs.to_physical(inputs.at_scores(z))
    np.testing.assert_allclose([joint.computeSequentialConditionalCDF(each) for each in x.T], ndtr(z.T), atol=1e-6)
    mlski.fit(lambda x: x[0] + x[2], 4, joint).save(tmp_path / "s")
    s = mlski.load(tmp_path / "s", dist=joint)
    assert s.input_names == ["E", "F", "L"]
    assert s.mean() == pytest.approx(joint.getMean()[0] + joint.getMean()[2], abs=1e-3)
    assert s(x) == pytest.approx(x[0] + x[2], abs=0.03)


def test_a_salib_problem_without_groups_has_none():
    spec = pytest.importorskip("SALib").ProblemSpec({"names": ["a", "b"], "bounds": [[0, 1], [0, 1]], "groups": None})
    assert not read_inputs(spec).groups
    assert mlski.fit(sum, 2, spec).sobol_group("a") == pytest.approx(0.5)


def described(ot, *names):
    dist = ot.JointDistribution([ot.Uniform(0, 1)] * len(names)) if len(names) > 1 else ot.Uniform(0, 1)
    dist.setDescription(names)
    return dist


def test_openturns_names_that_count_from_one_are_kept(ot):
    s = mlski.fit(lambda x: x @ [1, 2, 3], 2, described(ot, "X1", "X2", "X3"))
    assert s.input_names == ["X1", "X2", "X3"] and s.sobol_group("X1") == pytest.approx(1 / 14)
    for dist, names in [
        (ot.Normal(3), "x0 x1 x2"),
        ([ot.Normal(), ot.Normal(2)], "x0 x1 x2"),
        ([described(ot, "X0"), described(ot, "X1")], "x0 x1"),
        ([described(ot, "X1"), described(ot, "X2"), ot.Normal()], "X1 X2 x2"),
        (ot.Normal(3).getMarginal([0, 2]), "X0 X2"),
        (described(ot, "E", "X1"), "E x1"),
    ]:
        assert read_inputs(dist).names == names.split()
    with pytest.warns(UserWarning, match=r"lists as \['E', 'F'\]"):
        read_inputs({("F", "E"): described(ot, "E", "F")})


def test_a_checkpoint_that_holds_a_position_for_such_a_name_resumes(ot, tmp_path):
    mlski.Study({"E": (0, 1), "x1": (0, 1)}, order=1, checkpoint=tmp_path / "runs").run(lambda x: x["x1"])
    study = mlski.Study(described(ot, "E", "X2"), order=1, checkpoint=tmp_path / "runs")
    assert study.input_names == ["E", "X2"] and not study.ask().size


@pytest.mark.parametrize("theta", [4, 0.2])
def test_placketts_copula(ot, theta):
    spearman = (theta + 1) / (theta - 1) - 2 * theta * np.log(theta) / (theta - 1) ** 2
    for order, tolerance in ((2, 1e-2), (4, 1e-4)):
        found = mlski.integrate(np.prod, order, ot.PlackettCopula(theta))
        assert abs(found.value - (spearman + 3) / 12) < min(found.error, tolerance)


def test_a_singular_copula_is_refused_as_such(ot):
    with pytest.raises(ValueError, match="copula has no density"):
        read_inputs(ot.MarshallOlkinCopula(0.5, 0.5))


SPAN = {"num_vars": 3, "names": ["load", "wind", "span"], "bounds": [[0, 1]] * 3}


def test_a_salib_group_goes_before_an_input_of_its_name():
    s = mlski.fit(sum, 2, SPAN | {"groups": ["load", "load", "span"]})
    assert [s.sobol_group(each) for each in ("load", ["load"], 0, "wind")] == pytest.approx(
        [2 / 3, 2 / 3, 1 / 3, 1 / 3]
    )


def test_salib_outputs_name_and_order_the_entries(tmp_path, capsys):
    pd = pytest.importorskip("pandas")
    problem = SPAN | {"outputs": ["sag", "stress"]}

    def model(x):
        return pd.Series({"stress": 100 + x[1], "sag": x[0]})

    points = np.random.default_rng(0).random((3, 12))
    runs = list(map(model, points.T))
    for s in (
        mlski.fit(model, 1, problem),
        mlski.adapt(model, problem, order=1),
        mlski.fit_runs(points, runs, problem),
    ):
        assert s.mean() == pytest.approx([0.5, 100.5], abs=1e-4)
    s.save(tmp_path / "s.mlski")
    mlski.load(tmp_path / "s.mlski").summary()
    assert re.search(r"^sag +0\.5.*\nstress +100\.5", capsys.readouterr().out, re.MULTILINE)
    mlski.fit(sum, 1, problem).summary()
    assert "sag" not in capsys.readouterr().out


def test_salib_outputs_can_be_targets():
    problem = {"names": ["a"], "bounds": [[0, 1]], "outputs": ["rough", "smooth"]}
    s = mlski.adapt(lambda x: [abs(x[0] - 0.3) ** 0.5, x[0]], problem, targets="smooth", max_evaluations=24, batch=8)
    assert s.stopped_by == "rtol" and s.mean()[1] == pytest.approx(0.5)
