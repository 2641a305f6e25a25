import pytest

import mlski_plugin as mlski

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PROBLEM = {"num_vars": 2, "bounds": [[0, 1], [0, 2]]}


@pytest.mark.parametrize(
    "key, value, meant",
    [
        ("distributions", ["normal", "normal"], "dists"),
        ("Dists", ["norm", "norm"], "dists"),
        ("pdf", ["norm", "unif"], "dists"),
        ("name", ["a", "b"], "names"),
        ("group", ["a", "a"], "groups"),
    ],
)
def test_a_near_miss_is_named(key, value, meant):
    with pytest.warns(UserWarning, match=f"key '{key}' is ignored.*is '{meant}' meant"):
        mlski.quadrature(0, PROBLEM | {key: value})


def test_other_keys_pass():
    others = {"sample_scaled": True, "units": ["m", "s"], "dists": ["norm", "unif"], "distributions": "see the paper"}
    assert mlski.quadrature(0, PROBLEM | others)[0].ravel().tolist() == [0, 1]
