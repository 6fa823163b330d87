"""Run an estimator by name, with its history, progress and checkpoints."""

import math
import time
from collections.abc import Iterator
from itertools import islice
from os import PathLike

import numpy as np

from conebin.errors import InputError, one_of
from conebin.estimation.accelerated_em import accelerated_em
from conebin.estimation.blas import one_blas_thread
from conebin.estimation.em import em
from conebin.estimation.estimate import Estimate, History
from conebin.estimation.map import map_steps
from conebin.estimation.mle import mle
from conebin.estimation.problem import Problem
from conebin.estimation.step import Memory, Step
from conebin.progress import track

METHODS = ("mle", "map", "em", "accelerated-em")

MAX_ITERATIONS = 50_000
MAX_BETA = 1e9


def estimate(
    problem: Problem,
    method: str,
    *,
    beta: float = 0.0,
    tolerance: float | None = None,
    shape: tuple[int, ...] | None = None,
    seed: int = 0,
    checkpoint: str | PathLike[str] | None = None,
) -> Estimate:
    """Solve `problem` by `method`."""
    method = one_of(method, METHODS, "method")
    check_settings(beta, tolerance)
    started = time.perf_counter()
    rows = []
    with one_blas_thread(), track(f"Solving ({method})") as advance:
        steps = islice(_steps(problem, method, beta, tolerance, {}), MAX_ITERATIONS)
        for iteration, step in enumerate(steps, 1):
            row = (iteration, time.perf_counter() - started, step.log_likelihood, step.gap)
            if step.converged or _is_recorded(iteration):
                rows.append(row)
            advance(1)
            if step.converged:
                break
    if rows[-1] is not row:
        rows.append(row)
    return Estimate(
        share=step.share,
        iterations=iteration,
        converged=step.converged,
        log_likelihood=step.log_likelihood,
        optimality_gap=step.gap,
        history=History(*np.array(rows).T),
        seconds=time.perf_counter() - started,
        chosen=step.chosen,
    )


def check_settings(beta: float, tolerance: float | None) -> None:
    """Raise an InputError for a β or a tolerance that no estimator can use."""
    if not abs(beta) <= MAX_BETA:
        raise InputError(
            f"--beta is {beta}. Give a number within ±{MAX_BETA:g}: "
            "0 makes a sparse image, and 1 is a flat prior."
        )
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance is {tolerance}. Give a finite number that is not negative.")


def _steps(
    problem: Problem, method: str, beta: float, tolerance: float | None, memory: Memory
) -> Iterator[Step]:
    if method == "map":
        return map_steps(problem, beta, tolerance, memory)
    return {"em": em, "accelerated-em": accelerated_em, "mle": mle}[method](
        problem, tolerance, memory
    )


def _is_recorded(iteration: int) -> bool:
    """All of the first 128 iterations, then 64 for each doubling."""
    return iteration % (1 << max(iteration.bit_length() - 7, 0)) == 0
