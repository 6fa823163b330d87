"""The maximum-likelihood image by a second-order method, with a certificate over all columns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conebin.arrays import Index, Vector
from conebin.estimation.em import em_step, to_shares
from conebin.estimation.newton import entering, newton_steps
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Fit, Problem
from conebin.estimation.step import Memory, Step
from conebin.estimation.warm_up import scattered, warm_up
from conebin.progress import track

GAP_TOLERANCE = 1e-3

FETCHED_BYTES = 256_000_000
FETCHED_COLUMNS = (100, 4000)
"""How much of an operator on Dask is fetched in one round."""

MAX_ROUNDS = 100


def mle(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """A warm-up, then Newton steps until the optimality gap is under `tolerance` nats."""
    tolerance = GAP_TOLERANCE if tolerance is None else tolerance
    if not memory:
        memory = {"share": (yield from warm_up(problem, _room(problem)))}
    if problem.operator.in_memory:
        yield from newton_steps(problem, tolerance, memory)
    else:
        yield from _rounds(problem, tolerance, memory)


def _rounds(whole: Problem, tolerance: float, memory: Memory) -> Iterator[Step]:
    """Solve on fetched columns; one pass then gives the certificate and the columns to add."""
    held = memory["held"] if "held" in memory else np.flatnonzero(memory["share"])
    part = whole.fetch(held)
    for done in range(int(memory.get("rounds", 0)), MAX_ROUNDS):
        solved = solve_in_memory(part, tolerance / 2)
        share = scattered(solved, held, whole.operator.shape[1])
        model = part.fit(solved).model
        fit = Fit(share, model, whole.operator.adjoint(whole.frequency / model))
        gap = whole.optimality_gap(fit)
        new = np.setdiff1d(entering(fit, _room(whole)), held)
        wanted = np.union1d(np.flatnonzero(share), new)
        is_last = not new.size or done + 1 == MAX_ROUNDS
        memory = {} if is_last else {"held": wanted, "rounds": np.array(done + 1)}
        yield Step(share, whole.log_likelihood(model), gap < tolerance, gap, memory)
        if is_last:
            return
        part, held = _exchange(whole, part, held, wanted), wanted


def solve_in_memory(problem: Problem, tolerance: float) -> Vector:
    """The maximum-likelihood shares, for a problem that is one part of a larger solve."""
    with track("Solving on a few columns") as advance:
        for step in mle(problem, tolerance, {}):
            if step.converged:
                break
            advance(1)
    return step.share


def _exchange(whole: Problem, part: Problem, held: Index, wanted: Index) -> Problem:
    """The problem on the `wanted` columns, fetching only those that `part` does not hold."""
    matrix = part.operator.columns(np.searchsorted(held, wanted).clip(max=held.size - 1))
    missing = ~np.isin(wanted, held)
    matrix[:, missing] = whole.operator.columns(wanted[missing])
    return replace(part, operator=DenseOperator(matrix))


def _room(problem: Problem) -> int:
    return int(np.clip(FETCHED_BYTES // (4 * problem.counts.size), *FETCHED_COLUMNS))
