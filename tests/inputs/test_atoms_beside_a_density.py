"""Laws such as that of daily rain, which is often exactly 0. And the property that holds for any law."""

import json
import shutil
import warnings
from itertools import pairwise
from pathlib import Path

import chaospy
import numpy as np
import openturns as ot
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.draws.marginal import atoms_of
from mlski_plugin.inputs.joint import read_inputs

FIXTURES = Path(__file__).parents[1] / "fixtures"
METHODS = {
    "tuned": lambda model, dist: mlski.adapt(model, dist, max_evaluations=12),
    "adaptive": lambda model, dist: mlski.adapt(model, dist, method="mlski", max_evaluations=30),
    "grid": lambda model, dist: mlski.fit(model, 3, dist),
    "kernel": lambda model, dist: mlski.fit(model, 7, dist, rule="kernel"),
}
FAMILIES = [ot.Normal(0, 1), ot.Exponential(0.2), ot.Uniform(2, 3), ot.Gamma(3, 1), ot.LogNormal(0, 0.4)]
SHARES = (np.arange(400) + 0.5) / 400
RAIN = stats.expon(scale=5).ppf(((SHARES - 0.7) / 0.3).clip(0))
CAPPED = np.minimum(stats.norm(10, 2).ppf(SHARES[(np.arange(400) * 157) % 400]), 11)


def with_atoms(family, atoms):
    """The law, and its first four moments. Each atom is a place, in standard deviations, and a probability."""
    base = FAMILIES[family]
    values = [round(base.getMean()[0] + place * base.getStandardDeviation()[0], 1) for place, _ in atoms]
    parts, chances = [base, *map(ot.Dirac, values)], [1 - sum(p for _, p in atoms), *(p for _, p in atoms)]
    moments = [chances[0] * base.getMoment(k)[0] + np.dot(chances[1:], np.power(values, k)) for k in (1, 2, 3, 4)]
    return ot.Mixture(parts, chances) if atoms else base, moments


def moments_of(dist):
    """The first four, by Gauss's rule on the quantile function, in panels that end where that is least smooth."""
    (marginal,) = read_inputs(dist).marginals
    table = getattr(marginal.distribution, "quantiles", None)
    edges, (x, w) = (
        np.union1d(np.arange(-12, 12.1, 0.25), table.edges if table else []),
        np.polynomial.legendre.leggauss(30),
    )
    z, weights = np.hstack([((a + b + (b - a) * x) / 2, (b - a) * w / 2) for a, b in pairwise(edges)])
    return [weights * stats.norm.pdf(z) @ marginal.at_scores(z) ** k for k in (1, 2, 3, 4)]


ATOMS = st.lists(st.tuples(st.floats(-4, 4), st.floats(0.001, 0.4)), max_size=2)


@settings(max_examples=settings().max_examples // 4)
@given(st.integers(0, len(FAMILIES) - 1), ATOMS, st.none() | st.integers(60, 3000), st.sampled_from(list(METHODS)))
@example(1, [(-1, 0.7)], 2000, "tuned")
@example(1, [(-1, 0.7)], 2000, "kernel")
@example(3, [(-1.73, 0.001)], 1000, "grid")
@example(0, [(0.5, 0.4), (4, 0.1)], None, "adaptive")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_moments_of_x_and_its_square_are_within_their_stated_errors(family, atoms, draws, method):
    dist, moments = with_atoms(family, atoms)
    if draws:
        x = np.ravel(dist.computeQuantile((np.arange(draws) + 0.5) / draws)).round(9)
        moments = moments_of(dist := mlski.from_samples(x))
        assert moments[0] == pytest.approx(x.mean(), abs=1.5 * x.std() / draws**0.5)
    s = METHODS[method](lambda x: [x[0], x[0] ** 2], dist)
    mean, square = np.array(moments)[[[0, 1], [1, 3]]]
    # A law is tabulated to about this share.
    assert (np.abs(s.mean() - mean) <= s.error + 1e-8 * square**0.5).all()
    assert (np.abs(s.variance() - (square - mean**2)) <= s.variance_error + 1e-8 * square).all()


def censored(seed, lower=-np.inf, upper=np.inf):
    return np.random.default_rng(seed).normal(0.5, 0.4, 1000).clip(lower, upper)


@pytest.mark.parametrize(
    ("x", "atoms"),
    [
        (RAIN, [0]),
        (-RAIN, [0]),
        (CAPPED, [11]),
        (censored(0, 0, 1), [0, 1]),
        (np.where(np.arange(1000) % 3, censored(1), 0.3), [0.3]),
        (np.where(np.arange(1000) % 3, censored(2) + 10, 0), [0]),
        (np.append(0, censored(3) ** 2), [0]),
        (np.append([0] * 16, [1.5, 2.25, 7.1, 3.3]), [0]),
    ],
)
def test_an_atom_keeps_its_probability_and_every_bit_wherever_it_lies(x, atoms):
    (marginal,) = read_inputs(mlski.from_samples(x)).marginals
    values = marginal.at_scores(stats.norm.ppf((np.arange(10_000) + 0.5) / 10_000))
    assert [(values == atom).mean() for atom in atoms] == pytest.approx(
        [(x == atom).mean() for atom in atoms], abs=0.01
    )
    assert all((values == atom).any() for atom in atoms) and (np.diff(values) >= 0).all()
    assert values.min() >= (x.min() if x.min() in atoms else -np.inf)
    assert values.max() <= (x.max() if x.max() in atoms else np.inf)


def test_rounding_and_the_repeats_of_a_markov_chain_are_no_atoms():
    random = np.random.default_rng(0)
    assert not len(atoms_of(random.normal(20, 1, 2000).round(1)))
    assert not len(atoms_of(random.normal(20, 1, 500).repeat(random.geometric(0.25, 500))))


@pytest.mark.parametrize(("method", "tolerance"), [("tuned", 1e-3), ("grid", 0.1), ("adaptive", 0.1)])
def test_a_model_that_tells_a_dry_day_from_a_wet_one(method, tolerance):
    rain = chaospy.UserDistribution(
        lambda x: 1 - 0.3 * np.exp(-x / 5),
        lower=lambda: 0,
        upper=lambda: 200,
        ppf=lambda q: -5 * np.log(np.minimum((1 - q) / 0.3, 1)),
    )
    s = METHODS[method](lambda x: float(x[0] > 0), rain)
    assert not ((s.nodes > 0) & (s.nodes < 1e-100)).any() and s.mean() == pytest.approx(0.3, abs=tolerance)
    assert s([0.0]) == pytest.approx(0, abs=1e-3)


def test_no_run_lies_in_the_gap_beside_an_atom():
    dist = ot.Mixture([ot.Dirac(0), ot.Dirac(5), ot.Uniform(2, 3)], [0.45, 0.45, 0.1])
    s = mlski.adapt(lambda x: (x[0] != 5) + x[1], [dist, (0, 1)], max_evaluations=40)
    assert (np.isin(s.nodes[0], [0, 5]) | (np.abs(s.nodes[0] - 2.5) <= 0.5)).all()
    assert (s.mean(), s.variance()) == pytest.approx((1.05, 0.55 * 0.45 + 1 / 12), rel=1e-3)


def test_atoms_in_a_table_keep_their_correlations_and_can_be_evaluated():
    a, b = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 3000).T
    table = {"capped": np.minimum(a, 0.5), "dead band": b - b.clip(-0.4, 0.4)}
    inputs = read_inputs(dist := mlski.from_samples(table))
    assert inputs.blocks[0].factor[1, 0] == pytest.approx(0.7, abs=0.03)
    x = np.array([*table.values()])[:, :50]
    assert inputs.to_physical(inputs.to_independent(x)) == pytest.approx(x, abs=1e-9)
    s, y = mlski.adapt(lambda x: x["capped"] + x["dead band"], dist, max_evaluations=40), sum(table.values())
    assert s.mean() == pytest.approx(y.mean(), abs=s.error + 2 * y.std() / 3000**0.5)


@pytest.mark.parametrize("method", ["adapt", "fit_runs", "kernel", "grid"])
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_learns_that_all_scores_of_a_dependent_atom_are_one_value(method):
    table = {"rain": RAIN, "wind": 0.1 * stats.norm.ppf(SHARES) + np.random.default_rng(0).normal(size=400)}
    dist, some = mlski.from_samples(table), {name: column[::8] for name, column in table.items()}
    s = {
        "adapt": lambda: mlski.adapt(lambda x: x["rain"], dist, max_evaluations=40),
        "fit_runs": lambda: mlski.fit_runs(some, some["rain"], dist),
        "kernel": lambda: mlski.fit(lambda x: x["rain"], 5, dist, rule="kernel"),
        "grid": lambda: mlski.fit(lambda x: x["rain"], 3, dist),
    }[method]()
    assert abs(s.mean() - moments_of(mlski.from_samples(RAIN))[0]) < min(s.error, 0.1 * RAIN.mean())


def test_a_far_atom_may_be_a_code():
    with pytest.warns(UserWarning, match="is -999 in 100 draws, far from its others"):
        mlski.from_samples(np.where(np.arange(1000) % 10, censored(0), -999))


@pytest.mark.parametrize(
    ("name", "table", "model", "options"),
    [
        ("atoms", {"rain": RAIN, "cap": CAPPED}, lambda x: x["rain"] + x["cap"], {"max_evaluations": 24, "rtol": 0}),
        ("atoms_grid", CAPPED, lambda x: x[0] ** 2, {"order": 2}),
    ],
)
def test_a_checkpoint_from_before_atoms_keeps_its_runs(name, table, model, options, tmp_path):
    path, dist = shutil.copy(FIXTURES / f"format2_{name}.sqlite", tmp_path), mlski.from_samples(table)
    with pytest.warns(UserWarning, match="Its runs are kept, and the study is planned again"):
        study = mlski.Study(dist, checkpoint=path, **options)
    assert f"{16 if name == 'atoms' else 7} runs finished" in repr(study)
    s, y = study.run(model), model(table if name == "atoms" else [table])
    assert s.mean() == pytest.approx(y.mean(), abs=(s.error if name == "atoms" else 0) + y.std() / 20)
    assert s.nodes[-1].max() <= 11 and not mlski.Study(dist, checkpoint=path, **options).ask().size
    with pytest.raises(ValueError, match="belongs to another study"):
        other = {key: 2 * each for key, each in table.items()} if name == "atoms" else 2 * table
        mlski.Study(mlski.from_samples(other), checkpoint=path, **options)


@pytest.mark.parametrize("give_dist", [False, True])
def test_a_surrogate_from_before_atoms_says_how_to_mend_it(give_dist):
    dist = mlski.from_samples(RAIN)
    with pytest.warns(UserWarning, match=r"fit_runs\(s.nodes, s.values, dist\)"):
        s = mlski.load(FIXTURES / "format4_rain.mlski", dist=dist if give_dist else None)
    with warnings.catch_warnings(action="ignore"):
        assert s.mean() < 0 and mlski.fit_runs(s.nodes, s.values, dist).mean() == pytest.approx(RAIN.mean(), rel=0.02)


def test_so_does_one_whose_zeros_are_in_a_table():
    with pytest.warns(UserWarning, match="took the zeros among an input's draws for negative numbers"):
        mlski.load(FIXTURES / "format4_rain_table.mlski")


@pytest.mark.parametrize("kind", ["tuned", "grid"])
def test_format_5_answers_as_it_did(kind):
    pinned = json.loads((FIXTURES / "format5.json").read_text())
    s = mlski.load(FIXTURES / f"format5_{kind}.mlski")
    assert [s.mean(), s.variance(), *s(np.array(pinned["x"]))] == pytest.approx(pinned[kind], rel=1e-9)
