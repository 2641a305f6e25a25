"""Which columns of samples are discrete, and what a user is told who did not want that."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import mlski_plugin as mlski
from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.studies.config import read_config

RANDOM = np.random.default_rng(0)
STRENGTH = RANDOM.normal(400, 20, 60).round().astype(int)


@pytest.mark.filterwarnings("ignore:the samples have 61 rows")
@pytest.mark.parametrize("values", [STRENGTH, RANDOM.integers(10_000, 60_000, 60), RANDOM.choice([1000, 50_000], 60)])
def test_a_missing_value_changes_nothing(values, tmp_path):
    gapped = [*values.tolist(), None]
    columns = [values, pd.Series(gapped), pd.Series(gapped, dtype="Int64"), pl.Series(gapped), gapped]
    found = [read_inputs(mlski.from_samples({"k": each})) for each in columns]
    (tmp_path / "s.toml").write_text('[samples]\nfile = "k.csv"')
    for column in columns[:3]:
        pd.DataFrame({"k": column}).to_csv(tmp_path / "k.csv", index=False, na_rep="NA")
        found.append(read_config(tmp_path / "s.toml").joint)
    for inputs in found:
        assert (inputs.distributions[0].discrete, list(inputs.whole)) == (True, [0])
        assert np.array_equal(inputs.marginals[0].at_scores([-1, 1]), found[0].marginals[0].at_scores([-1, 1]))


def test_a_value_that_no_draw_has_is_refused_with_the_remedy():
    dist = mlski.from_samples({"density": STRENGTH + RANDOM.normal(0, 5, 60), "strength": STRENGTH})
    point = {"density": [600.0], "strength": [600.0]}
    s = mlski.fit(lambda x: x["strength"], 1, dist)
    for refused in (
        lambda: s(point),
        lambda: mlski.fit_runs(point, [1], dist),
        lambda: mlski.Study(dist).add(point, [1]),
    ):
        with pytest.raises(ValueError, match=r"600.0 is not within.*continuous = \['strength'\]"):
            refused()


def test_import_takes_the_runs_once_the_remedy_is_followed(cli):
    pd.DataFrame({"strength": STRENGTH}).to_csv("draws.csv", index=False)
    pd.DataFrame({"strength": [400.5, 390.25], "y": [1, 2]}).to_csv("runs.csv", index=False)
    with open("s.toml", "w") as file:
        file.write('outputs = ["y"]\n[samples]\nfile = "draws.csv"\n')
    status, *said = cli("study", "import", "s.toml", "runs.csv")
    assert status and "line 2: strength = 400.5" in "".join(said)
    with open("s.toml", "a") as file:
        file.write("".join(said).split("as in ")[-1])
    assert cli("study", "import", "s.toml", "runs.csv")[0] == 0
