"""Programs against their formulas: compiled for this processor and for the oldest of its family, and in NumPy."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlski_plugin.jit import program
from mlski_plugin.jit.codegen import LANES, compile_loop
from mlski_plugin.jit.program import ONE, Memory, Program, gaussians, matrix_product, multiply_add


@pytest.fixture(scope="module", params=[False, True, None], ids=["native", "portable", "numpy"], autouse=True)
def processor(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            program,
            "compiled_loop",
            cache(lambda *lanes: None if request.param is None else compile_loop(request.param, *lanes)),
        )
        yield


@given(st.integers(1, 20), st.integers(1, 1200), st.integers(1, 3), st.integers(0, 2**16))
def test_products(height, length, strips, seed):
    random = np.random.default_rng(seed)
    matrix, inputs = random.normal(size=(height, length)), random.normal(size=(length, strips * LANES))
    factor, addend = random.integers(length, size=(2, height))
    memory = Memory(length)
    first, second = memory.new(height), memory.new(height)
    steps = matrix_product(first, memory.inputs[addend], matrix, memory.inputs, memory.inputs[factor])
    steps += multiply_add(second, ONE, first, first)
    expected = 1 + (inputs[addend] + matrix @ inputs * inputs[factor]) ** 2
    np.testing.assert_allclose(Program(memory, steps, second)(inputs), expected, rtol=1e-11)


@given(st.integers(1, 12), st.booleans(), st.booleans(), st.integers(0, 2**16))
def test_rows_are_taken_in_order(count, in_place, chained, seed):
    random, memory = np.random.default_rng(seed), Memory(8)
    inputs = random.uniform(-0.5, 0.5, size=(8, LANES))
    target, addend = random.integers(1, 5, size=(2, count))
    addend, (a, b) = target if in_place else addend, random.integers(1 if chained else 5, 9, size=(2, count))
    expected = np.vstack([np.ones(LANES), inputs])
    for row in range(count):
        expected[target[row]] = expected[addend[row]] + expected[a[row]] * expected[b[row]]
    found = Program(memory, multiply_add(target, addend, a, b), memory.inputs)(inputs)
    np.testing.assert_allclose(found, expected[1:], rtol=1e-12, atol=1e-14)


def test_gaussians_are_good_to_the_last_bits():
    x = np.append(np.random.default_rng(0).uniform(-20, 20, 1000 * LANES - 2), [0, 1e300])
    memory, shifts = Memory(1), np.array([0.0, -3, 5])
    rows = memory.new(3)
    found = Program(memory, gaussians(rows, 1, 0.5, shifts, -0.2025), rows)(x[None])
    expected = np.exp(np.maximum(-0.2025 * (0.5 * x.clip(max=1e9) + shifts[:, None]) ** 2, -60))
    np.testing.assert_allclose(found, expected, rtol=7e-16)


@pytest.mark.parametrize("shape", [(2, LANES), (1, LANES + 1), (1, 0)])
def test_a_program_refuses_arrays_that_it_would_overrun(shape):
    memory = Memory(1)
    rows = memory.new(1)
    with pytest.raises(ValueError, match="cannot map"):
        Program(memory, memory.clear(rows), rows)(np.ones(shape))
