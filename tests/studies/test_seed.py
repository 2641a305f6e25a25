"""A seed gives a study another design, and costs it no run."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski

#: Each draws its first round in a way of its own. Beside it is `digest` of that round before there was a seed.
FIRST_ROUNDS = {
    "scattered": ({"dist": [(0, 1), stats.norm()]}, 4.8371536),
    "labels": ({"dist": [(0, 1), ["a", "b", "c"]]}, 1.7266782),
    "screening": ({"dist": 24}, -13.1820558),
    "probes": ({"dist": 4, "method": "mlski"}, 0.2622696),
}
FILE = 'max_evaluations = 8\ninputs.x = {distribution = "uniform", lower = 0, upper = 1}\n'


def digest(points):
    return np.cos(np.arange(points.size)) @ points.ravel()


def common(first, second):
    return len(set(map(tuple, first.T)) & set(map(tuple, second.T)))


@pytest.mark.parametrize(("arguments", "released"), FIRST_ROUNDS.values(), ids=FIRST_ROUNDS)
def test_seed_0_is_the_released_design_and_each_other_has_its_own(arguments, released):
    default, zero, one, again, two = (
        mlski.Study(**arguments, **seed).ask() for seed in [{}, *({"seed": each} for each in (0, 1, np.int8(1), 2))]
    )
    assert digest(default) == pytest.approx(released, abs=1e-6)
    assert np.array_equal(default, zero) and np.array_equal(one, again)
    on_the_grid = 9 * ("method" in arguments)
    assert common(zero, one) == common(one, two) == on_the_grid
    assert not any(map(np.array_equal, zero, one))


@pytest.mark.parametrize("arguments", [{}, {"threshold": 2.5}, {"method": "mlski"}], ids=str)
def test_another_seed_keeps_the_runs_and_changes_the_rounds_that_follow(arguments, tmp_path):
    def second_round(name, seed):
        def opened(seed):
            return mlski.Study(3, rtol=0, batch=8, checkpoint=tmp_path / name, seed=seed, **arguments)

        first = opened(1).ask()
        opened(1).tell(first[:, :4], np.exp(first[0] * first[1])[:4])
        study = opened(seed)
        assert np.array_equal(study.ask(), first[:, 4:])
        study.tell(first[:, 4:], np.exp(first[0] * first[1])[4:])
        return study.ask()

    assert not np.array_equal(second_round("same", 1), second_round("other", 2))


def test_adapt_and_the_study_file_take_the_seed(cli):
    Path("s.toml").write_text(f"seed = 7.0\n{FILE}")
    assert cli("study", "init", "s.toml")[0] == 0
    expected = mlski.Study({"x": (0, 1)}, max_evaluations=8, seed=7).ask()
    assert np.array_equal(mlski.Study.from_file("s.toml").ask(), expected)
    assert np.array_equal(mlski.adapt(lambda x: x["x"], {"x": (0, 1)}, max_evaluations=8, seed=7).nodes, expected)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": -1}, "seed=-1 is out of range; pass an integer, 0 or more"),
        *(({"seed": each}, "seed=.* must be an integer") for each in (None, 1.5, True, "1", np.random.default_rng(0))),
        ({"seed": 1, "order": 2}, "a grid of a given order has fixed nodes, so seed=1 would have no effect"),
        ({"seed": 1, "rule": "kernel", "max_evaluations": 9}, "the kernel rule has fixed nodes"),
    ],
)
def test_a_bad_seed_is_refused_before_a_checkpoint_is_made(arguments, message, tmp_path):
    with pytest.raises((TypeError, ValueError), match=message):
        mlski.Study(2, checkpoint=tmp_path / "runs", **arguments)
    assert not list(tmp_path.iterdir())
