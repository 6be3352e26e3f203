import gc

import jax
import numpy as np
import pytest

from jaxnn import operators
from jaxnn._support import buffers

SHAPE = (700, 300)


def address(array):
    return np.asarray(array).ctypes.data


def table(seed):
    return np.random.default_rng(seed).standard_normal(SHAPE)


@pytest.mark.skipif(jax.default_backend() != "cpu", reason="only a CPU holds host memory")
def test_the_memory_of_a_dropped_table_serves_the_next():
    gc.collect()  # Or an earlier test's table could be the last to be let go.
    first = address(operators.Dense(table(0)).matrix)
    second = operators.Dense(table(1)).matrix
    assert address(second) == first
    np.testing.assert_array_equal(second, table(1))


@pytest.mark.parametrize("hold", [lambda a: a, lambda a: np.asarray(a)[::2], jax.numpy.copy])
def test_a_table_that_is_still_held_is_not_overwritten(hold):
    held = hold(operators.Dense(table(0)).matrix)
    for seed in range(1, 4):
        operators.Dense(table(seed))
    np.testing.assert_array_equal(held, hold(table(0)))


def test_a_view_keeps_its_block():
    view = buffers.aligned_empty(SHAPE, np.dtype(float))[1:, 2:].T
    assert not np.shares_memory(view, buffers.aligned_empty(SHAPE, np.dtype(float)))


@pytest.mark.parametrize("at", [(0, 0), (436, 272), (-1, -1)])
@pytest.mark.parametrize("order", "CF")
def test_one_bad_entry_is_found_anywhere(at, order):
    array = np.asarray(table(0), order=order)
    assert buffers.is_finite(array)
    array[at] = np.inf
    assert not buffers.is_finite(array)
