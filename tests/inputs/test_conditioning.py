"""A redraw keeps the held inputs, and is a draw of the others given those."""

import numpy as np
import pytest
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs

COUNT = 20_000


def table(grades, floor):
    random = np.random.default_rng(0)
    grade, count = random.choice(3, 2000, p=[0.5, 0.3, 0.2]), random.integers(2, size=2000)
    a, b, c = random.multivariate_normal([0, 0, 0], [[1, 0.7, 0.6], [0.7, 1, 0.3], [0.6, 0.3, 1]], 2000).T
    discrete = {"grade": grade, "count": count} if grades else {}
    a, b = (a * (1 + grade / 2) + 2 * grade, b + count - grade) if grades else (a, b)
    return mlski.from_samples({**discrete, "a": a, "b": np.exp(b / 2), "c": c.clip(min=0) if floor else c})


DISTS = {
    "dirichlet": lambda: stats.dirichlet([1, 2, 3, 0.7]),
    "regression": lambda: table(grades=True, floor=False),
    "floor": lambda: table(grades=False, floor=True),
    "both": lambda: table(grades=True, floor=True),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("kind", DISTS)
def test_a_redraw_has_the_joint_distribution_and_knows_only_the_held_inputs(kind):
    inputs, random = read_inputs(DISTS[kind]()), np.random.default_rng(1)
    (block,) = inputs.blocks
    size, redraw = len(block.axes), block.conditioning(inputs.variables_of(block))
    z, fresh = (inputs.at_scores(random.standard_normal((len(inputs), COUNT)))[block.axes] for _ in range(2))
    x = block.to_physical(z)
    for rows in ([0], [size - 1], [size - 2], [0, size - 1], [size - 3, size - 2]):
        held = np.isin(np.arange(size), rows)
        found = block.to_physical(redraw(z, held, fresh))
        np.testing.assert_allclose(found[held], x[held], rtol=1e-4, atol=1e-4)
        assert np.abs(np.corrcoef(found) - np.corrcoef(x)).max() < 0.04
        assert (np.abs(found.mean(axis=1) - x.mean(axis=1)) < 0.04 * x.std(axis=1)).all()
        if len(rows) == 1:
            # Among points with nearly one held value, nothing else links a draw to its redraw.
            order = np.argsort(x[rows[0]], kind="stable")
            for first, second in zip(x[~held][:, order], found[~held][:, order]):
                assert abs(np.corrcoef(np.diff(first), np.diff(second))[0, 1]) < 0.04
