"""Decks that go to a solver, what it prints, and the table that describes it."""

import re

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import stats

from mlski_plugin.inputs.joint import read_inputs
from mlski_plugin.models.solvers.templates import Template, require_digits
from mlski_plugin.studies.config import read_config
from mlski_plugin.studies.solving.reader import Reader, as_text
from mlski_plugin.studies.solving.table import read_solver


def read(text, shape=(), pattern=None):
    return Reader({"y": shape}, {"y": re.compile(pattern)} if pattern else {}).read(as_text(text.encode(), "it"))["y"]


@pytest.mark.parametrize(
    "text",
    [
        "*** BANNER ***\r\ny = 7 m\r\n y = -0.15D+01 m\r\nmax_y = 9\r\n",
        "x = 3 y = -1.5, z = 4",
        "y [m]: -1,5",
        "y = -.15E+01",
        "\x1b[1my\x1b[0m = -1.5",
        " -1.5e0 y\n",
        'starting\n{"y": 1}\n{\n "y": -1.5, "steps": 2}\ndone',
        "banner\nstep,y\n1,4\n2,-1.5\ndone\n",
        "step;y (m)\n2;-1,5\n",
        "# step   y\n  2  -1.5\n",
        "-1.5\n",
        *(f"{before}y = -1.5" for before in ("Result: ", "# ", "[INFO] ", "step 2 ", "x = 3 m2  ", "x=3,", "\f")),
        "* y = -1.5 *",
        "y=-1.5,z=4",
        "y = -1.5\nY = 10",
        "y: by Gauss's rule\nstep 1: y = NaN\nstep 2: y = -1.5\nfinal y = -1.50",
        "Computing y\nElapsed 12.5\ny = -1.5",
        "title " + 80 * "\0" + "\ny = -1.5\n",
        'result: {"out": {"y": -1.5}, "units": {"y": "m"}}',
        *(
            f"n y r\n1 4 -\n2 -1.5 1e-9\n{after}"
            for after in ("Elapsed: 12.5 s", "mean 2 3", "Converged in 2 steps", "\nnodes cells\n400 361", "-----")
        ),
        "x (m2)  y (W/(m K))\n3 -1.5",
        "n y\n(-) (m)\n--- ---\n1 4\nn y\n2 -1.5",
        "| n | y |\n|---|---|\n| 1 | -1.5 |",
        "case,y\nwet,-1.5",
    ],
)
def test_a_number(text):
    assert read(text) == -1.5


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"y = 1\ny = {last}"
            for last in ("NaN", "******", "-Infinity", "", "1.5E", "1,234", "1 234.5", "1.5 E-03", "1 / 3")
        ),
        '{"y": 1}\n{"y": nan}',
        '{"y": null}',
        "t,y\n1,2\n2,NaN",
        "t,y\n1,2\n2",
        "version\n3\n",
        "",
    ],
)
def test_what_is_no_number_is_a_failure(text):
    with pytest.raises(ValueError, match=r"it gave|does not fit"):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        *(f"y = 1\n{each}" for each in ("final y = 2", "Check: allowed y = 2", "[INFO] y = 2", "y = 2 mm", "n y\n5 2")),
        "y = 1\nfinal y = NaN",
        "y (final) = 1\ny (limit) = 2",
        '{"y": 1}\ny = 2',
        '{\n "final": {\n  "y": 1\n },\n "limit": {\n  "y": 2\n }\n}',
        '[{"of": "final", "y": 1}, {"of": "limit", "y": 2}]',
        "final:\n  y: 1\nlimit:\n  y: 2",
        *(f"n y\n5 1\n{each}" for each in ("CPU 2", "\nnodes cells\n6 2", "Warning: slow\n6 2", "---\n6 2")),
        "case,y\nwet,1\ndry,2",
        "n,note,y\n5,,1\n6,note: slow,2",
    ],
)
def test_rival_results_are_both_named(text):
    with pytest.raises(ValueError, match=r"two results for y, on line .*1'\) and line .*[2Nm]'\).*solver.patterns"):
        read(text)


@pytest.mark.parametrize(
    "text", ["", "max y = 2", "Check: allowed y = 2", "Y = 2", "x/y = 2", "Finding y\nn r\n1 2", "y,y\n1,2"]
)
def test_no_result_points_to_patterns(text):
    with pytest.raises(ValueError, match=r"no (clear )?result for y.*solver.patterns"):
        read(text)


def test_outputs_with_like_names_and_in_different_forms():
    reader = Reader(dict.fromkeys(["stress", "max stress", "T", "k (SI)"], ()), {})
    found = reader.read('STRESS = 1\nmax stress = 2\n{"T": 3}\nt = 9\nn,k (SI)\n1,4')
    assert list(found.values()) == [1, 2, 3, 4]


@pytest.mark.parametrize(
    "text",
    [
        "t y\n0 1\n1 -2\n2 3\nmean 0.7\nCPU 9",
        "y = 1.0-2.0 3",
        "y = [1, -2, 3]",
        "y=1\ny=-2\ny=3",
        '{"y": [1, -2, 3]}',
        "t,y\n0,1\n1,-2\n2,3",
        "1,-2,3",
    ],
)
def test_a_series(text):
    assert read(text, (3,)) == [1, -2, 3]
    with pytest.raises(ValueError, match="it gave"):
        read(text, (4,))


def ngspice_pages(*pages):
    """The layout of ngspice's `.print`."""
    header = f"Index   time            v(out)          \n{80 * '-'}\n"
    rows = ("".join(f"{at}\t{2e-11 * at:e}\t{at / 4:e}\t\n" for at in page) for page in pages)
    return f"{80 * '-'}\n{header}" + f"\f\n{header}".join(rows) + "\n\nTotal analysis time (seconds) = 0.002\n"


@pytest.mark.parametrize("pages", [[range(55), range(55, 113), range(113, 171), range(171, 200)], [range(199), [199]]])
def test_a_column_goes_on_over_pages(pages):
    text = ngspice_pages(*pages)
    assert Reader({"v(out)": (200,)}, {}).read(text) == {"v(out)": [at / 4 for at in range(200)]}
    with pytest.raises(ValueError, match="200 values"):
        Reader({"v(out)": (29,)}, {}).read(text)


def test_a_table_that_starts_again_replaces_the_one_before():
    assert read("t y\n0 7\n1 8\nt y\n0 1\n1 2", (2,)) == [1, 2]


def test_patterns():
    text = "tip 1.0-103\ntip -2.5E-03\n"
    assert read(text, (), r"tip (\S+)") == -2.5e-3
    assert read(text, (2,), r"tip (\S+)") == [1e-103, -2.5e-3]
    for pattern in (r"tip ([-\d.]+)", r"tip \D*(\S+)"):
        with pytest.raises(ValueError, match="of a longer number"):
            read(text, (), pattern)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "shift_jis"])
def test_a_deck_keeps_its_encoding_and_line_ends(encoding):
    deck = "! 20 °C\r\nA {}\rB {}\nN {}\r\n"
    template = Template(deck.format("{{ a }}", "{{a:10.2e}}", "{{ n:d }}").encode(encoding), "deck", ["a", "n"])
    filled = deck.format("0.30000000000000004", "  3.00e-01", "4")
    assert template.fill_bytes({"a": 0.1 + 0.2, "n": 4.0}) == filled.encode(encoding)


@given(st.floats(-1e300, 1e300) | st.floats(-1e-3, 1e-3))
@example(7.850000000000001e-09)
@example(-1.2345678901234567e-100)
@example(-0.00012345678901234567)
@example(1e-5)
def test_a_number_without_a_format_fits_twenty_columns(value):
    text = Template("{{ a }}", "deck", ["a"]).fill({"a": value})
    assert len(text) <= 20 and re.fullmatch(r"-?\d+\.\d+(e[-+]\d+)?", text)  # A float even to YAML 1.1.
    assert float(text) == pytest.approx(value, rel=5e-13 * (len(repr(value)) > 20), abs=0)


@pytest.mark.parametrize(("form", "text"), [("10.3F", "     1.500"), ("#.5g", "1.5000"), ("+08.2f", "+0001.50")])
def test_a_format(form, text):
    assert Template(f"{{{{ a:{form} }}}}", "deck", ["a"]).fill({"a": 1.5}) == text


@pytest.mark.parametrize(
    ("dist", "coarse", "fine"),
    [
        ((1e-7, 2e-7), "12.6f", "12.3e"),
        ((0.9, 1.1), ".2f", ".3f"),
        ((1e6, 1e6 + 1), "g", ".10g"),
        ((1, 9), "d", ".2f"),
        (stats.lognorm(3), ".0e", ".3e"),
        (1e-7, ".6f", ".7f"),
        ({0.001: 0.5, 0.002: 0.5}, ".2f", ".3f"),
        (["steel1", "steel2"], ".5s", "8s"),
    ],
)
def test_a_format_must_resolve_its_input(dist, coarse, fine):
    inputs = read_inputs({"a": dist, "b": (0, 1)})
    require_digits([Template(f"{{{{ a:{fine} }}}}", "deck", ["a"])], inputs)
    with pytest.raises(ValueError, match=r"deck, line 2: .* does not suit a"):
        require_digits([Template(f"{{{{ a }}}}\n{{{{ a:{coarse} }}}}", "deck", ["a"])], inputs)


def test_a_value_must_fit_its_field():
    with pytest.raises(ValueError, match="wider than 4"):
        Template("{{ a:4.2f }}", "deck", ["a"]).fill({"a": 12.5})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ('command = ["echo", "{{ b }}"]', "names no input"),
        ('command = ["echo", "{{ a }"]', "must end with"),
        ('command = ["echo", "{{ a:F10.3 }}"]', "is no format"),
        ('command = ["echo", "{{ a:%10.3f }}"]', "is no format"),
        ('command = ["echo", "{{ a:.1f }}"]', "does not suit a"),
        ('command = ["echo"]', "never gets a"),
        ('command = "echo {{ a }}"', "must be a list"),
        ('command = ["sh", "-ec", "echo {{ a }}"]', "a shell would"),
        ('command = ["./beam", "{{ a }}"]', "list it under copy"),
        ('command = ["echo", "{{ a }}"]\ncopy = ["."]', "own folders"),
        ('command = ["echo", "{{ a }}"]\nresults = "../out"', "inside the run's folder"),
        ('command = ["echo", "{{ a }}"]\npatterns.value = "v"', "one group"),
        ('command = ["echo", "{{ a }}"]\nunits.y.ps = 1', "'y' is no output"),
        ('command = ["echo", "{{ a }}"]\ntimeout = 0', "positive"),
        ('python = "none.py:f"', "existing file"),
        ("timeout = 1", "just one of"),
    ],
)
def test_a_faulty_table(tmp_path, table, message):
    path = tmp_path / "s.toml"
    path.write_text(f'inputs.a = {{ distribution = "uniform", lower = 0, upper = 1 }}\n[solver]\n{table}')
    with pytest.raises(ValueError, match=message):
        read_solver(read_config(path), path)
