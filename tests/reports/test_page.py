import base64
import json
import re
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import mlski_plugin as mlski
from mlski_plugin.methods.multilevel.interpolant.fits import Interpolant
from mlski_plugin.reports.statistics import Statistics
from mlski_plugin.reports.tables import STOPS
from mlski_plugin.surrogates.stopping import StopReason

STUDY = """
outputs = ["<b>y</b>"]
order = 2
[inputs."$a_1$"]
distribution = "uniform"
lower = 1
upper = 2
"""


class Page(HTMLParser):
    """The tags, the pieces of text, the links, and the text within each figure."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.texts, self.links, self.figures = set(), [], [], {}
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        found = dict(attributes)
        self.tags.add(tag)
        self.links += [found[key] for key in ("src", "href") if key in found]
        if tag == "img" and found["src"]:
            svg = ElementTree.fromstring(base64.b64decode(found["src"].partition(",")[2]))
            self.figures[found["alt"]] = [each.text for each in svg.findall(".//{*}text")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def report(surrogate, folder):
    surrogate.report(folder / "report.html")
    return Page(folder / "report.html")


def test_the_command_writes_a_whole_page_in_which_names_are_text(cli):
    Path("s.toml").write_text(STUDY)
    cli("study", "init", "s.toml")
    rows = [line.split(",") for line in cli("study", "ask", "s.toml")[1].splitlines()[1:]]
    Path("r.csv").write_text("id,<b>y</b>\n" + "".join(f"{row[0]},{float(row[1]) ** 3}\n" for row in rows))
    cli("study", "tell", "s.toml", "r.csv")
    assert cli("study", "report", "s.toml", "--html", "page.html")[0] == 0
    page = Page("page.html")
    assert {"<b>y</b>", "$a_1$", "the design of the given order is complete."} <= set(page.texts)
    assert not page.tags & {"b", "script", "link"} and all(link.startswith(("data:", "#")) for link in page.links)
    assert list(page.figures) == [
        "Density",
        "Which inputs matter",
        "Main effect of $a_1$",
        "Convergence",
        "Cross-validation",
    ]
    assert "$a_1$" in page.figures["Main effect of $a_1$"] and "<b>y</b>" in page.figures["Density"]
    assert "part of the study" in cli("study", "report", "s.toml", "--html", "s.toml")[2]
    assert "same place" in cli("study", "report", "s.toml", "--html", "--json")[2]


def test_a_complex_field_beside_many_constants(tmp_path):
    constants, phases = {f"g{at}": 0 for at in range(30)}, np.arange(12).reshape(3, 4)
    with pytest.warns(UserWarning, match="has the same value at all"):
        surrogate = mlski.fit(lambda x: {**constants, "_u\x00": np.exp(0.1j * x[0] * phases)}, 3, 1)
    page = report(surrogate, tmp_path)
    assert {"g29", "An array of 3 × 4 entries."} <= set(page.texts) and "Indices along the series" in page.figures
    assert {r"_u\x00", "mean, imaginary part"} <= set(page.figures["Mean and spread"])


def test_refusals_are_on_the_page_and_are_not_raised(tmp_path, recwarn):
    page = report(mlski.fit(sum, 1, 2, rule="ski"), tmp_path)
    assert any("need a tensor basis" in text for text in page.texts) and "Density" in page.figures and not recwarn


@pytest.mark.filterwarnings("ignore:.*runs failed", "ignore:the study stopped")
def test_noise_failures_and_the_reason_for_stopping(tmp_path):
    random = np.random.default_rng(0)

    def model(x):
        return np.nan if x[0] > 0.95 else x[0] + random.normal(0, 0.01)

    surrogate = mlski.adapt(model, 1, max_evaluations=80, on_failure="skip")
    text = " ".join(report(surrogate, tmp_path).texts)
    assert f"deviation of about {surrogate.noise:.2g}." in text and f"{surrogate.skipped.shape[1]} skipped" in text
    assert f"{surrogate.skipped[0, 0]:.6g}" in text and "Stopped" in text


@pytest.mark.parametrize("package", ["jinja2", "matplotlib.style"])
def test_a_missing_extra_is_named_and_the_old_page_kept(tmp_path, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ImportError, match=f"needs {package}.*extra 'plot'"):
        mlski.fit(sum, 2, 2).report(path)
    assert path.read_text() == "old"


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of the time."""
    monkeypatch.setattr("mlski_plugin.reports.page._svg", lambda _: "")
    monkeypatch.setattr("mlski_plugin.reports.page._checks", lambda *_: [])


def texts(path):
    return [text for text in Page(path).texts if text]


def after(texts, text):
    """The number and the error that follow a piece of text."""
    return [float(each.removeprefix("±")) for each in " ".join(texts[texts.index(text) + 1 :][:2]).split(" ± ")[:2]]


def aim(monkeypatch, *thresholds):
    monkeypatch.setattr(Interpolant, "threshold", property(lambda _: np.array(thresholds, dtype=float)))


SOLVED = """
outputs = [{ name = "y", unit = "mm" }]
inputs.a = { distribution = "truncated_normal", mean = 3, std = 0.3, lower = 2.5 }
max_evaluations = 10
solver.command = ["sh", "-c", '''case $1 in 3.[2-9]*) echo "error: cannot mesh $PWD/a.msh" >&2; exit 3;; esac
echo y = $1''', "sh", "{{ a }}"]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it runs a solver")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_run_and_report_write_one_page_with_failed_runs_by_id(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("mlski_plugin.reports.page._sensitivity", lambda *_: [])
    Path("s.toml").write_text(SOLVED)
    assert cli("study", "run", tmp_path / "s.toml", "--retries=0")[0] == 0
    printed = cli("study", "report", "s.toml", "--html", "page.html", "--json", "r.json")[1]
    assert Path("page.html").read_bytes() == Path("s.html").read_bytes()
    found, page = json.loads(Path("r.json").read_text()), texts("page.html")
    cause = "it exited with status 3: error: cannot mesh a.msh"
    assert found["skipped"] and page.count(cause) == len(found["skipped"]) == printed.count(f"{cause}\n")
    for run in found["skipped"]:
        value = json.loads(Path(f"s.runs/{run}/inputs.json").read_text())["a"]
        assert page[page.index(f"a = {value:.6g}") - 2] == str(run)
    assert {"normal (mean 3, std 0.3), cut off below 2.5", f"{STOPS[found['stopped_by']]}."} <= set(page)
    assert not re.search(rf"max_evaluations|{re.escape(str(tmp_path))}", " ".join(page))
    assert mlski.__version__ in page[-1] and found["version"] == mlski.__version__


def told(cli):
    """A finished study of an output that is uniform from 1 to 2."""
    Path("s.toml").write_text(STUDY.replace("<b>y</b>", "y").replace("order = 2", "order = 4"))
    study = mlski.Study.from_file("s.toml")
    study.tell(points := study.ask(), points[0])


def test_quantiles_and_probabilities_that_are_asked_for_are_results(cli, no_figures):
    told(cli)
    cli("study", "report", "s.toml", "--quantile", 0.995, "--above", 1.75, "--html", "page.html")
    page = texts("page.html")
    results = page[page.index("Results") : page.index("Whether to trust them")]
    assert "99.5% quantile" in results and after(results, "P(y > 1.75)")[0] == pytest.approx(0.25, abs=1e-3)
    assert after(page[page.index("95% quantile") :], "99.5% quantile")[0] == pytest.approx(1.995, abs=1e-3)


@pytest.mark.parametrize(("threshold", "event", "side"), [(1.9, "P(y > 1.9)", "above"), (1.1, "P(y ≤ 1.1)", "at_most")])
def test_the_rarer_side_of_a_threshold_leads_every_report(cli, monkeypatch, no_figures, threshold, event, side):
    told(cli)
    aim(monkeypatch, threshold)
    printed = cli("study", "report", "s.toml", "--json", "r.json", "--html", "page.html")[1]
    key, (rarer, other) = next(iter(json.loads(Path("r.json").read_text()).items()))
    assert (key, rarer["output"], rarer[side]) == ("thresholds", "y", threshold)
    assert abs(rarer["value"] - 0.1) <= rarer["error"] < 1e-3 and rarer["value"] + other["value"] == pytest.approx(1)
    page = texts("page.html")
    assert page.index(f"{event} =") < page.index("Results") and printed.startswith(f"{event} = 0.100")
    assert mlski.Study.from_file("s.toml").surrogate()._repr_html_().partition("<p>")[2].startswith("P(y ")


@pytest.mark.filterwarnings("ignore:no run supports")
def test_a_rare_lower_side_is_searched_for(monkeypatch):
    aim(monkeypatch, np.nan, -5)
    ((rarer, _),) = Statistics(mlski.fit(lambda x: {"u": x[0], "v": x[0]}, 3, [stats.norm()])).aims
    assert rarer.output.name == "v" and abs(rarer.value - stats.norm.cdf(-5)) <= rarer.error < 1e-7


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_output_that_equals_its_threshold_is_not_above_it(monkeypatch):
    aim(monkeypatch, 1)
    ((rarer, _),) = Statistics(mlski.fit(lambda x: x[0], 3, [{0: 0.1, 1: 0.2, 2: 0.7}])).aims
    assert rarer.side == "at_most" and rarer.value == pytest.approx(0.3, abs=1e-3)


def test_dependent_inputs_get_shapley_effects_and_their_correlations(tmp_path, no_figures):
    dist = {("u", "v"): stats.multivariate_normal([5, 0], [[1, 0.6], [0.6, 1]])}
    surrogate = mlski.fit(lambda x: x["u"], 3, dist)
    surrogate.report(tmp_path / "page.html")
    page = texts(tmp_path / "page.html")
    # Owen and Prieur 2017: an input that the model ignores has ρ²/2.
    assert after(page[page.index("Shapley effect") :], "v")[0] == pytest.approx(0.18, abs=0.01)
    assert f"{6 / np.pi * np.arcsin(0.3):.2f}" in page[page.index("Rank correlations") :]
    assert "normal (mean 5, std 1)" in page and not any("Sobol" in text for text in page)
    x, y = mlski.plot_main_effect(surrogate, Figure().subplots(), input="v").lines[-1].get_data()
    assert y == pytest.approx(5 + 0.6 * x, abs=0.01) and np.ptp(x) > 4


@pytest.mark.parametrize(
    ("dist", "expected"),
    [
        (stats.norm(), {}),
        (stats.uniform(), {"excess kurtosis": -1.2}),
        (stats.gamma(4), {"skewness": 1, "excess kurtosis": 1.5}),
        (stats.lognorm(1.5), {}),  # Its tails rule both.
    ],
)
def test_skewness_and_kurtosis_are_shown_where_they_help(dist, expected):
    statistics = Statistics(mlski.fit(lambda x: x[0], 5, [dist]))
    found = {name: each.value for name, each in statistics.shape(statistics.outputs[0]).items()}
    assert found == pytest.approx(expected, abs=0.05)


def test_every_reason_for_stopping_has_words():
    assert STOPS.keys() == set(StopReason) and not any(re.search("_|rtol", text) for text in STOPS.values())
