"""Expectation maximisation, and the rule that stops it and its relatives."""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.estimate import Memory, Step
from conebin.estimation.problem import EStep, Problem
from conebin.support.arrays import Vector

SMALLEST_SHARE = 1e-150
"""Smaller shares become 0, before they reach the subnormal numbers that processors are slow at."""

DIVERGENCE_TOLERANCE = 1e-10
GAIN_TOLERANCE = 1e-8
"""Nats per event. EM gains about this much in a step whose divergence is 1e-10."""

SMALLEST_REMAINDER = 1e-6
"""Columns are stored in float32, so a smaller remainder is rounding error."""


def to_shares(weights: Vector) -> Vector:
    """`weights`, scaled to sum to 1."""
    share = weights / weights.sum()
    return np.where(share < SMALLEST_SHARE, 0.0, share)


def em_step(problem: Problem, state: EStep) -> EStep:
    """ρ ← ρ g."""
    return problem.e_step(to_shares(state.share * state.gradient))


def em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """EM steps from a uniform image."""
    state = problem.e_step(memory["share"]) if memory else problem.start
    rule = StoppingRule(problem, state.model, tolerance)
    while True:
        state = em_step(problem, state)
        converged = rule.is_met(state.model)
        gap = problem.optimality_gap(state)
        yield Step(state.share, rule.log_likelihood, converged, gap, {"share": state.share})


def remainder(model: Vector) -> float:
    """The probability of the remainder bin, which stands for all the empty bins."""
    return max(1 - float(model.sum()), SMALLEST_REMAINDER)


class StoppingRule:
    """KL(q_new, q_old) < tolerance; for likelihood ratios, gain per event < tolerance."""

    def __init__(self, problem: Problem, model: Vector, tolerance: float | None) -> None:
        default = DIVERGENCE_TOLERANCE if problem.normalised else GAIN_TOLERANCE
        self._tolerance = default if tolerance is None else tolerance
        self._problem = problem
        self._remember(model)

    def is_met(self, model: Vector, prior_gain: float = 0.0) -> bool:
        """Move on to `model`. `prior_gain` is what the step added to the log prior."""
        old, log_old, likelihood = self._model, self._log_model, self.log_likelihood
        self._remember(model)
        if self._problem.normalised:
            rest, old_rest = remainder(model), remainder(old)
            # Adding q_old − q_new, which sums to 0, makes every term positive: nothing cancels.
            change = (model * (self._log_model - log_old) + (old - model)).sum()
            change += rest * np.log(rest / old_rest) + (old_rest - rest)
        else:
            change = (self.log_likelihood - likelihood + prior_gain) / self._problem.total
        return bool(abs(change) < self._tolerance)

    def _remember(self, model: Vector) -> None:
        self._model, self._log_model = model, np.log(model)
        self.log_likelihood = float((self._problem.counts * self._log_model).sum())
