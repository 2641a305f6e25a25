"""The tuned method's choice of runs: on clean models, and on those that round, are noisy or fail."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.comparison.catalogue import named
from mlski_plugin.methods.tuned.fitting import groups as fitting
from mlski_plugin.methods.tuned.fitting import regression
from mlski_plugin.methods.tuned.planning import planner
from mlski_registry.testing import cases
from models import smooth
from scores import score


def adapt(model, dist, **options):
    return mlski.adapt(model, dist, vectorized=True, **options)


@pytest.mark.parametrize(("name", "runs"), [("otl", 400), ("borehole", 700)])
@pytest.mark.slow
def test_accuracy_that_took_the_multilevel_method_1500_runs(name, runs):
    problem = named(name)
    surrogate = adapt(problem.model, problem.dist, rtol=0, max_evaluations=runs)
    assert surrogate.stopped_by == "max_evaluations" and surrogate.evaluations == runs
    assert abs(surrogate.mean() - problem.mean) < min(1e-7 * problem.mean, surrogate.error)
    assert abs(surrogate.variance() - problem.variance) < min(1e-5 * problem.variance, surrogate.variance_error)


@pytest.mark.parametrize("rtol", [1e-3, 1e-7])
def test_ishigami_is_not_fooled(rtol):
    surrogate = adapt(named("ishigami").model, named("ishigami").dist, rtol=rtol)
    assert surrogate.stopped_by == "rtol" and surrogate.evaluations <= 200
    assert surrogate.variance() == pytest.approx(13.844587940719254, rel=rtol)
    np.testing.assert_allclose(surrogate.sobol_total(), [0.5575888552, 0.4424111448, 0.2436836641], atol=rtol)


@pytest.mark.parametrize(
    ("model", "dist", "variance"),
    [
        (lambda x: x.prod(axis=0), [(-1, 1)] * 5, 3**-5),
        (lambda x: x[0] * x[1] * x[2] + x[3], [stats.norm()] * 4, 2),
        (lambda x: np.sin(16 * np.pi * x[0]), 2, 1 / 2),
        (lambda x: np.sin(4 * np.pi * x[0]) * np.sin(2 * np.pi * x[1]) + x[2], 3, 1 / 4 + 1 / 12),
        (lambda x: np.cos(8 * np.pi * x[1]) + 5, 3, 1 / 2),
        (lambda x: x[3] * x[50] * x[70] + x[5], [(-1, 1)] * 100, 1 / 27 + 1 / 3),
        (lambda x: x[0] * np.sinh(x[1]) + 100 * x[2], [(-1, 1)] * 3, (np.sinh(2) / 4 - 0.5) / 3 + 1e4 / 3),
        (lambda x: x[0] + 5 * x[1] * x[2], [stats.norm(), stats.bernoulli(0.05), stats.norm()], 2.25),
        (lambda x: x[0] + 10 * (x[1] == 2), [stats.norm(), stats.randint(1, 7)], 1 + 500 / 36),
    ],
)
def test_hidden_terms_are_found(model, dist, variance):
    surrogate = adapt(model, dist, rtol=1e-6, max_evaluations=400)
    assert surrogate.variance() == pytest.approx(variance, rel=1e-5) and surrogate.stopped_by == "rtol"


@pytest.mark.parametrize(
    ("model", "dist", "mean", "rtol"),
    [
        (lambda x: x[0] + 10 * np.maximum(x[1] - 2, 0), [stats.norm()] * 2, 0.0849070, 1e-2),
        (lambda x: np.maximum(0.2 - x, 0).prod(axis=0) ** 2, 2, (0.2**3 / 3) ** 2, 1e-2),
        (lambda x: np.abs(x[0] - 0.3), 1, 0.29, 1e-3),
    ],
)
def test_a_kink_is_found_and_not_taken_for_noise(model, dist, mean, rtol):
    surrogate = adapt(model, dist, max_evaluations=330)
    assert abs(surrogate.mean() - mean) < min(rtol * mean, surrogate.error) and surrogate.stopped_by != "noise"


def test_five_inputs_that_matter_among_100():
    surrogate = adapt(lambda x: np.exp(x[::20].sum(axis=0) / 2) + 1e-9 * x.sum(axis=0), 100, max_evaluations=400)
    assert surrogate.variance() == pytest.approx((np.e - 1) ** 5 - (2 * np.expm1(0.5)) ** 10, rel=1e-4)
    total = surrogate.sobol_total()
    assert total[::20].min() > 0.19 and np.delete(total, slice(None, None, 20)).max() < 1e-8


@settings(max_examples=settings().max_examples // 4)
@given(cases(max_dimension=4), st.integers(6, 70))
def test_the_budget_holds_and_no_point_is_run_twice(case, budget):
    points, (shift, scale) = [], np.array([[each.shift, each.scale] for each in case.inputs]).T

    def model(x):
        points.append(x.tobytes())
        return np.cos(((x - shift) / scale).sum() / 3)

    surrogate = mlski.adapt(model, case.dist, rtol=1e-9, max_evaluations=budget)
    assert len(set(points)) == len(points) == surrogate.evaluations <= budget


def test_discrete_inputs_are_used_up_and_the_result_is_exact():
    dist = [stats.randint(0, 4), stats.binom(2, 0.3), stats.randint(7, 8)]
    surrogate = mlski.adapt(lambda x: np.exp(x[0] * x[1]), dist, rtol=0)
    exact = sum(np.exp(a * b) * dist[1].pmf(b) / 4 for a in range(4) for b in range(3))
    assert (surrogate.stopped_by, surrogate.evaluations) == ("rtol", 12) and surrogate.error < 1e-10
    assert surrogate.mean() == pytest.approx(exact, rel=1e-12)


def test_an_input_with_few_floats_ends_the_study():
    assert mlski.adapt(lambda x: np.sin(x[0] - 1e15), [(1e15, 1e15 + 1)], rtol=1e-12).stopped_by == "resolution"


def test_each_output_is_refined_on_its_own_scale():
    with pytest.warns(UserWarning, match="has the same value at all"):
        surrogate = mlski.adapt(lambda x: [1e6 * np.exp(x[0]), 1e-3j * np.cos(3 * x[1]), 0], 2, rtol=1e-7)
    assert surrogate.stopped_by == "rtol"
    np.testing.assert_allclose(surrogate.mean(), [1e6 * (np.e - 1), 1e-3j * np.sin(3) / 3, 0], rtol=1e-7)


def test_telling_in_any_order_and_in_parts_gives_the_same_result():
    study, random = mlski.Study(3, rtol=1e-5), np.random.default_rng(0)
    while (points := study.ask()).size:
        some = points[:, random.permutation(points.shape[1])[:20]]
        study.tell(some, smooth(some))
        assert study.surrogate().mean() == pytest.approx(0.5512, abs=0.01)
    expected = mlski.adapt(smooth, 3, rtol=1e-5)
    assert np.array_equal(study.surrogate().nodes, expected.nodes) and study.surrogate().mean() == expected.mean()


COOLING = [stats.norm(90, 3), stats.uniform(0.8, 0.4), stats.lognorm(0.1, scale=80)]


def cooling(x):
    return 20 + (x[0] - 20)[:, None] * np.exp(-np.outer(x[1] / x[2], np.linspace(0, 1200, 50)))


@pytest.fixture(scope="module")
def mean_cooling():
    return adapt(cooling, COOLING).mean()


@pytest.mark.parametrize("unit", [1, np.pi], ids=["as printed", "converted"])
def test_a_curve_printed_to_five_digits_stops_by_noise(unit, mean_cooling):
    printed = np.vectorize(lambda value: unit * float(f"{value:.5g}"))
    with pytest.warns(UserWarning, match=r"output \[\d+\] has noise.*Its noise is 0.000"):
        surrogate = adapt(lambda x: printed(cooling(x)), COOLING, max_evaluations=600)
    assert surrogate.stopped_by == "noise" and surrogate.evaluations < 500
    np.testing.assert_allclose(surrogate.noise[1:25] / unit, 1e-3 / 12**0.5, rtol=0.5)
    assert (np.abs(surrogate.mean() / unit - mean_cooling) < surrogate.error / unit).mean() > 0.9


@pytest.mark.filterwarnings("ignore:the study stopped short")
def test_noise_is_smoothed():
    problem, random = named("borehole"), np.random.default_rng(0)
    noise = 0.01 * problem.variance**0.5
    surrogate = adapt(
        lambda x: problem.model(x) + random.normal(0, noise, x.shape[1]), problem.dist, max_evaluations=300
    )
    assert score(surrogate, problem) > 2.2 and surrogate.noise == pytest.approx(noise, rel=0.2)
    assert abs(surrogate.mean() - problem.mean) < surrogate.error


def test_an_output_of_pure_noise_does_not_take_the_budget():
    def model(x):
        return np.column_stack([smooth(x), 1e-16 * np.sin(1e12 * x.sum(axis=0))])

    with pytest.warns(UserWarning, match=r"output \[1\] has noise"):
        both = adapt(model, 3, rtol=1e-5)
    first, alone = adapt(model, 3, rtol=1e-5, targets=[0]), adapt(smooth, 3, rtol=1e-5)
    assert both.stopped_by == "noise" and both.evaluations < 400 and both.error[0] < 1e-5
    assert (first.stopped_by, first.evaluations, first.mean()[0]) == ("rtol", alone.evaluations, alone.mean())
    with pytest.raises(ValueError, match="the model has 2 outputs"):
        adapt(model, 3, targets=2)


def test_the_noisy_output_is_called_by_its_name():
    with pytest.warns(UserWarning, match="output 'heat' has noise"):
        adapt(lambda x: {"heat": np.exp(x[0]).round(3)}, 1)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_failing_region_is_skipped_avoided_and_reported(vectorized):
    def model(x):
        if np.any(x[0] + x[1] > 2 * 2**0.5):
            raise OverflowError("diverged")
        return np.sin(x[0] / 2) * np.cos(x[1] / 3)

    dist, options = [stats.norm()] * 2, {"vectorized": vectorized, "rtol": 0, "max_evaluations": 130}
    with pytest.raises(mlski.ModelError, match="pass on_failure='skip', or call its skip"):
        mlski.adapt(model, dist, **options)
    with pytest.warns(UserWarning, match="statistics are extrapolated"):
        surrogate = mlski.adapt(model, dist, on_failure="skip", **options)
    assert 0 < surrogate.skipped.shape[1] < 16 and (surrogate.skipped.sum(axis=0) > 2 * 2**0.5).all()
    assert surrogate.evaluations == surrogate.skipped.shape[1] + len(surrogate.values)
    assert 0.5 < surrogate.skipped_probability / stats.norm.sf(2) < 2 and "failed runs skipped" in repr(surrogate)
    assert surrogate.variance() == pytest.approx((1 - np.exp(-1 / 2)) * (1 + np.exp(-2 / 9)) / 4, rel=1e-4)


@pytest.mark.filterwarnings("error")
def test_an_unlikely_corner_gives_no_warning():
    def angle(x):
        with np.errstate(invalid="ignore"):
            return np.arccos((1 + 0.01 * x[0]) / (1.055 + 0.01 * x[1]))

    study = mlski.Study([stats.norm()] * 2, rtol=0, max_evaluations=200)
    while (points := study.ask()).size:
        study.tell(points, angle(points))
        study.skip(np.array([each.point for each in study.failures]).reshape(-1, 2).T)
    surrogate = study.surrogate()
    assert len(study.failures) == surrogate.skipped.shape[1] > 0 and 1e-6 < surrogate.skipped_probability < 1e-3


def test_a_model_that_never_works_is_not_skipped():
    with pytest.raises(mlski.ModelError, match="ZeroDivisionError"):
        mlski.adapt(lambda x: 1 / 0, 2, on_failure="skip")


def test_a_round_past_max_bytes_is_refused_and_no_run_is_lost():
    with pytest.raises(mlski.ModelError, match=r"41 runs of 1,000 outputs need about .* raise max_bytes") as caught:
        mlski.adapt(lambda x: np.sin(x[0] * x[1] * np.arange(1000)), 2, max_bytes=40 * 32_000)
    assert caught.value.study.surrogate().values.shape == (40, 1000)


@pytest.fixture
def low_limits(monkeypatch):
    for module in (planner, fitting):
        monkeypatch.setattr(module, "PILOT_RUNS", 64)
        monkeypatch.setattr(module, "MOST_SCATTERED", 96)
    monkeypatch.setattr(regression, "REGRESSION_TERMS", 120)


def test_a_smooth_model_goes_on_by_least_squares_and_resumes_there(low_limits, tmp_path):
    options, x = {"rtol": 0, "max_evaluations": 500}, np.random.default_rng(0).random((3, 500))
    expected = adapt(smooth, 3, **options)
    while (points := (study := mlski.Study(3, checkpoint=tmp_path / "runs", **options)).ask()).size:
        study.tell(points, smooth(points))
    assert study.surrogate().mean() == expected.mean() and expected.evaluations == 500
    # Least squares knows the size of its residual, though not where that is large.
    assert np.linalg.norm(expected(x) - smooth(x)) == pytest.approx(np.linalg.norm(expected.uncertainty(x)), rel=0.3)
    assert abs(expected.mean() - mlski.integrate(smooth, 9, 3, vectorized=True).value) < expected.error < 1e-6


def test_files_of_a_study_that_went_on_to_a_grid_still_open(tmp_path):
    def model(x):
        return np.exp(np.cos(2 * x[0]) + x[1]) / (2 + x[0] * x[1])

    stored = Path(__file__).parents[2] / "fixtures" / "format2_grid"
    saved = mlski.load(stored.with_suffix(".mlski"))
    found = saved.mean(), saved.variance(), saved([0.3, 0.6])
    assert found == pytest.approx((1.3444571840353678, 0.5179032715502866, 1.9079144535710362), rel=1e-12)
    checkpoint = shutil.copy(stored.with_suffix(".sqlite"), tmp_path)
    resumed = adapt(model, 2, rtol=0, max_evaluations=140, logarithm=False, checkpoint=checkpoint)
    assert np.array_equal(resumed.nodes[:, :130], saved.nodes) and resumed.evaluations == 140
    assert resumed([0.3, 0.6]) == pytest.approx(model([0.3, 0.6]), abs=1e-8)


def test_the_order_of_the_inputs_changes_nothing():
    def model(x):
        return np.abs(x["a"] * x["b"] - x["c"]) + np.sin(x["d"])

    dist = {"a": stats.norm(1, 0.3), "b": (0, 1), "c": (0, 1), "d": stats.gamma(2, scale=0.3)}
    first, second = (
        adapt(model, {name: dist[name] for name in order}, max_evaluations=64) for order in ("abcd", "cdba")
    )
    assert first.nodes == pytest.approx(second.nodes[[3, 2, 0, 1]], rel=1e-6)
    assert second.mean() == pytest.approx(first.mean(), abs=first.error / 10)


def test_the_order_of_labels_does_not_change_a_fit(without_kriging):
    effects, random = np.array([0, 3, -1, 2, 0.5]), np.random.default_rng(0)
    codes, u = random.integers(0, 5, 60), random.random(60)
    runs, found = {"kind": np.array(list("abcde"))[codes], "u": u}, []
    for labels in ("abcde", "dbeac"):
        s = mlski.fit_runs(runs, np.sin(4 * u + effects[codes]), {"kind": list(labels), "u": (0, 1)})
        found.append(s({"kind": list("abcde"), "u": np.full(5, 0.99)}))
    assert found[0] == pytest.approx(found[1], abs=1e-6)


def test_a_rough_model_goes_on_by_least_squares(low_limits, without_kriging):
    def model(x):
        return np.abs(np.abs(x - 0.4).sum(axis=0) - 1)

    few, many = (adapt(model, 4, max_evaluations=runs) for runs in (96, 1500))
    x = np.random.default_rng(0).random((4, 200_000))
    assert many.evaluations == 1500 and np.std(many(x[:, :5000]) - model(x[:, :5000])) < 0.8 * np.std(
        few(x[:, :5000]) - model(x[:, :5000])
    )
    assert abs(many.mean() - model(x).mean()) < many.error < few.error


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "kriging"}, "'tuned', 'mlski' or 'kernel'"),
        ({"method": "tuned", "shape": 0.5}, "drop one"),
        ({"order": 2, "on_failure": "skip"}, "on_failure='skip' is for the tuned method"),
        ({"on_failure": "ignore"}, "'raise' or 'skip'"),
        ({"targets": []}, "one or more outputs"),
        ({"logarithm": "no"}, "True or False"),
        ({"runs": np.ones((3, 9))}, "must be a pair"),
        ({"runs": (np.full((3, 2), 2.0), [1, 2])}, r"points\[0, 0\] = 2.0 is not within the support"),
        ({"max_evaluations": 4}, "at least 5"),
    ],
)
def test_bad_arguments_leave_no_file(options, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.adapt(smooth, 3, checkpoint=tmp_path / "runs", **options)
    assert not list(tmp_path.iterdir())


def test_which_method_is_the_default():
    def made(dimension=2, **options):
        return repr(mlski.adapt(sum, dimension, max_evaluations=500, **options)).split()[1]

    assert [made(), made(shape=0.5), made(degree=2), made(201)] == ["tuned,", "mlski,", "mlski,", "mlski,"]
    with pytest.raises(ValueError, match="up to 200 inputs"):
        made(201, method="tuned")


def test_outputs_that_a_shared_kernel_neglects_get_their_own(tmp_path):
    def model(x):
        curve = np.exp(np.multiply.outer(np.linspace(1, 2, 8), x[0]))
        return np.vstack([np.sin(8 * x[1]), curve[:4], 1 / (1 + x[2]), curve[4:]]).T

    adapt(model, 3, max_evaluations=64, rtol=0, checkpoint=tmp_path / "runs")
    adapt(model, 3, max_evaluations=96, rtol=0, checkpoint=tmp_path / "runs").save(tmp_path / "s")
    s, x = mlski.load(tmp_path / "s"), np.random.default_rng(0).random((3, 50))
    assert not np.array_equal(np.concatenate([each.columns for each in s._fit._series]), np.arange(10))
    np.testing.assert_allclose(s(x), model(x), atol=1e-6)
    np.testing.assert_allclose(s(x[:, 0]), model(x)[0], atol=1e-6)
    np.testing.assert_allclose(s.gradient(x[:, 0])[1], np.eye(10)[0] * 8 * np.cos(8 * x[1, 0]), atol=1e-5)
    np.testing.assert_allclose(s.sobol_total(), np.eye(3)[:, [1, 0, 0, 0, 0, 2, 0, 0, 0, 0]], atol=1e-8)
    np.testing.assert_allclose(s.quantile(0.5)[1:], model(np.full((3, 1), 0.5))[0, 1:], atol=1e-4)
    checked = s._fit.cross_validation()
    np.testing.assert_allclose(checked.predicted, checked.observed, atol=1e-5)
    assert abs(s.mean()[5] - np.log(2)) < s.error[5] < 1e-6


def test_an_input_that_is_log_uniform_over_many_decades():
    s = adapt(lambda x: np.log10(x[0]) + x[1], [stats.loguniform(1e-12, 1), (0, 1)], max_evaluations=64)
    assert (s.mean(), s.variance()) == pytest.approx((-5.5, 145 / 12), rel=1e-7)
    np.testing.assert_allclose(s.gradient([1e-5, 0.5]), [1e5 / np.log(10), 1], rtol=1e-4)


@pytest.mark.parametrize(("noise", "advice"), [(1e-3, "print more digits"), (10, "wider than its field")])
def test_the_advice_on_noise_depends_on_its_size(noise, advice):
    random = np.random.default_rng(0)
    with pytest.warns(UserWarning, match=f"the study stopped short.*{advice}"):
        adapt(lambda x: x[0] + random.normal(0, noise, x.shape[1]), 2, max_evaluations=300)


def test_values_that_the_inputs_do_not_explain_draw_the_same_advice_before_noise_is_confirmed():
    def cut_short(x):
        return 0.14 if hash(x[0]) % 7 < 5 else 10.7 + x[0]

    with pytest.warns(UserWarning, match="the inputs explain little of the output.*wider than its field"):
        assert mlski.adapt(cut_short, 1, max_evaluations=44).stopped_by == "max_evaluations"
