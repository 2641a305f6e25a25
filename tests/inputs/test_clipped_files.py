"""Files of version 1 for hierarchical inputs. Both ``format1_clipped`` files are `adapt` of x[1] on `clipped`."""

import json
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import chaospy as cp
import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_plugin.inputs.fingerprint import differences, fingerprint, was_misread
from mlski_plugin.inputs.joint import Inputs, read_inputs

FIXTURES = Path(__file__).parents[1] / "fixtures"


def clipped(mean=5):
    return cp.J(s := cp.TruncNormal(0.01, 2, 0.5, 0.1), cp.Normal(mean, s))


def unharmed():
    return cp.J(u := cp.Uniform(1, 2), cp.Normal(u, u / 4))


def load_quietly(path, dist=None):
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        return mlski.load(path, dist=dist)


def test_clipped_nodes_open_with_a_warning_also_when_saved_again(tmp_path):
    with pytest.warns(UserWarning, match="may hold nodes .* clipped"):
        bare = mlski.load(FIXTURES / "format1_clipped.mlski")
    with pytest.warns(UserWarning, match="holds nodes .* clipped"):
        whole = mlski.load(FIXTURES / "format1_clipped.mlski", dist=clipped())
    assert whole.mean() == bare.mean() > 5.1
    np.testing.assert_allclose(whole(whole.nodes), bare.nodes[1], rtol=1e-9)
    whole.save(tmp_path / "again.mlski")
    with pytest.warns(UserWarning, match="holds nodes .* clipped"):
        mlski.load(tmp_path / "again.mlski", dist=clipped())
    with pytest.raises(ValueError, match="not the distribution"):
        mlski.load(FIXTURES / "format1_clipped.mlski", dist=clipped(6))


def test_nodes_that_were_right_stay():
    old = load_quietly(FIXTURES / "format1_hierarchy.mlski", unharmed())
    np.testing.assert_allclose(old.nodes, mlski.quadrature(3, unharmed())[0], rtol=1e-14)


@pytest.mark.parametrize("make", [clipped, lambda: 2 * cp.Clayton(cp.Iid(cp.Uniform(), 2), 1.0)])
def test_a_new_file_opens_without_a_warning(make, tmp_path):
    surrogate = mlski.fit(sum, 2, make())
    surrogate.save(tmp_path / "new.mlski")
    assert load_quietly(tmp_path / "new.mlski").mean() == surrogate.mean()
    assert load_quietly(tmp_path / "new.mlski", make())([0.5, 1.9]) == surrogate([0.5, 1.9])


def test_a_misread_checkpoint_is_recognised():
    with closing(sqlite3.connect(f"{(FIXTURES / 'format1_clipped.sqlite').as_uri()}?immutable=1", uri=True)) as db:
        stored = json.loads(db.execute("SELECT value FROM meta WHERE key = 'inputs'").fetchone()[0])
    assert was_misread(stored, read_inputs(clipped()))
    assert not any(was_misread(stored, read_inputs(other)) for other in (clipped(6), unharmed(), 2))


@pytest.mark.parametrize(("scale", "harmed"), [(cp.Uniform(0.9, 1), False), (cp.Uniform(0.5, 1), True)])
def test_clipping_that_the_fingerprint_does_not_show(scale, harmed):
    inputs = read_inputs(cp.J(scale, cp.Normal(0, scale)))
    old = fingerprint(Inputs(inputs.marginals, [block.clipped() for block in inputs.blocks]))
    assert not differences(old, fingerprint(inputs))
    assert was_misread(old, inputs) == harmed and not was_misread(fingerprint(inputs), inputs)
