"""The maximum-likelihood image by a second-order method, with a certificate over all columns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from conebin.estimation.estimate import Memory, Step
from conebin.estimation.newton import newton_steps
from conebin.estimation.operator import FETCHED_BYTES, EStep
from conebin.estimation.part import Part, largest
from conebin.estimation.problem import Problem
from conebin.estimation.warm_up import RESERVE, STEPS_ON_ALL, warm_up
from conebin.support.arrays import Vector
from conebin.support.progress import track

GAP_TOLERANCE = 1e-3

FETCHED_COLUMNS = (100, 4000)
"""The fewest and most columns that a round has room for, whatever their bytes."""

MAX_ROUNDS = 100


def mle(whole: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """A warm-up, then rounds until the optimality gap is under `tolerance` nats.

    In a round, one pass over all columns gives the certificate and shows which columns are
    wanted. Newton steps then solve on those alone.
    """
    tolerance = GAP_TOLERANCE if tolerance is None else tolerance
    room = int(np.clip(FETCHED_BYTES // (4 * whole.counts.size), *FETCHED_COLUMNS))
    part = _resumed_part(whole, memory)
    if "rounds" not in memory:
        part, share = yield from warm_up(part, room, memory)
        part, memory = _next_round(part, _e_step_of_whole(part, share), room)
    for done in range(int(memory.get("rounds", 0)), MAX_ROUNDS):
        place = {"held": part.held, "rounds": np.array(done)}
        for step in newton_steps(part.problem, tolerance, memory):
            step = replace(step, memory=step.memory and step.memory | place)
            if part.is_whole:
                yield step
            elif step.memory:  # The part's own gap says nothing about the other columns.
                yield replace(step, share=part.spread(step.share), gap=np.nan)
        if part.is_whole:
            return
        state = _e_step_of_whole(part, step.share)
        gap = whole.optimality_gap(state)
        yield Step(state.share, whole.log_likelihood(state), gap < tolerance, gap)
        if state.gradient.argmax() in part.held:  # Rounding, not a missing column, holds it back.
            return
        part, memory = _next_round(part, state, room)


def solve_in_memory(problem: Problem, tolerance: float) -> Vector:
    """The maximum-likelihood shares, for a problem that is one piece of a larger task."""
    with track("Solving on a few columns") as advance:
        for step in mle(problem, tolerance, {}):
            if step.converged:
                break
            advance(1)
    return step.share


def _resumed_part(whole: Problem, memory: Memory) -> Part:
    part = Part.of(whole)
    if not memory:
        return part
    is_early = "rounds" not in memory and memory["warm_up_steps"] < STEPS_ON_ALL
    if whole.operator.in_memory or is_early:
        return part.restrict(memory["held"])
    return part.fetch(memory["held"])


def _e_step_of_whole(part: Part, share: Vector) -> EStep:
    """The E-step in one pass over the whole, since the part alone gives the model."""
    own = part.problem.e_step(share)
    gradient = part.whole.operator.adjoint(part.whole.frequency / own.model)
    return replace(own, share=part.spread(share), gradient=gradient)


def _next_round(part: Part, state: EStep, room: int) -> tuple[Part, Memory]:
    """The positive columns and those with the largest g, and the start of Newton steps on them."""
    whole, positive = part.whole, int(np.count_nonzero(state.share))
    priority = np.where(state.share > 0, np.inf, state.gradient)
    if not whole.operator.in_memory:
        part = part.fetch(largest(priority, positive + min(positive + RESERVE, room)))
    elif 3 * (positive + RESERVE) < priority.size:
        part = Part.of(whole).restrict(largest(priority, positive + RESERVE))
    else:
        part = Part.of(whole)
    return part, {"share": state.share[part.held]}
