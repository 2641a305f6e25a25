"""A stored file of surrogate version 4 gives the answers that it gave when written. Never write it again."""

import json
from pathlib import Path

import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_plugin.methods.kriging.process import Conditioned

FILE = Path(__file__).parents[1] / "fixtures" / "format4_blend.mlski"
PINNED = json.loads(FILE.with_name("format4.json").read_text())


def test_a_blend_with_kriging_answers_as_it_did_without_fitting(monkeypatch):
    """One output has a share of both fits, and the other a plateau. Kriging's sums round at about 1e-8."""
    monkeypatch.setattr(Conditioned, "__init__", None)
    s, x = mlski.load(FILE), np.array(PINNED["x"])
    answers = {"values": s(x), "uncertainty": s.uncertainty(x), "gradient": s.gradient(x)}
    for key, found in (answers | {"mean": s.mean(), "variance": s.variance(), "error": s.error}).items():
        assert np.ravel([found["kink"], found["clipped"]]) == pytest.approx(PINNED[key], abs=1e-7), key
    assert "with kriging" in repr(s) and s(x)["clipped"][0] == 0
    with np.load(FILE) as archive:
        header = json.loads(archive["header"].tobytes())
    assert (header["version"], header["written_by"]) == (4, "0.3.0")
