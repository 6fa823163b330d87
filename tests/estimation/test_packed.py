import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin.estimation.methods import estimate
from conebin.estimation.operator import with_columns
from conebin.estimation.packed import PackedOperator
from conebin.estimation.problem import Problem
from conebin.support.errors import InputError
from estimation.problems import assert_acts_like


def sparse_cube(columns, bins, used, seed=0):
    rng = np.random.default_rng(seed)
    return (rng.random((columns, bins)) ** 20 * (rng.random((columns, bins)) < used)).astype("f4")


def floored(cube, occupied):
    return (np.maximum(cube[:, occupied], np.float32(1e-10)) * cube.any(axis=1)[:, None]).T


@given(st.integers(1, 12), st.integers(1, 70), st.sampled_from([0.02, 0.3, 1]), st.integers(0, 99))
def test_a_packed_cube_acts_like_its_floored_matrix(columns, bins, used, seed):
    cube = sparse_cube(columns, bins + 9, used, seed)
    occupied = np.random.default_rng(seed).permutation(bins + 9)[:bins]
    operator, matrix = PackedOperator(cube, occupied), floored(cube, occupied)
    assert_acts_like(operator, matrix)
    assert_acts_like(with_columns(operator, matrix[:, :1]), np.hstack([matrix, matrix[:, :1]]))
    twice = np.array([0, -1, 0])
    np.testing.assert_array_equal(operator.columns(twice, twice), matrix[twice][:, twice])


@pytest.mark.parametrize("bins", [6003, 1_100_001])
def test_pieces_with_many_rows_join_into_the_whole(bins):
    cube, occupied = sparse_cube(3, bins, 0.05), np.arange(bins)
    pieces = (PackedOperator(part, occupied) for part in (cube[:2], cube[2:]))
    operator, matrix = PackedOperator.side_by_side(pieces), floored(cube, occupied)
    np.testing.assert_array_equal(operator.columns(np.arange(3)), matrix)
    model, gradient = operator.expectation(np.ones(3), np.ones(bins))
    np.testing.assert_allclose(model, matrix.sum(axis=1, dtype=float), rtol=1e-12)
    np.testing.assert_allclose(gradient, 1 / model @ matrix, rtol=1e-9)
    assert operator.nbytes < matrix.nbytes / 4


def test_threads_do_not_change_a_single_bit(monkeypatch):
    cube, results = sparse_cube(300, 6001, 0.2), []
    for threads in (1, 3):
        monkeypatch.setattr("conebin.support.parallel.thread_count", lambda count=threads: count)
        operator = PackedOperator(cube, np.arange(6001))
        results.append(operator.expectation(np.ones(300), np.ones(6001))[1])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_one_spoilt_cell_among_empty_ones_is_reported(value):
    cube = np.eye(3, 20, dtype=np.float32)
    cube[1, 13] = value
    with pytest.raises(InputError, match="NaN, infinite"):
        estimate(Problem(PackedOperator(cube, np.arange(20)), np.ones(20)), "mle")
