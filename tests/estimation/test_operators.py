import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from conebin.estimation import cube_operator as cube_module
from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.hessian import updated_hessian
from conebin.estimation.operator import DenseOperator, JoinedOperator, as_operator, with_columns
from conebin.estimation.problem import Problem, joint_problem
from conebin.estimation.quadratic import minimise
from conebin.support.errors import InputError
from estimation.problems import Bare, assert_acts_like, blurring_cube, two_point_problem


@given(st.integers(1, 13), st.integers(1, 35), st.integers(0, 3))
def test_products_match_float64_numpy_for_any_shape(bins, columns, extra):
    matrix = np.random.default_rng(bins).random((bins, columns + extra), np.float32)
    operator = with_columns(DenseOperator(matrix[:, :columns]), matrix[:, columns:])
    assert_acts_like(operator, matrix)


@given(st.integers(1, 13), st.integers(1, 35))
def test_forward_and_adjoint_give_all_the_rest(bins, columns):
    matrix = np.random.default_rng(bins).random((bins, columns))
    assert_acts_like(as_operator(Bare(matrix)), matrix)
    assert_acts_like(
        JoinedOperator(Bare(matrix), Bare(2 * matrix)), np.hstack([matrix, 2 * matrix])
    )


@given(st.lists(st.tuples(st.integers(1, 9), st.integers(0, 2)), min_size=1, max_size=3))
def test_a_joint_operator_weights_the_sky_and_keeps_backgrounds_apart(sizes):
    from scipy.linalg import block_diag

    rng = np.random.default_rng(len(sizes))
    matrices = [rng.random((bins, 6 + extra), np.float32) for bins, extra in sizes]
    seen = rng.random((len(sizes), 6)) * (np.arange(6) > 0)
    problems = [
        Problem(make(matrix), np.ones(len(matrix)), matrix.shape[1] - 6)
        for make, matrix in zip((DenseOperator, DenseOperator, Bare), matrices, strict=False)
    ]
    shares = seen / seen.sum(axis=0).clip(1e-9)
    sky = np.vstack([matrix[:, :6] * own for matrix, own in zip(matrices, shares, strict=True)])
    expected = np.hstack([sky, block_diag(*(matrix[:, 6:] for matrix in matrices))])
    assert_acts_like(joint_problem(problems, seen).operator, expected)


def test_threads_do_not_change_a_single_bit(monkeypatch):
    matrix = np.random.default_rng(0).random((4001, 1003), np.float32)
    operator, arguments = DenseOperator(matrix), (np.ones(1003), np.ones(4001))
    assert_acts_like(operator, matrix)
    results = []
    for threads in (1, 3):
        monkeypatch.setattr(
            "conebin.support.parallel.thread_count", lambda threads=threads: threads
        )
        results.append(operator.expectation(*arguments)[1])
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("engine", ["memory", "dask"])
@pytest.mark.parametrize("lazy", [False, True])
def test_the_cube_is_floored_except_in_pixels_without_a_response(engine, lazy, monkeypatch):
    import dask.array as da

    monkeypatch.setattr("conebin.estimation.blocks.BLOCK_BYTES", 1000)
    cube, occupied = blurring_cube(), np.arange(0, 300, 7)
    cube[5] = 0
    cube[6, occupied] = 0
    expected = np.maximum(cube[:, occupied], 1e-10).T
    expected[:, 5] = 0
    source = da.from_array(cube, (2, 100)) if lazy else cube
    assert_acts_like(cube_operator(source, occupied, engine=engine), expected)


def test_auto_moves_to_dask_when_memory_is_short(monkeypatch):
    cube, occupied = blurring_cube(), np.arange(300)
    assert cube_operator(cube, occupied).in_memory
    monkeypatch.setattr(cube_module, "available_memory", lambda: cube.nbytes)
    assert not cube_operator(cube, occupied).in_memory


def test_a_cube_too_large_for_memory_is_refused_with_the_remedy():
    huge = np.broadcast_to(np.float32(1), (10**9, 10**5))
    with pytest.raises(InputError, match=r"400 TB.*--engine dask"):
        cube_operator(huge, np.arange(10**5), engine="memory")


def test_vectors_of_the_wrong_length_never_reach_a_kernel():
    with pytest.raises(ValueError, match="for a matrix"):
        DenseOperator(np.ones((3, 4))).forward(np.ones(3))


@pytest.mark.parametrize("counts", [[0, 0], [1, np.nan], [1, -1], [1, np.inf]])
def test_unusable_counts_are_refused(counts):
    with pytest.raises(InputError):
        Problem(DenseOperator(np.eye(2)), np.array(counts))


def test_an_updated_hessian_equals_a_fresh_one():
    problem = two_point_problem()
    rng = np.random.default_rng(0)
    weights = 1 + rng.random(problem.counts.size)
    old = updated_hessian(problem.operator, None, np.arange(30), weights, np.float64)
    weights = weights * rng.choice([0.5, 1, 3], weights.size, p=[0.1, 0.8, 0.1])
    chosen = np.arange(4, 33)
    new = updated_hessian(problem.operator, old, chosen, weights, np.float64)
    matrix = problem.operator.columns(chosen).astype(np.float64)
    np.testing.assert_allclose(new.matrix, matrix.T @ (weights[:, None] * matrix), atol=1e-14)


@given(st.integers(1, 40), st.integers(0, 1000))
def test_the_quadratic_solver_agrees_with_scipys_nnls(size, seed):
    from scipy.optimize import nnls

    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(size + 5, size)), rng.normal(size=size + 5)
    design /= np.linalg.norm(design, axis=0)
    start = rng.random(size) * (rng.random(size) < 0.5)
    x = minimise(design.T @ design, design.T @ data, start, np.full(size, 1e-13))
    np.testing.assert_allclose(x, nnls(design, data)[0], atol=1e-9)
