"""Run an estimator by name, with its history, progress and checkpoints."""

import logging
import math
import threading
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from conebin.estimation.accelerated_em import accelerated_em
from conebin.estimation.checkpoint import Checkpoint, Rows
from conebin.estimation.em import em
from conebin.estimation.estimate import Estimate, History, Memory, Step
from conebin.estimation.map import map_steps
from conebin.estimation.mle import mle
from conebin.estimation.problem import Problem
from conebin.estimation.smooth import smooth
from conebin.support.arrays import Index
from conebin.support.errors import InputError, one_of
from conebin.support.progress import track

logger = logging.getLogger(__name__)

METHODS = ("mle", "map", "em", "accelerated-em", "smooth")

MAX_ITERATIONS = 50_000
MAX_BETA = 1e9

_blas_lock, _blas_limit, _blas_holders = threading.Lock(), ExitStack(), 0
_blas_controller = cache(ThreadpoolController)


def estimate(
    problem: Problem,
    method: str,
    *,
    beta: float = 0.0,
    tolerance: float | None = None,
    iterations: int | None = None,
    neighbours: Index | None = None,
    seed: int = 0,
    resumable: bool = False,
) -> Estimate:
    """Solve `problem` by `method`.

    `tolerance` replaces the threshold of the method's own stopping rule: the optimality gap in
    nats for `mle`, and the change in one step for `em`, `accelerated-em` and `map`. `beta` is for
    `map`. `smooth` needs `seed` and `neighbours`, the (2, pairs) sky columns that share a side,
    each pair once; without them the columns lie in a line.
    `iterations` stops a method early, with the gap that it reached; `smooth` counts its passes.
    If `resumable`, a long solve keeps its state in the cache, and the same call carries on from it.
    """
    method = one_of(method, METHODS, "method")
    check_settings(beta, tolerance, iterations)
    if neighbours is None:
        neighbours = np.arange(problem.pixels - 1) + np.array([[0], [1]])
    pairs = np.ascontiguousarray(neighbours, dtype=np.intp)
    estimators: dict[str, Callable[[Memory], Iterator[Step]]] = {
        "mle": lambda memory: mle(problem, tolerance, memory),
        "map": lambda memory: map_steps(problem, beta, tolerance, memory),
        "em": lambda memory: em(problem, tolerance, memory),
        "accelerated-em": lambda memory: accelerated_em(problem, tolerance, memory),
        "smooth": lambda memory: smooth(problem, pairs, seed, iterations, memory),
    }
    limit = None if tolerance is None else float(tolerance)
    settings = (method, float(beta), limit, iterations, zlib.crc32(pairs.data), int(seed))
    file = Checkpoint(problem, settings) if resumable else None
    memory, history = ({}, []) if file is None else file.load()
    if history:
        logger.info("Resuming an interrupted %s solve after iteration %d.", method, history[-1][0])
    with one_blas_thread():
        steps = estimators[method](memory)
        result = _run(steps, f"Solving ({method})", iterations or MAX_ITERATIONS, history, file)
        if iterations and not result.converged and math.isnan(result.optimality_gap):
            return replace(
                result, optimality_gap=problem.optimality_gap(problem.e_step(result.share))
            )
        return result


def check_settings(beta: float, tolerance: float | None, iterations: int | None = None) -> None:
    """Raise an InputError for a setting that no estimator can use."""
    if not abs(beta) <= MAX_BETA:
        raise InputError(
            f"--beta is {beta}. Give a number within ±{MAX_BETA:g}: "
            "0 makes a sparse image, and 1 is a flat prior."
        )
    if tolerance is not None and not 0 <= tolerance < math.inf:
        raise InputError(f"--tolerance is {tolerance}. Give a finite number that is not negative.")
    if iterations is not None and not (iterations >= 1 and iterations % 1 == 0):
        raise InputError(f"--iterations is {iterations}. Give a whole number, 1 or more.")


def _run(
    steps: Iterator[Step], description: str, most: int, history: Rows, file: Checkpoint | None
) -> Estimate:
    done, earlier = (int(history[-1][0]), history[-1][1]) if history else (0, 0.0)
    started = time.perf_counter() - earlier
    with track(description) as advance:
        for iteration, step in enumerate(steps, done + 1):
            if history and not _is_kept(int(history[-1][0])):
                history.pop()
            seconds = time.perf_counter() - started
            history.append((iteration, seconds, step.log_likelihood, step.gap))
            if step.converged or iteration >= most:
                break
            if file is not None and step.memory and file.is_due:
                file.save(step.memory, history)
            advance(1)
    if file is not None:
        file.remove()
    return Estimate(
        share=step.share,
        iterations=iteration,
        converged=step.converged,
        log_likelihood=step.log_likelihood,
        optimality_gap=step.gap,
        history=History(*np.array(history).T),
        seconds=time.perf_counter() - started,
        chosen=step.chosen,
    )


def _is_kept(iteration: int) -> bool:
    """The history keeps all of the first 128 iterations, then 64 for each doubling."""
    return iteration % (1 << max(iteration.bit_length() - 7, 0)) == 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Idle BLAS threads spin, which starves the kernels', and its sums depend on their number.

    The limit is process-wide, so it lasts until the last of several threads has left.
    """
    global _blas_holders
    with _blas_lock:
        if not _blas_holders:
            _blas_limit.enter_context(_blas_controller().limit(limits=1, user_api="blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if not _blas_holders:
                _blas_limit.close()
