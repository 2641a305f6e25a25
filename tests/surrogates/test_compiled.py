"""The tabulated functions, and the short way for one point, against the functions themselves."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.grids.folding import fold
from mlski_plugin.grids.panels import Panels
from mlski_plugin.jit.codegen import GROUP, LANES
from mlski_plugin.jit.program import Memory, Program, piecewise
from mlski_plugin.surrogates import compiled

DIST = [stats.uniform(2, 3), stats.norm(1e4, 2), stats.gamma(0.5, loc=1), stats.binom(5, 0.4)]
POINTS = np.array([each.rvs(300, random_state=seed) for seed, each in enumerate(DIST)], dtype=float)


def model(x):
    return np.sin(x[0] + 0.1 * (x[1] - 1e4)) * np.log1p(x[2]) + x[0] * x[3]


def direct(surrogate, monkeypatch, point=POINTS[:, 0]):
    """A copy without panels."""
    with monkeypatch.context() as patch:
        patch.setattr("mlski_plugin.surrogates.compiled.compiled_loop", lambda: None)
        copy = pickle.loads(pickle.dumps(surrogate))
        copy(point), copy.gradient(point)
    return copy


@pytest.fixture(scope="module", params=["mlski", "tuned"])
def s(request):
    if request.param == "mlski":
        return mlski.fit(model, 4, DIST, vectorized=True)
    with pytest.MonkeyPatch.context() as patch:  # Kriging has no compiled loop.
        patch.setattr("mlski_plugin.methods.tuned.planning.evidence.CLOSE_ENOUGH", np.inf)
        return mlski.fit_runs(POINTS[:, :60], model(POINTS[:, :60]), DIST)


def test_panels_agree_with_the_functions_also_beyond_them(s, monkeypatch):
    points, slow = POINTS.copy(), direct(s, monkeypatch)
    points[1, :3] = 1e4 + np.array([-12, 12.5, 17])
    np.testing.assert_allclose(s(points), slow(points), rtol=0, atol=1e-10)
    np.testing.assert_allclose(s.gradient(points), slow.gradient(points), rtol=1e-7, atol=1e-8)


@pytest.mark.parametrize(
    ("order", "dist", "folded"),
    [
        (7, [stats.uniform()] * 3, [0, 1, 2]),
        (7, [stats.uniform(2, 3)], [0]),
        ([8, 0], [stats.uniform()] * 2, [0]),
        (7, [stats.norm(3, 2), stats.binom(5, 0.4), stats.uniform(2, 3)], [0, 2]),
    ],
)
def test_the_finest_levels_are_summed_ahead_of_time_to_the_same_values(order, dist, folded, monkeypatch):
    nodes = mlski.quadrature(order, dist)[0]
    values = np.random.default_rng(0).random((nodes.shape[1], 2))  # So that the finest levels matter as much as any.
    s, tails = mlski.fit(values, order, dist), []
    monkeypatch.setattr(compiled, "fold", lambda *args: tails.append(fold(*args)) or tails[-1])
    points = np.array([each.rvs(100, random_state=1) for each in dist])
    slow = direct(s, monkeypatch, points[:, 0])
    for ours, theirs in ((s(points), slow(points)), (s.gradient(points), slow.gradient(points))):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9 * np.nanmax(np.abs(theirs)))
    assert [list(each.tails) for each in tails] == [folded]
    np.testing.assert_array_equal(s(points[:, 0]), s(points)[0])


def test_one_point_takes_the_short_way_and_equals_its_batch(s):
    values, gradients = s(POINTS[:, :20]), s.gradient(POINTS[:, :20])
    assert sum(s._value_at(x) is not None for x in POINTS.T[:20]) >= 18
    for x, value, gradient in zip(POINTS.T, values, gradients.T):
        assert s(x) == s(x.tolist()) == value
        np.testing.assert_array_equal(s.gradient(x), gradient)


@pytest.mark.parametrize(
    ("axis", "value"), [(0, 5.0001), (0, 1.9999), (1, np.nan), (1, np.inf), (1, -np.inf), (2, 0.999), (3, 2.5), (3, 6)]
)
def test_one_point_is_still_checked(s, axis, value):
    x = POINTS[:, 0].copy()
    x[axis] = value
    for function in (s, s.gradient):
        with pytest.raises(ValueError, match=f"not within the support of input {axis}"):
            function(x)


def test_an_input_without_any_effect_is_checked_too():
    with pytest.raises(ValueError, match="support of input 1"):
        mlski.fit(sum, 0, 2)([0.5, 7.0])


def test_threads_do_not_share_a_workspace(s):
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(s, np.tile(POINTS.T[:20], (100, 1)))) == [s(x) for x in POINTS.T[:20]] * 100


def test_a_kink_and_a_jump_are_left_uncovered_and_the_rest_is_exact():
    def functions(x):
        return np.array([np.sin(30 * x), np.abs(x - 0.3), x > 0.75])

    panels, memory = Panels.fit(functions, np.array([0.0, 1.0]), derivative=False), Memory(1)
    rows, widths = memory.new(GROUP + 2), np.where(panels.sound, np.diff(panels.edges), np.nan)
    singles = panels.sums(1, weights := np.array([[2.0, 3], [5, -7]]))
    operations = piecewise(rows[0], 1, 0, 1, panels.edges, widths, panels.coefficients, singles)
    program = Program(memory, operations, rows[[0, 1, 2, -2, -1]])
    x = np.linspace(0, 1, 100 * LANES)
    covered = ~np.isnan((found := program(x[None]))[0])
    np.testing.assert_allclose(found[:3, covered], functions(x[covered]), rtol=0, atol=1e-12)
    np.testing.assert_allclose(found[3:, covered], weights.T @ functions(x[covered])[1:], rtol=0, atol=1e-12)
    assert covered.mean() > 0.98 and covered[[0, -1]].all()
    assert np.isnan([program.at_point([each]) for each in (-1e-9, 0.3, 0.7501, 1 + 1e-9)]).all()
