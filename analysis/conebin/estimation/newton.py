"""One Newton step for the likelihood, on a few columns held in memory."""

import numpy as np

from conebin.arrays import Matrix, Vector
from conebin.estimation import quadratic
from conebin.estimation.line_search import best_length
from conebin.estimation.operator import row_parts
from conebin.estimation.problem import Fit, Problem
from conebin.parallel import thread_map

GRAM_PARTS = 4
ROWS_PER_PRODUCT = 2048


def gram(matrix: Matrix, weights: Vector, precision: type = np.float64) -> Matrix:
    """Pᵀ diag(w) P."""
    roots = np.sqrt(weights).astype(precision)[:, None]

    def of_part(rows: slice) -> Matrix:
        total = np.zeros((matrix.shape[1],) * 2)
        for first in range(rows.start, rows.stop, ROWS_PER_PRODUCT):
            block = slice(first, min(first + ROWS_PER_PRODUCT, rows.stop))
            scaled = matrix[block] * roots[block]
            total += scaled.T @ scaled
        return total

    return sum(thread_map(of_part, row_parts(*matrix.shape)))


def newton_step(problem: Problem, fit: Fit, slack: float) -> Fit:
    """Maximise the quadratic model of Σ f log Px − Σ x over x ≥ 0, then search along the way."""
    hessian = gram(problem.operator.matrix, problem.frequency / fit.model**2)
    scale = np.sqrt(np.maximum(hessian.diagonal(), 1e-30))
    hessian /= scale
    hessian /= scale[:, None]
    start = fit.share * scale
    ridge = 1e-11
    while True:
        np.fill_diagonal(hessian, 1 + ridge)
        linear = (fit.gradient - 1) / scale + hessian @ start
        try:
            target = quadratic.minimise(hessian, linear, start, slack / scale) / scale
            break
        except np.linalg.LinAlgError:
            ridge *= 100
    direction = target - fit.share
    relative = problem.operator.forward(direction) / fit.model
    length = best_length(problem.frequency, relative, direction.sum(), 1.0)
    share = fit.share + length * direction
    return problem.fit(share / share.sum())
