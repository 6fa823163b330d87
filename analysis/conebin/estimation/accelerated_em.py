"""EM, accelerated by Ikeda's approximation to Fisher scoring and a line search.

ρ₁ is the EM step from ρ, and ρ′ is the EM step from ρ with q(ρ₁) in place of the data. The paper's
proposal is ρ₁ (ρ₁ / ρ′)ᵗ with t = 1. The search tries longer ones for as long as they beat ρ₁.
"""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import StoppingRule, ordered_subsets, remainder, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.operator import EStep
from conebin.estimation.problem import Problem
from conebin.support.arrays import Vector

GROW, SHRINK = 3.0, 0.03
"""t grows after each success. A failure cuts it hard: short steps mend what long ones upset."""
SHORTEST, LONGEST = 0.1, 1e6
MAX_LOG_CHANGE = 2.0


def accelerated_em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """Accelerated steps from a uniform image, none of them worse than EM's."""
    share = memory["share"] if memory else ordered_subsets(problem)
    state = problem.start if share is None else problem.e_step(share)
    length = float(memory.get("length", 1.0))
    rule = StoppingRule(problem, state, tolerance)
    occupied = problem.operator.adjoint(np.ones(problem.counts.size)) if problem.normalised else 1
    in_remainder = np.maximum(1 - occupied, 0)
    while True:
        first = to_shares(state.share * state.gradient)
        to_beat, factor = _proposal(problem, state, first, in_remainder)
        direction = np.log(np.maximum(factor, SMALLEST_MODEL))
        state, length = _search(problem, first, to_beat, direction, length)
        length = min(max(length * GROW, 1), LONGEST)
        converged = rule.is_met(state)
        memory = {"share": state.share, "length": np.array(length)}
        yield Step(
            state.share,
            problem.log_likelihood(state),
            converged,
            problem.optimality_gap(state),
            memory,
        )


def _proposal(
    problem: Problem, state: EStep, first: Vector, in_remainder: Vector
) -> tuple[float, Vector]:
    """L(ρ₁) / N, and ρ₁ / ρ′. Likelihood ratios have no empty bins to sum over, and take g(ρ₁)."""
    if not problem.normalised:
        state = problem.e_step(first)
        return state.log_model, state.gradient
    model, echo = problem.operator.curvature(first, 1 / state.model)
    echo += in_remainder * remainder(model) / remainder(state.model)
    log_model = (problem.frequency * np.log(np.maximum(model, SMALLEST_MODEL))).sum()
    return log_model, state.gradient / np.maximum(echo, SMALLEST_MODEL)


def _search(
    problem: Problem, first: Vector, to_beat: float, direction: Vector, length: float
) -> tuple[EStep, float]:
    """The first state at ρ₁ exp(t · direction), from t = `length` down, that is as good as ρ₁."""
    while True:
        change = (length * direction).clip(-MAX_LOG_CHANGE, MAX_LOG_CHANGE)
        trial = problem.e_step(to_shares(first * np.exp(change)))
        if not length or trial.log_model >= to_beat:
            return trial, length
        length = length * SHRINK if length > SHORTEST else 0.0
