import base64
import sys
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import mlski_plugin as mlski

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
        if tag == "img":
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
    assert list(page.figures) == ["Density", "Which inputs matter", "Main effects", "Convergence", "Cross-validation"]
    assert {"mean of <b>y</b>", "$a_1$"} <= set(page.figures["Main effects"])
    assert "part of the study" in cli("study", "report", "s.toml", "--html", "s.toml")[2]
    assert "same place" in cli("study", "report", "s.toml", "--html", "--json")[2]


def test_a_complex_field_beside_many_constants(tmp_path):
    constants, phases = {f"g{at}": 0 for at in range(30)}, np.arange(12).reshape(3, 4)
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
    assert f"{surrogate.skipped[0, 0]:.10g}" in text and "Stopped" in text


@pytest.mark.parametrize("package", ["jinja2", "matplotlib.style"])
def test_a_missing_extra_is_named_and_the_old_page_kept(tmp_path, monkeypatch, package):
    monkeypatch.setitem(sys.modules, package, None)
    (path := tmp_path / "report.html").write_text("old")
    with pytest.raises(ImportError, match=f"needs {package}.*extra 'plot'"):
        mlski.fit(sum, 2, 2).report(path)
    assert path.read_text() == "old"
