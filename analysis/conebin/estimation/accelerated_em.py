"""EM, accelerated by Ikeda's approximation to Fisher scoring and a line search.

ρ₁ is the EM step from ρ, and ρ′ is the EM step from ρ with q(ρ₁) in place of the data. The paper's
proposal is ρ₁ (ρ₁ / ρ′)ᵗ with t = 1. The search tries longer ones for as long as they beat ρ₁.
"""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import to_shares
from conebin.estimation.kernels import SMALLEST_MODEL
from conebin.estimation.problem import Fit, Problem
from conebin.estimation.step import Memory, Step
from conebin.estimation.stopping import StoppingRule, remainder
from conebin.support.arrays import Vector

GROW, SHRINK = 3.0, 0.03
"""t grows after each success. A failure cuts it hard: short steps mend what long ones upset."""
SHORTEST, LONGEST = 0.1, 1e6
MAX_LOG_CHANGE = 2.0


def accelerated_em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """Accelerated steps from a uniform image, none of them worse than EM's."""
    fit = problem.fit(memory["share"]) if memory else problem.uniform_fit()
    length = float(memory.get("length", 1.0))
    rule = StoppingRule(problem, fit.model, tolerance)
    in_remainder = np.maximum(1 - problem.operator.adjoint(np.ones(fit.model.size)), 0)
    while True:
        first = to_shares(fit.share * fit.gradient)
        model, factor = _proposal(problem, fit, first, in_remainder)
        direction = np.log(np.maximum(factor, SMALLEST_MODEL))
        fit, length = _search(problem, first, problem.log_likelihood(model), direction, length)
        length = min(max(length * GROW, 1), LONGEST)
        converged = rule.is_met(fit.model)
        memory = {"share": fit.share, "length": np.array(length)}
        yield Step(fit.share, rule.log_likelihood, converged, problem.optimality_gap(fit), memory)


def _proposal(
    problem: Problem, fit: Fit, first: Vector, in_remainder: Vector
) -> tuple[Vector, Vector]:
    """q(ρ₁), and ρ₁ / ρ′. Likelihood ratios have no empty bins to sum over, so they take g(ρ₁)."""
    if not problem.normalised:
        return problem.operator.expectation(first, problem.frequency)
    model, echo = problem.operator.curvature(first, 1 / fit.model)
    echo += in_remainder * remainder(model) / remainder(fit.model)
    return np.maximum(model, SMALLEST_MODEL), fit.gradient / np.maximum(echo, SMALLEST_MODEL)


def _search(
    problem: Problem, first: Vector, to_beat: float, direction: Vector, length: float
) -> tuple[Fit, float]:
    """The first fit at ρ₁ exp(t · direction), from t = `length` down, that is as good as ρ₁."""
    while True:
        change = (length * direction).clip(-MAX_LOG_CHANGE, MAX_LOG_CHANGE)
        trial = problem.fit(to_shares(first * np.exp(change)))
        if not length or problem.log_likelihood(trial.model) >= to_beat:
            return trial, length
        length = length * SHRINK if length > SHORTEST else 0.0
