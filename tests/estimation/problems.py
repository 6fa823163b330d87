"""Small problems whose answers can be checked without conebin."""

import numpy as np

from conebin.estimation.cube_operator import cube_operator
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Problem


def blurring_cube(pixels=40, bins=300, width=0.04, seed=0):
    """A (pixels, bins) response along one dimension: a peak with tails, and counting noise."""
    offset = np.linspace(0, 1, bins) - np.linspace(0.1, 0.9, pixels)[:, None]
    cube = np.random.default_rng(seed).poisson(100 / (1 + (offset / width) ** 2) ** 1.5)
    return (cube / cube.sum(axis=1, keepdims=True)).astype(np.float32)


def observe(cube, sky, events, seed=0):
    """Counts in every bin."""
    model = np.asarray(sky, float) @ cube
    return np.random.default_rng(seed).multinomial(events, model / model.sum()).astype(float)


def two_points(pixels):
    sky = np.zeros(pixels)
    sky[[pixels // 4, 2 * pixels // 3]] = 2, 1
    return sky


def cube_problem(cube, counts, engine="memory"):
    occupied = np.flatnonzero(counts)
    return Problem(cube_operator(cube, occupied, engine=engine), counts[occupied])


def two_point_problem(events=3000, pixels=40, seed=0):
    cube = blurring_cube(pixels, seed=seed)
    return cube_problem(cube, observe(cube, two_points(pixels), events, seed))


def ratio_problem(events=400, pixels=60, seed=0):
    """Likelihood ratios, one row an event: smooth, nearly equal columns and a constant one."""
    rng = np.random.default_rng(seed)
    seen = np.where(rng.random(events) < 0.7, rng.normal(0.3, 0.05, events), rng.random(events))
    offset = (seen[:, None] - np.linspace(0, 1, pixels)) / 0.05
    ratios = np.exp(-(offset**2) / 2) / (0.05 * np.sqrt(2 * np.pi))
    operator = DenseOperator(np.column_stack([ratios, np.ones(events)]))
    return Problem(operator, np.ones(events), background=1, normalised=False)


class Bare:
    """The least that an operator can be. Its entries are no float32 values."""

    def __init__(self, matrix):
        self.shape = matrix.shape
        self.forward, self.adjoint = matrix.dot, matrix.T.dot


def assert_acts_like(operator, matrix):
    """The test that every operator must pass: adjointness, and each speed-up against NumPy."""
    rng = np.random.default_rng(0)
    matrix = matrix.astype(np.float64)
    bins, columns = matrix.shape
    x, w, offset = rng.random(columns), rng.random(bins), rng.random(bins)
    q = matrix @ x
    assert operator.shape == matrix.shape
    np.testing.assert_allclose(w @ operator.forward(x), x @ operator.adjoint(w), rtol=1e-12)
    got = [operator.forward(x), operator.adjoint(w), *operator.expectation(x, w, offset)]
    got += operator.curvature(x, w)
    expected = [q, w @ matrix, q + offset, (w / (q + offset)) @ matrix, q, (w * q) @ matrix]
    for a, b in zip(got, expected, strict=True):
        np.testing.assert_allclose(a, b, rtol=1e-12)
    chosen, rows = rng.permutation(columns)[: columns // 2 + 1], rng.permutation(bins)[:3]
    rounding = 0 if operator.exact_columns else 1e-7
    np.testing.assert_allclose(operator.columns(chosen), matrix[:, chosen], rtol=rounding)
    np.testing.assert_allclose(operator.columns(chosen, rows), matrix[rows][:, chosen], rounding)
    state = operator.e_step(x + 1, w)
    np.testing.assert_allclose(state.model, matrix @ (x + 1), rtol=1e-12, atol=1e-99)
    np.testing.assert_allclose(state.gradient, (w / state.model) @ matrix, rtol=1e-12)
    np.testing.assert_allclose(state.log_model, w @ np.log(state.model), rtol=1e-10)
    for some in (slice(bins // 2, None), slice(0, None, 3)):
        if part := operator.rows(some):
            np.testing.assert_allclose(part.forward(x), q[some], rtol=1e-12)
    chosen.sort()
    for part in (operator.restrict(chosen), operator.narrowed(chosen)):
        np.testing.assert_allclose(part.forward(x[chosen]), matrix[:, chosen] @ x[chosen], 1e-12)
        np.testing.assert_allclose(part.adjoint(w), w @ matrix[:, chosen], rtol=1e-12)


def as_matrix(problem):
    return problem.operator.columns(np.arange(problem.operator.shape[1])).astype(np.float64)


def certificate(problem, share):
    """N log max g in plain float64 NumPy."""
    matrix, counts = as_matrix(problem), problem.counts
    return counts.sum() * np.log((matrix.T @ (counts / (matrix @ share))).max() / counts.sum())


def box_neighbours(shape, columns):
    """The (2, pairs) columns that share a side, in images of `shape` that follow one another."""
    images = np.arange(columns).reshape(-1, *shape)
    along = [np.moveaxis(images, axis, 0) for axis in range(1, images.ndim)]
    return np.hstack([np.stack([rows[:-1].ravel(), rows[1:].ravel()]) for rows in along])
