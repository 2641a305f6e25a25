"""Rough models: the blend with kriging, cliffs, and telling noise from detail."""

import pickle
from functools import cache

import chaospy
import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.kriging.jackknife import Candidate
from mlski_plugin.surrogates.surrogate import inside

NORMALS = [stats.norm()] * 4
POINTS = np.random.default_rng(0).normal(size=(4, 4000))
#: Of |z₀ + z₁|, a half-normal variable of scale √2, and of what z₀ alone explains of it.
MEAN, VARIANCE = 2 / np.pi**0.5, 2 - 4 / np.pi
FIRST = 4 / np.pi * (3**0.5 / 2 + np.pi / 12 - 1)


def both(x):
    return {"smooth": x[0] * x[1] + x[3], "kink": np.abs(x[0] + x[1]) + 0.5 * x[2]}


@cache
def blend():
    return mlski.adapt(both, NORMALS, max_evaluations=90, vectorized=True)


def sobol_points(count, dimension):
    return stats.qmc.Sobol(dimension, seed=0).random(256)[:count].T


def test_kriging_follows_a_kink_that_polynomials_do_not(without_kriging, monkeypatch):
    plain = mlski.fit_runs(blend_nodes := stats.norm.ppf(sobol_points(90, 4)), both(blend_nodes)["kink"], NORMALS)
    monkeypatch.undo()
    s, truth = mlski.fit_runs(blend_nodes, both(blend_nodes)["kink"], NORMALS), both(POINTS)["kink"]
    assert np.std(s(POINTS) - truth) < np.std(plain(POINTS) - truth) / 3 and s.noise == 0
    assert np.mean(np.abs(s(POINTS) - truth) < 2 * s.uncertainty(POINTS)) > 0.9


def test_statistics_are_within_their_errors_and_a_smooth_output_stays_exact():
    s, variance = blend(), VARIANCE + 0.25
    assert "with kriging" in repr(s) and s.variance()["smooth"] == pytest.approx(2, rel=1e-9)
    assert s.sobol_total()["smooth"] == pytest.approx([0.5, 0.5, 0, 0.5], abs=1e-9)
    assert abs(s.mean()["kink"] - MEAN) < s.error["kink"] < 0.03
    assert abs(s.variance()["kink"] - variance) < s.variance_error["kink"] < 0.08
    parts = {
        "first": [FIRST, FIRST, 0.25, 0],
        "total": [VARIANCE - FIRST, VARIANCE - FIRST, 0.25, 0],
        "second": (VARIANCE - 2 * FIRST) * np.pad([[0, 1], [1, 0]], (0, 2)),
    }
    for kind, part in parts.items():
        found, error = getattr(s, f"sobol_{kind}")()["kink"], s.sobol_error(kind)["kink"]
        assert (np.abs(found - np.divide(part, variance)) <= error).all() and error.max() < 0.07
    assert s.sobol_group([0, 1])["kink"] == pytest.approx(VARIANCE / variance, abs=0.02)
    assert s.main_effect(2, [-2, 2])["kink"] == pytest.approx([MEAN - 1, MEAN + 1], abs=0.03)


@pytest.mark.slow
def test_sampled_answers_of_a_blend():
    s, variance = blend(), VARIANCE + 0.25
    shares = np.array([VARIANCE / 2, VARIANCE / 2, 0.25, 0]) / variance
    assert (np.abs(s.shapley()["kink"] - shares) <= s.shapley_error()["kink"]).all()
    truth = np.quantile(both(np.random.default_rng(0).normal(size=(4, 2_000_000)))["kink"], 0.95)
    assert abs(s.quantile(0.95)["kink"] - truth) < s.quantile_error(0.95)["kink"] < 0.1


def test_the_gradient_is_that_of_both_fits():
    nodes, x = 2 * sobol_points(60, 4), 2 * stats.norm.cdf(POINTS[:, :5])
    s = mlski.fit_runs(nodes, np.abs(nodes[0] * nodes[1] - nodes[2]) + np.sin(2 * nodes[3]), [(0, 2)] * 4)
    assert inside(s).fit.stored["mixtures"][0].shares.min() > 0.05
    slopes = np.array([(s(x + step) - s(x - step)) / 2e-5 for step in 1e-5 * np.eye(4)[..., None]])
    assert s.gradient(x) == pytest.approx(slopes, abs=1e-6)


def test_the_projection_is_the_blends_own():
    s, x = blend(), POINTS[:, :5]
    polynomial = s.to_pce(chaospy.generate_expansion(2, chaospy.Iid(chaospy.Normal(), 4)))["kink"]
    # The projection of |z| onto quadratics is √(2/π)·(1 + z²)/2.
    expected = MEAN * (1 + (x[0] + x[1]) ** 2 / 2) / 2 + 0.5 * x[2]
    assert polynomial(*x) == pytest.approx(expected, abs=0.03)


def test_a_blend_is_saved_and_loaded_without_fitting(tmp_path, monkeypatch):
    (s := blend()).save(tmp_path / "s.mlski")
    monkeypatch.setattr(Candidate, "__init__", None)
    for other in (mlski.load(tmp_path / "s.mlski"), pickle.loads(pickle.dumps(s))):
        assert (other.mean(), other.variance(), other.error) == (s.mean(), s.variance(), s.error)
        assert other(POINTS[:, 0]) == s(POINTS[:, 0]) and other.uncertainty(POINTS[:, 0]) == s.uncertainty(POINTS[:, 0])


def test_kriging_is_fitted_only_where_it_may_win(monkeypatch):
    def sizes_tried(model, runs):
        sizes, fit = [], Candidate.__init__
        with monkeypatch.context() as patch:
            patch.setattr(Candidate, "__init__", lambda self, u, *rest: sizes.append(len(u)) or fit(self, u, *rest))
            mlski.adapt(model, 4, rtol=0, max_evaluations=runs, vectorized=True)
        return sizes

    assert sizes_tried(lambda x: x[0] * x[1] + np.exp(x[2]), 100) == []
    assert sizes_tried(lambda x: np.abs(x[0] - x[1]) * x[2] + np.abs(x[3] - x[0] * x[2]), 100) == [32, 64, 100]
    # Kinks along the axes suit the polynomials, so kriging loses, and rests.
    assert {96, 128} - set(sizes_tried(lambda x: np.prod(np.abs(4 * x - 2) + 1, axis=0), 160))


def test_kriging_sends_runs_to_the_kink():
    """Of a second round, 60% lie near it, give or take 10% from design to design. Without kriging, 25% do."""

    def distance(x):
        return np.abs(x[0] + x[1] ** 2 - 0.9)

    def second_round(seed):
        study = mlski.Study(2, rtol=0, batch=64, seed=seed)
        study.tell(first := study.ask(), distance(first))
        return study.ask()

    near = distance(np.hstack([second_round(seed) for seed in range(3)])) < 0.15
    by_chance = np.mean(distance(stats.norm.cdf(POINTS)) < 0.15)
    assert stats.binomtest(near.sum(), near.size, by_chance, alternative="greater").pvalue < 1e-3


def test_a_study_stops_once_the_blend_meets_its_tolerance():
    s = mlski.adapt(lambda x: both(x)["kink"], NORMALS, rtol=0.02, max_evaluations=400, vectorized=True)
    assert s.stopped_by == "rtol" and s.evaluations < 130
    assert abs(s.variance() - VARIANCE - 0.25) < s.variance_error < 0.02 * s.variance()


@pytest.mark.parametrize("unit", [2.0**-400, 2.0**400])
def test_the_errors_of_a_blend_follow_the_outputs_unit(unit):
    x = stats.norm.ppf(sobol_points(40, 4))
    plain, scaled = (mlski.fit_runs(x, each * both(x)["kink"], NORMALS) for each in (1, unit))
    assert scaled.error / unit == pytest.approx(plain.error, rel=0.05)
    assert scaled.variance_error / unit**2 == pytest.approx(plain.variance_error, rel=0.05)


def test_a_positive_output_has_no_negative_quantile_and_an_error_for_its_tail():
    x = stats.norm.ppf(sobol_points(40, 4))
    s = mlski.fit_runs(x, 0.01 + np.maximum(x.sum(axis=0), 0) ** 3, NORMALS)
    assert np.quantile(s(POINTS), 0.05) > 0
    # Most of the variance lies beyond the runs. With σ = 2, E z₊³ = 8·√(2/π) and E z₊⁶ = 480.
    assert abs(s.variance() - (480 - 128 / np.pi)) < s.variance_error


def test_a_margin_that_no_run_has_crossed_may_still_be_negative():
    x = stats.norm.ppf(sobol_points(40, 4))
    s = mlski.fit_runs(x, 6 - np.abs(x[0] + x[1]) - x[2], NORMALS, logarithm=False)
    assert s([3.0, 3, 3, 0]) == pytest.approx(-3, abs=1)


@pytest.mark.parametrize(
    ("model", "noise"), [(lambda x: 10 * x[0] + 5 * x[1] ** 2, 2), (lambda x: np.maximum(x.sum(axis=0) - 2.2, 0), 0)]
)
def test_noise_is_told_from_a_threshold(model, noise):
    x, other = sobol_points(100, 4), stats.norm.cdf(POINTS)
    s = mlski.fit_runs(x, model(x) + np.random.default_rng(0).normal(0, noise, 100), 4)
    assert s.noise == pytest.approx(noise, rel=0.2) and np.std(s(other) - model(other)) < 0.2 * model(other).std()


@pytest.mark.slow
def test_a_rare_cliff_is_left_out_told_of_and_counted_in_the_errors():
    def bulk(x):
        return np.logaddexp(0, 0.5 * x[0] + 0.3 * x[1:].sum(axis=0))

    with pytest.warns(UserWarning, match="has a cliff: . runs jump to about 20"):
        s = mlski.adapt(lambda x: np.where(x[0] > 3.5, 20, bulk(x)), [stats.norm()] * 5, max_evaluations=300)
    x, chance = np.random.default_rng(0).normal(size=(5, 200_000)).clip(max=3.5), stats.norm.sf(3.5)
    assert (s.values == 20).sum() < 10 and np.std(s(x[:, :4000]) - bulk(x[:, :4000])) < 10**-2.5 * bulk(x).std()
    assert abs(s.variance() - (bulk(x).var() + chance * (20 - bulk(x).mean()) ** 2)) < s.variance_error < 1
    with pytest.warns(UserWarning):
        assert chance < (found := s.probability(above=10)).error < 0.02 and found.value < chance
    assert np.isinf(s.quantile_error([0.95, 0.9999])).tolist() == [False, True]


@pytest.mark.parametrize(
    ("model", "dist"),
    [
        (lambda x: np.exp(3 * x[0]) + x[1], [stats.norm()] * 2),
        (lambda x: 50 * x[0] + np.sin(x[1]), [stats.bernoulli(0.003), (0, 1)]),
    ],
    ids=["a steep tail", "a rare atom"],
)
def test_what_a_fit_can_follow_is_no_cliff(model, dist, recwarn):
    s = mlski.adapt(model, dist, max_evaluations=80)
    assert s(s.nodes) == pytest.approx(s.values, rel=1e-4, abs=1e-3)
    assert not any("cliff" in str(each.message) for each in recwarn)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_clipped_model_is_flat_on_its_plateau_and_gets_the_chance_of_leaving_it(sign):
    s = mlski.adapt(lambda x: 7 + sign * max(x.sum() - 3, 0), NORMALS[:3], max_evaluations=120)
    assert s([0.0, 0, 0]) == 7 and not s.gradient([0.0, 0, 0]).any()
    for step in (0, 1e-3):
        found = s.probability(above=7 + step) if sign > 0 else s.probability(below=7 - step)
        assert abs(found.value - stats.norm.sf((3 + step) / 3**0.5)) < min(found.error, 0.002)


def test_a_pole_in_a_far_tail_does_not_hand_a_smooth_model_to_kriging():
    dist, x = [stats.norm(1000, 200), stats.norm(250, 37.5)], [[900, 1300], [220, 280]]
    s = mlski.adapt(lambda x: 1e6 * x[0] / x[1] ** 3, dist, rtol=0, max_evaluations=100, vectorized=True)
    assert s(x) == pytest.approx(1e6 * np.divide(x[0], np.power(x[1], 3)), rel=1e-6)
