"""The package's docstring leads from the paper to files and tests, which have to exist."""

import re
from pathlib import Path

from mlski_plugin.methods import multilevel

NAMED = re.findall(r"(?<!`)`([\w./]+)`(?!`)", multilevel.__doc__)


def test_the_tests_that_it_names_exist():
    source = "".join(each.read_text(encoding="utf-8") for each in Path(__file__).parent.glob("*.py"))
    tests = {name for name in NAMED if name.startswith("test_")}
    assert tests and tests <= set(re.findall(r"^def (\w+)", source, re.MULTILINE))


def test_the_files_that_it_names_exist_and_none_at_the_top_is_left_out():
    folder = Path(multilevel.__file__).parent
    files = {folder / name for name in NAMED if name.endswith(("/", ".py"))}
    assert [each for each in files if not each.exists()] == []
    assert {each for each in folder.iterdir() if not each.name.startswith(("_", "."))} <= files
