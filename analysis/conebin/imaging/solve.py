"""One method's estimate of one projection."""

import logging
import math
import time
from dataclasses import replace

import numpy as np

from conebin.estimation import quadratic
from conebin.estimation.estimate import Estimate, History
from conebin.estimation.methods import estimate
from conebin.estimation.on_workers import on_workers
from conebin.estimation.operator import DenseOperator, Operator
from conebin.estimation.packed import PackedOperator
from conebin.imaging.settings import BACK_PROJECTION, Settings
from conebin.responses.projection import Projection
from conebin.support.arrays import Vector
from conebin.support.errors import warn

logger = logging.getLogger(__name__)

_EDGE_SHARE = 0.4
_FEWEST_DISTRIBUTED_CELLS = 30_000_000
"""A pass over fewer takes less time than the messages about it."""


def solve(projection: Projection, method: str, settings: Settings) -> Estimate:
    """Each column's share of the counts by `method`. Its `seconds` include the preparation."""
    if method == BACK_PROJECTION:
        return _back_projection(projection)
    _load_solver(projection.problem.operator)
    result = estimate(
        projection.problem,
        method,
        beta=settings.beta,
        tolerance=settings.tolerance,
        iterations=settings.iterations,
        neighbours=projection.domain.neighbours() if method == "smooth" else None,
        seed=settings.seed,
        resumable=True,
    )
    gap = result.optimality_gap
    short = f", at most {gap:.2g} nats short of the optimum" if math.isfinite(gap) else ""
    if settings.iterations and result.iterations >= settings.iterations and not result.converged:
        logger.info("%s stopped at --iterations %d%s.", method, settings.iterations, short)
    elif not result.converged:
        warn(
            f"{method} stopped unconverged after {result.iterations:,} iterations{short}. "
            "A larger --tolerance accepts that."
        )
    return replace(result, seconds=result.seconds + projection.seconds)


def distributed(projection: Projection, engine: str) -> Projection:
    """With its rows on the open cluster, if there is one. `auto` keeps a small problem here."""
    problem = projection.problem
    is_small = math.prod(problem.operator.shape) < _FEWEST_DISTRIBUTED_CELLS
    # A cube of probabilities has chosen its own place, by the same option.
    if engine == "memory" or (engine == "auto" and (is_small or problem.normalised)):
        return projection
    if (placed := on_workers(problem)) is problem:
        if engine == "dask" and problem.operator.in_memory:
            logger.info("No cluster is open, so the solve uses threads. --scheduler gives one.")
        return projection
    logger.info("The events are spread over Dask's workers. --engine memory keeps them here.")
    return replace(projection, problem=placed)


def warn_if_on_edge(projection: Projection, share: Vector) -> None:
    """Warn if a fit has piled up on the edge of the grid, where emission from beyond it must go."""
    grid, total = projection.grid, projection.problem.total
    counts = total * share[: projection.domain.size].reshape(-1, grid.pixels).sum(axis=0)
    edge = grid.border()
    if projection.sensitivity is not None:
        unseen = projection.sensitivity.reshape(-1, grid.pixels).sum(axis=0) <= 0
        pairs = grid.neighbours()
        edge = np.union1d(edge, pairs[:, unseen[pairs].any(axis=0)])
    if (on_edge := counts[edge].sum()) > max(_EDGE_SHARE * counts.sum(), 5 * math.sqrt(total)):
        warn(
            f"{on_edge / counts.sum():.0%} of the image lies on the edge of the field, so "
            f"emission probably comes from outside it. {projection.wider}"
        )


def load_kernels() -> None:
    """Compile or load all that the estimators need for a matrix or for a cube."""
    toy = np.ones((1, 1), np.float32)
    _load_solver(DenseOperator(toy))
    _load_solver(PackedOperator(toy, np.arange(1)))


def _load_solver(operator: Operator) -> None:
    """Use one row of it, so that loading compiled code stays out of the method's time."""
    one = np.ones(1)
    quadratic.minimise(np.eye(1), one, one, one)
    if operator.in_memory and (row := operator.rows(slice(1))):
        row.adjoint(one)
        row.columns(np.arange(1))


def _back_projection(projection: Projection) -> Estimate:
    started = time.perf_counter()
    counts = np.pad(projection.back_projection(), (0, len(projection.backgrounds)))
    return Estimate(
        share=counts / projection.problem.total,
        iterations=1,
        converged=True,
        log_likelihood=math.nan,
        optimality_gap=math.nan,
        history=History(*np.empty((4, 0))),
        seconds=time.perf_counter() - started,
    )
