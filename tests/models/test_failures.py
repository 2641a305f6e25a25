import numpy as np
import pytest

import mlski_plugin as mlski
from mlski_plugin.models.runner import Runner

FILLS = [3.4028235e38, 3.40282347e38, 3.40282e38, 3.403e38, 3.402e38, 3.4e38, np.finfo(np.float32).max]
FILLS += [9.96921e36, 9.969209968386869e36, 9.969e36, 9.97e36, np.float32(9.96921e36), np.float32(9.97e36)]


@pytest.mark.parametrize("factor", [1, -1, 1j])
@pytest.mark.parametrize("fill", FILLS)
def test_a_fill_value_is_a_failure(fill, factor):
    with pytest.raises(mlski.ModelError, match="missing value") as caught:
        mlski.fit(lambda x: np.where(x[0] == 0, factor * float(fill), 1), 1, 1, vectorized=True)
    assert np.array_equal(caught.value.values, [1, np.nan, 1], equal_nan=True)
    study = mlski.Study(1, order=0)
    study.tell(study.ask(), [[1, factor * float(fill)]])
    assert "missing value" in study.failures[0].cause


@pytest.mark.parametrize("value", [1e37, 3e38, 3.41e38, 3.40281e38, 2.0**128, 9.9e36, 1e149])
def test_other_large_values_are_results(value):
    assert mlski.integrate(lambda x: value, 0, 1).value == value


def test_a_result_of_another_shape_is_kept_with_its_failure():
    ((_, values, (failure,)),) = Runner(lambda x: [1, 2], False, None, shape=()).outcomes(np.zeros((1, 1)))
    assert values is None and failure.value.tolist() == [1, 2] and failure.certain
