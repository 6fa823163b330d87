"""EM, accelerated by Ikeda's approximation to Fisher scoring and a line search.

ρ₁ is the EM step from ρ, and ρ′ is the EM step from ρ with q(ρ₁) in place of the data. The paper's
proposal is ρ₁ (ρ₁ / ρ′)ᵗ with t = 1. The search tries longer ones for as long as they beat ρ₁.
"""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import StoppingRule, remainder, to_shares
from conebin.estimation.estimate import Memory, Step
from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.problem import EStep, Problem
from conebin.support.arrays import Vector

GROW, SHRINK = 3.0, 0.03
"""t grows after each success. A failure cuts it hard: short steps mend what long ones upset."""
SHORTEST, LONGEST = 0.1, 1e6
MAX_LOG_CHANGE = 2.0


def accelerated_em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """Accelerated steps from a uniform image, none of them worse than EM's."""
    state = problem.e_step(memory["share"]) if memory else problem.start
    length = float(memory.get("length", 1.0))
    rule = StoppingRule(problem, state.model, tolerance)
    in_remainder = np.maximum(1 - problem.operator.adjoint(np.ones(state.model.size)), 0)
    while True:
        first = to_shares(state.share * state.gradient)
        model, factor = _proposal(problem, state, first, in_remainder)
        direction = np.log(np.maximum(factor, SMALLEST_MODEL))
        state, length = _search(problem, first, problem.log_likelihood(model), direction, length)
        length = min(max(length * GROW, 1), LONGEST)
        converged = rule.is_met(state.model)
        memory = {"share": state.share, "length": np.array(length)}
        yield Step(
            state.share, rule.log_likelihood, converged, problem.optimality_gap(state), memory
        )


def _proposal(
    problem: Problem, state: EStep, first: Vector, in_remainder: Vector
) -> tuple[Vector, Vector]:
    """q(ρ₁), and ρ₁ / ρ′. Likelihood ratios have no empty bins to sum over, so they take g(ρ₁)."""
    if not problem.normalised:
        return problem.operator.expectation(first, problem.frequency)
    model, echo = problem.operator.curvature(first, 1 / state.model)
    echo += in_remainder * remainder(model) / remainder(state.model)
    return np.maximum(model, SMALLEST_MODEL), state.gradient / np.maximum(echo, SMALLEST_MODEL)


def _search(
    problem: Problem, first: Vector, to_beat: float, direction: Vector, length: float
) -> tuple[EStep, float]:
    """The first state at ρ₁ exp(t · direction), from t = `length` down, that is as good as ρ₁."""
    while True:
        change = (length * direction).clip(-MAX_LOG_CHANGE, MAX_LOG_CHANGE)
        trial = problem.e_step(to_shares(first * np.exp(change)))
        if not length or problem.log_likelihood(trial.model) >= to_beat:
            return trial, length
        length = length * SHRINK if length > SHORTEST else 0.0
