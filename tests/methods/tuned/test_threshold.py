"""Studies that are aimed at the probability of passing a limit."""

import csv
import io
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import mlski_plugin as mlski

NORMALS = [stats.norm()] * 2


def parabola(x):
    return x[0] + 0.1 * x[1] ** 2 + 0.2 * np.sin(2 * x[1])


def chance(limit):
    return integrate.quad(lambda z: stats.norm.pdf(z) * stats.norm.sf(limit - parabola([0, z])), -9, 9)[0]


@pytest.mark.parametrize("sign", [pytest.param(1, marks=pytest.mark.slow), -1], ids=["above", "below"])
def test_a_probability_near_one_in_a_million(sign):
    s = mlski.adapt(lambda x: sign * parabola(x), NORMALS, threshold=sign * 5.1, max_evaluations=150, vectorized=True)
    found = s.probability(above=5.1) if sign > 0 else s.probability(below=-5.1)
    assert abs(found.value - chance(5.1)) < min(found.error, 0.1 * chance(5.1)) and s.stopped_by == "rtol"
    assert s.evaluations < 100 and np.median(np.abs(sign * s.values[32:] - 5.1)) < 0.2


@pytest.mark.slow
def test_all_four_branches_of_a_system_are_found():
    def margin(x):
        along, across = (x[0] + x[1]) / 2**0.5, x[0] - x[1]
        return np.minimum(3 + 0.1 * across**2 - np.abs(along), 6 / 2**0.5 - np.abs(across))

    def safe(z):
        return stats.norm.pdf(z) * (1 - 2 * stats.norm.sf(3 + 0.2 * z * z))

    found = mlski.adapt(margin, NORMALS, threshold=0, max_evaluations=120, vectorized=True).probability(below=0)
    truth = 1 - integrate.quad(safe, -3, 3)[0]
    assert abs(found.value - truth) < min(found.error, 0.1 * truth)


def test_it_resumes_as_if_never_stopped(tmp_path):
    def model(x):
        return {"other": np.exp(x[1]), "stress": parabola(x)}

    options = {"threshold": {"stress": 3}, "max_evaluations": 55, "batch": 40}
    expected, sizes = mlski.adapt(model, NORMALS, **options), []
    while (points := (study := mlski.Study(NORMALS, checkpoint=tmp_path / "runs", **options)).ask()).size:
        sizes.append(points.shape[1])
        study.tell(points, model(points))
    assert np.array_equal(study.surrogate().nodes, expected.nodes) and sizes[:2] == [40, 10]
    study.surrogate().save(tmp_path / "s.mlski")
    mlski.load(tmp_path / "s.mlski").summary(text := io.StringIO())
    assert text.getvalue().index("P(stress > 3)") < text.getvalue().index("mean")


def test_noise_is_reported_beside_the_probability():
    random, options = np.random.default_rng(0), {"threshold": 2, "rtol": 0, "max_evaluations": 130, "batch": 120}
    s = mlski.adapt(lambda x: parabola(x) + random.normal(0, 0.1), NORMALS, **options)
    assert s.noise == pytest.approx(0.1, rel=0.25)


def test_a_threshold_out_of_reach_ends_the_study():
    s = mlski.adapt(lambda x: x[0] * x[1], 2, threshold=5, vectorized=True)
    assert s.evaluations < 100 and s.stopped_by == "rtol"


def test_the_study_file_and_its_report(cli):
    normal = '{distribution = "normal", mean = 0, std = 1}'
    Path("s.toml").write_text(f'outputs = ["y"]\nthreshold = {{ y = 3 }}\ninputs = {{a = {normal}, b = {normal}}}')
    cli("study", "init", "s.toml")
    while rows := list(csv.DictReader(io.StringIO(cli("study", "ask", "s.toml")[1]))):
        lines = (f"{row['id']},{parabola([float(row['a']), float(row['b'])]):.6g}\n" for row in rows)
        Path("y.csv").write_text("id,y\n" + "".join(lines))
        assert cli("study", "tell", "s.toml", "y.csv")[0] == 0
    (found, *_) = json.loads(cli("study", "report", "s.toml", "--json")[1])["thresholds"]
    assert found["above"] == 3 and found["value"] == pytest.approx(chance(3), rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": "3"}, "finite number"),
        ({"threshold": np.nan}, "finite number"),
        ({"threshold": True}, "finite number"),
        ({"threshold": {}}, "one or more outputs"),
        ({"threshold": {"y": None}}, r"threshold\['y'\]"),
        ({"threshold": 1, "order": 2}, "threshold is for the tuned method"),
        ({"threshold": 1, "method": "kernel", "max_evaluations": 20}, "takes no threshold"),
    ],
)
def test_a_bad_threshold_is_refused_before_any_run(options, message):
    with pytest.raises(ValueError, match=message):
        mlski.Study(2, **options)


@pytest.mark.parametrize(
    ("model", "threshold", "message"),
    [
        (sum, {"y": 1}, "returns no mapping"),
        (lambda x: {"z": x[0]}, {"y": 1}, "no output 'y'"),
        (lambda x: x, [1, 2, 3], r"shape \(3,\), but its output \(2,\)"),
        (lambda x: x[0] * np.arange(9), 1, "6 numbers, not 9"),
    ],
)
def test_a_threshold_that_does_not_suit_the_outputs_loses_no_run(model, threshold, message):
    with pytest.raises(ValueError, match=message) as caught:
        mlski.adapt(model, 2, threshold=threshold)
    assert "1 runs finished" in repr(caught.value.study) and caught.value.study.ask().shape == (2, 31)


def test_complex_outputs_take_no_threshold():
    with pytest.raises(ValueError, match="complex outputs have no order"):
        mlski.adapt(lambda x: x[0] * 1j, 2, threshold=1)
