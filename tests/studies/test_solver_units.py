"""Units and suffixes beside a solver's numbers, and results that are there but cannot be read."""

import re

import pytest

from mlski_plugin.studies.solving.reader import Reader
from mlski_plugin.studies.solving.units import Units, Unreadable

#: As gnucap prints `.op`, `.dc` and `.measure`.
OPERATING_POINT = "divider \n#           v(out)     i(R1)     \n 27.        1.0266K    1.        \n"
SWEEP = "#           v(out)    \n 0.5        513.3     \n 0.75       769.95    \n 1.         1.0266K   \n"
MEASURE = "peak= 1.02659999894609K\n"
FORMS = [
    ("y = {} {}", None),
    ("y = {} {}\r\n", None),
    ("y = {} [{}]", None),
    ("y ({1}): {0}", None),
    ("y = {} ± 0.01 {}", None),
    ("y = {} {} at t = 3", None),
    ("y = {} {}, z = 3 m", None),
    ('{{"y": {}, "unit": "{}"}}', None),
    ('{{"y": {}, "units": {{"y": "{}", "z": "m"}}}}', None),
    ("n,y [{1}]\n1,{0}", None),
    ("n  y\n(-)  ({1})\n1  {0}", None),
    ("n,y,unit\n1,{},{}", None),
    ("took {} {}", r"took (\S+)"),
    ("took {}{}", r"took ([\d.]+)"),
    ("took ({1}) {0}", r"took \S+ (\S+)"),
]


def reader(name="y", shape=(), pattern=None, units=None):
    patterns = {name: re.compile(pattern)} if pattern else {}
    return Reader({name: shape}, patterns, {} if units is None else {name: Units.read(name, units)})


@pytest.mark.parametrize(("form", "pattern"), FORMS)
def test_a_unit_may_change_only_with_its_factor(form, pattern):
    fast, slow, seen = form.format(987, "ps"), form.format(1.02, "ns"), {}
    assert reader(pattern=pattern).read(fast, seen) == {"y": 987}
    with pytest.raises(Unreadable, match=r'in ns, not in ps; under \[solver.units\], write "y" = { "ps" = 1, "ns" ='):
        reader(pattern=pattern).read(slow, seen)
    assert reader(pattern=pattern, units={"ps": 1, "ns": 1000}).read(slow, seen) == {"y": 1020}
    assert reader(pattern=pattern, units=False).read(slow, seen) == {"y": 1.02}


@pytest.mark.parametrize(
    ("first", "then"), [("N m", "N mm"), ("deg C", "deg F"), ("m/s", "m/h"), ("", "%"), ("m", "M")]
)
def test_units_that_differ(first, then):
    reader().read(f"y = 3 {first}", seen := {})
    with pytest.raises(Unreadable, match=f"in {then}, not"):
        reader().read(f"y = 3 {then}", seen)


@pytest.mark.parametrize("then", ["y = 0 ns", "y = 2 ps after 12 steps", "y (node 18) = 2 ps", "y = 2 ps."])
def test_what_is_no_change_of_unit(then):
    reader().read("y (node 17) = 3 ps after 7 steps", seen := {})
    reader().read(then, seen)
    assert seen == {"y": {"ps": 1}}


@pytest.mark.parametrize(
    ("text", "name", "shape", "right"),
    [
        (OPERATING_POINT, "v(out)", (), 1026.6),
        (SWEEP, "v(out)", (3,), [513.3, 769.95, 1026.6]),
        (MEASURE, "peak", (), 1026.59999894609),
    ],
)
def test_gnucap_s_suffix_needs_a_factor(text, name, shape, right):
    with pytest.raises(Unreadable, match=re.escape('{ "" = 1, "K" = FACTOR }')):
        reader(name, shape).read(text)
    assert reader(name, shape, units={"": 1, "K": 1000}).read(text)[name] == pytest.approx(right)


def test_a_first_column_without_a_name_must_be_aligned_as_gnucap_s_is():
    assert reader("i(R1)").read(OPERATING_POINT) == {"i(R1)": 1}
    with pytest.raises(Unreadable, match="does not fit"):
        reader().read("#   x  y\n1 2 3")


@pytest.mark.parametrize(
    ("text", "pattern"),
    [
        *((f"y = {each}", None) for each in ("1,234", "******", "1.5E", "1 2", "1\nfinal y = 2", "1\nat y=2 failed!")),
        ("987 ps", None),
        ("max y = 2", None),
        ("y = 1.02 ns", r"y = (\S+) ps"),
    ],
)
def test_a_number_that_cannot_be_read_is_no_failure_of_the_model(text, pattern):
    with pytest.raises(Unreadable):
        reader(pattern=pattern).read(text)


@pytest.mark.parametrize("pattern", [None, r"y = (\S+)"])
@pytest.mark.parametrize("text", ["", "diverged", "y = NaN", "y = failed", "y = inf ps", "y = 1\nfinal y = NaN"])
def test_a_missing_number_is_a_failure_of_the_model(text, pattern):
    with pytest.raises(ValueError, match=r"it gave|nothing") as caught:
        reader(pattern=pattern).read(text)
    assert not isinstance(caught.value, Unreadable)


@pytest.mark.parametrize("entry", [True, "ps", {}, {"ps": 0}, {"ps": "1"}, {"ps": True}, {"ps": float("nan")}])
def test_faulty_factors(entry):
    with pytest.raises(ValueError, match="needs positive factors"):
        Units.read("y", entry)
