"""Questions that sampling a surrogate can get wrong without noticing: rare atoms, plateaus, far levels and noise."""

import warnings

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error:(?!no run supports):UserWarning", "ignore:no run supports")
NORMALS, RARE = [stats.norm()] * 2, stats.bernoulli(1e-6)


@pytest.fixture(autouse=True)
def _small_stages(monkeypatch):
    for module in ("probability", "quantiles"):
        monkeypatch.setattr(f"mlski_plugin.surrogates.sampling.{module}.stage_size", lambda *_: 2**12)


def scattered(model, dist, count=100):
    points = np.array([each.rvs(count, random_state=seed) for seed, each in enumerate(dist)])
    return mlski.fit_runs(points, model(points), dist)


@pytest.mark.parametrize(
    ("model", "dist", "above", "truth"),
    [
        (lambda x: 100 * x[0] + x[1], [RARE, (0, 1)], 50, 1e-6),
        (lambda x: 100 * x[0] + x[1], [RARE, stats.norm()], 4.75, 1e-6 + stats.norm.sf(4.75)),
        (lambda x: 100 * x[0] + x[1], [RARE, stats.norm()], 103, 1e-6 * stats.norm.sf(3)),
        (lambda x: 100 * x[0] * x[1] + x[2], [*[stats.bernoulli(1e-4)] * 2, (0, 1)], 50, 1e-8),
    ],
)
def test_an_event_that_needs_a_rare_atom_is_found(model, dist, above, truth):
    found = mlski.fit(model, 4, dist).probability(above=above)
    assert abs(found.value - truth) < 1.5 * found.error < 0.3 * truth


def test_a_far_quantile_finds_a_rare_label_between_common_ones():
    dist = {"state": {"dry": 0.3, "broken": 1e-5, "wet": 0.7 - 1e-5}, "load": (0, 1)}
    s = mlski.fit(lambda x: 100 * (x["state"] == "broken") + x["load"], 4, dist)
    assert abs(s.quantile(1 - 1e-6) - 100.9) < 1.5 * s.quantile_error(1 - 1e-6) < 0.03


def test_an_event_with_a_run_in_it_is_not_called_impossible():
    s = mlski.fit(lambda x: x.sum(), 3, 3)
    with pytest.warns(UserWarning, match="a run of the output lies in the event"):
        assert s.probability(above=3 - 1e-5).error > 1e-6
    many = mlski.fit(lambda x: np.full(17, 100 * x[0] + x[1]), 3, [stats.bernoulli(1e-9), (0, 1)])
    with pytest.warns(UserWarning, match="lies in the event, but no sampled point does"):
        assert (many.probability(above=50).error > 1e-9).all()


@pytest.mark.parametrize(
    ("model", "dist", "above", "truth", "within"),
    [
        (lambda x: max(x[0] + x[1] - 1, 0), 2, 0, 0.5, 0.03),
        (lambda x: max(x[0] + x[1] - 3, 0), NORMALS, 0, stats.norm.sf(3 / 2**0.5), 0.05),
        (lambda x: int(10 * x[0] + 3 * x[1]), 2, 10, 1 / 15, 0.01),
    ],
)
def test_a_plateau_at_the_threshold_is_left_out_and_named(model, dist, above, truth, within, without_kriging):
    s = mlski.adapt(model, dist, max_evaluations=100)
    with pytest.warns(UserWarning, match="plateau at or near the threshold.*margin before clipping"):
        found = s.probability(above=above)
    assert abs(found.value - truth) < min(found.error, within)


def test_a_plateau_near_the_threshold_counts_on_its_own_side(without_kriging):
    """How far the ripples reach depends on where the runs happen to fall, so three studies are made."""
    warnings.filterwarnings("ignore", "the inputs explain little")  # On some designs that is so, without kriging.
    misses = []
    for limit in (3.6, 3.8, 4):
        s = mlski.adapt(lambda x, limit=limit: max(x.sum() - limit, 0), [stats.norm()] * 3, max_evaluations=200)
        beyond = stats.norm.sf(limit / 3**0.5)
        for threshold, truth in [({"above": 1e-3}, beyond), ({"below": 1e-3}, 1 - beyond), ({"above": -1e-3}, 1)]:
            with pytest.warns(UserWarning, match="plateau at or near the threshold"):
                found = s.probability(**threshold)
            misses.append(abs(found.value - truth))
            assert misses[-1] < found.error < 0.1
    assert np.median(np.reshape(misses, (3, 3)), axis=0).max() < 0.03


def test_a_few_runs_off_a_plateau_do_not_show_how_likely_it_is_to_leave_it(without_kriging):
    points = np.random.default_rng(0).normal(size=(3, 200))
    s = mlski.fit_runs(points, np.maximum(points.sum(axis=0) - 4, 0), [stats.norm()] * 3)
    with pytest.warns(UserWarning, match="nearly all runs of the output have one value"):
        found = s.probability(above=0.1)
    assert abs(found.value - stats.norm.sf(4.1 / 3**0.5)) < found.error < 0.03


def test_a_count_needs_a_threshold_halfway_between_its_values():
    s = mlski.adapt(lambda x: int(10 * x[0] + 3 * x[1]), 2, max_evaluations=100)
    assert s.probability(above=10.5).value == pytest.approx(1 / 15, abs=0.015)
    with pytest.warns(UserWarning, match="plateau at or near the threshold"):
        found = s.probability(above=10.001)
    assert abs(found.value - 1 / 15) < found.error


@pytest.mark.parametrize(
    ("model", "dist", "above"),
    [
        (lambda x: x[0] + x[1], 2, 1),
        (lambda x: np.sin(3 * (x[0] - x[1])), 2, 0),
        (lambda x: x[0] * np.exp(x[1]), NORMALS, 0),
        (lambda x: np.exp(x[0]), NORMALS, 1),
    ],
)
def test_runs_that_tie_by_the_symmetry_of_a_grid_are_no_plateau(model, dist, above):
    assert mlski.fit(model, 3, dist).probability(above=above).value == pytest.approx(0.5, abs=0.01)


def test_a_far_level_is_reached_or_said_to_be_out_of_reach():
    s = mlski.fit(lambda x: x[0], 4, [stats.norm()])
    assert abs(s.quantile(1e-11) - stats.norm.ppf(1e-11)) < 1.5 * s.quantile_error(1e-11) < 0.1
    with pytest.warns(UserWarning, match="the quantile 1e-15 of the output is out of reach"):
        assert np.isinf(s.quantile_error([1e-15, 1])).all()


def test_the_extremes_of_a_bounded_output_are_within_their_errors():
    s = mlski.fit(lambda x: x.sum(), 3, 3)
    assert (np.abs(s.quantile([0, 1]) - [0, 3]) < s.quantile_error([0, 1])).all()
    assert (s.quantile_error([0, 1]) < 0.01).all()


def test_detail_that_is_taken_for_noise_widens_the_errors():
    with pytest.warns(UserWarning, match="the inputs explain little"):
        s = scattered(lambda x: np.sin(2000 * np.pi * x[0]), [stats.uniform()] * 2, 200)
    with pytest.warns(UserWarning, match="the runs scatter about the surrogate enough to change this probability"):
        found = s.probability(above=0.5)
    assert abs(found.value - 1 / 3) < found.error
    with pytest.warns(UserWarning, match="enough to change the quantile 0.95"):
        assert abs(s.quantile(0.95) - np.sin(0.45 * np.pi)) < s.quantile_error(0.95)


def test_slight_noise_is_no_cause_for_a_warning():
    random, law = np.random.default_rng(0), stats.lognorm(0.5**0.5)
    s = scattered(lambda x: np.exp(x.sum(axis=0) / 2) * random.normal(1, 0.01, x.shape[1]), NORMALS)
    assert s.noise > 0
    np.testing.assert_allclose(s.quantile([0.05, 0.5, 0.95]), law.ppf([0.05, 0.5, 0.95]), rtol=0.03)
    assert s.probability(above=law.ppf(0.95)).error < 0.005
