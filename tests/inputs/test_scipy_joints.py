"""SciPy's multivariate_normal, dirichlet and gaussian_kde, against their closed-form moments."""

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

DRAWS = np.random.default_rng(0).normal(size=(2, 30))
DRAWS[1] += 5 + DRAWS[0] ** 2 / 2
WEIGHTS = np.linspace(0, 1, 30)
KDE = stats.gaussian_kde(DRAWS, 0.8, WEIGHTS)
NORMAL = stats.multivariate_normal([1, 2], [[4, -1.2], [-1.2, 1]])
DIRICHLET = stats.dirichlet([2, 3, 5])


@pytest.mark.parametrize("rule", ["mlski", pytest.param("gaussian", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    "joint, mean, covariance", [(NORMAL, NORMAL.mean, NORMAL.cov), (DIRICHLET, DIRICHLET.mean(), DIRICHLET.cov())]
)
def test_moments_beside_another_input(joint, mean, covariance, rule):
    nodes, weights = mlski.quadrature(2 if rule == "gaussian" else 4, [(0, 1), joint], rule=rule)
    centred = nodes[1:] - mean[:, None]
    assert centred @ weights == pytest.approx(0, abs=1e-4)
    assert centred * weights @ centred.T == pytest.approx(covariance, rel=1e-3)


def test_the_map_of_a_density_estimate_has_its_density():
    inputs, z = read_inputs(KDE), np.random.default_rng(1).uniform(-6, 6, (2, 50))
    x = inputs.to_physical(z.copy())
    assert inputs.to_independent(x) == pytest.approx(z, abs=1e-9)
    density = stats.norm.pdf(z).prod(axis=0) * np.linalg.det(inputs.blocks[0].jacobian(x).transpose(2, 0, 1))
    assert density == pytest.approx(KDE.pdf(x), rel=1e-6, abs=0)


@pytest.mark.parametrize("joint, point", [(NORMAL, [0.5, 2.5]), (DIRICHLET, [0.3, 0.3, 0.4]), (KDE, [0.5, 5.5])])
def test_a_file_holds_the_whole_map(joint, point, tmp_path):
    s = mlski.fit(lambda x: x["a"] ** 2, 4, {tuple("abc"[: len(point)]): joint}, vectorized=True)
    s.save(tmp_path / "s.mlski")
    assert mlski.load(tmp_path / "s.mlski")(point) == s(point) == pytest.approx(point[0] ** 2, abs=0.01)


def test_shares_sum_to_one():
    s = mlski.fit(lambda x: x[0] * x[2], 4, DIRICHLET)
    assert s.nodes.sum(axis=0) == pytest.approx(1, abs=1e-15)
    assert s.mean() == pytest.approx(2 * 5 / (10 * 11), rel=1e-4)
    assert s.gradient([0.2, 0.3, 0.5])[:2] == pytest.approx([0.5 - 0.2, -0.2], abs=1e-3)
    with pytest.raises(ValueError, match="not within the support"):
        s([0.3, 0.3, 0.3])
    with pytest.raises(ValueError, match="lacks the input 'x2'"):
        s({"x0": 0.3, "x1": 0.3})


def test_a_density_estimate_of_one_input_is_an_ordinary_input():
    kde = stats.gaussian_kde(DRAWS[1])
    s = mlski.fit(lambda x: x["a"], 3, {"a": kde})
    assert (s.mean(), s.variance()) == pytest.approx((DRAWS[1].mean(), DRAWS[1].var() + kde.covariance[0, 0]), rel=1e-7)


@pytest.mark.parametrize(
    "first, second",
    [(DIRICHLET, stats.dirichlet([2, 3, 6])), (KDE, stats.gaussian_kde(DRAWS, 0.8))],
)
def test_a_checkpoint_tells_them_apart(first, second, tmp_path):
    for _ in range(2):
        mlski.Study(first, order=1, checkpoint=tmp_path / "runs.sqlite")
    with pytest.raises(ValueError, match="belongs to another study"):
        mlski.Study(second, order=1, checkpoint=tmp_path / "runs.sqlite")


def test_a_singular_covariance_is_refused():
    with pytest.raises(ValueError, match=r"inputs \[0, 1\], multivariate_normal: the covariance matrix is singular"):
        mlski.quadrature(1, stats.multivariate_normal([0, 0], np.ones((2, 2)), allow_singular=True))
