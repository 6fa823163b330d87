"""Expectation maximisation, and the rule that stops it and its relatives."""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.estimate import Memory, Step
from conebin.estimation.operator import EStep
from conebin.estimation.problem import Problem
from conebin.support.arrays import Vector

SMALLEST_SHARE = 1e-150
"""Smaller shares become 0, before they reach the subnormal numbers that processors are slow at."""

DIVERGENCE_TOLERANCE = 1e-10
GAIN_TOLERANCE = 1e-8
"""Nats per event. EM gains about this much in a step whose divergence is 1e-10."""

SMALLEST_REMAINDER = 1e-6
"""Columns are stored in float32, so a smaller remainder is rounding error."""

MAX_SUBSETS, ROWS_PER_SUBSET, SUBSETS_FROM_CELLS = 32, 500, 1e9
KEPT_FOR_ALL = 1e-3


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
    rule = StoppingRule(problem, state, tolerance)
    while True:
        state = em_step(problem, state)
        converged = rule.is_met(state)
        gap = problem.optimality_gap(state)
        yield Step(
            state.share, problem.log_likelihood(state), converged, gap, {"share": state.share}
        )


def ordered_subsets(problem: Problem) -> Vector | None:
    """A start from one pass, with an EM step for each subset of the rows: worth a step for each.

    Only for likelihood ratios, where any subset of events has the sensitivity of the whole, and
    only where passes are slow. It approaches no optimum, so it serves as a start and no more.
    """
    operator, (bins, columns) = problem.operator, problem.operator.shape
    count = min(bins // ROWS_PER_SUBSET, MAX_SUBSETS)
    if problem.normalised or count < 4 or bins * columns < SUBSETS_FROM_CELLS:
        return None
    share = first = to_shares(problem.start.gradient)
    for rows in (slice(k, None, count) for k in range(count)):
        if (subset := operator.rows(rows)) is None:
            return None
        grown = share * subset.e_step(share, problem.frequency[rows]).gradient
        if grown.any():  # A column that one subset misses must be able to come back.
            share = (1 - KEPT_FOR_ALL) * to_shares(grown) + KEPT_FOR_ALL * first
    return share


def remainder(model: Vector) -> float:
    """The probability of the remainder bin, which stands for all the empty bins."""
    return max(1 - float(model.sum()), SMALLEST_REMAINDER)


class StoppingRule:
    """KL(q_new, q_old) < tolerance; for likelihood ratios, gain per event < tolerance."""

    def __init__(self, problem: Problem, state: EStep, tolerance: float | None) -> None:
        default = DIVERGENCE_TOLERANCE if problem.normalised else GAIN_TOLERANCE
        self._tolerance = default if tolerance is None else tolerance
        self._problem, self._state = problem, state

    def is_met(self, state: EStep, prior_gain: float = 0.0) -> bool:
        """Move on to `state`. `prior_gain` is what the step added to the log prior."""
        before, self._state = self._state, state
        if self._problem.normalised:
            model, old = state.model, before.model
            rest, old_rest = remainder(model), remainder(old)
            # Adding q_old − q_new, which sums to 0, makes every term positive: nothing cancels.
            change = (model * np.log(model / old) + (old - model)).sum()
            change += rest * np.log(rest / old_rest) + (old_rest - rest)
        else:
            change = state.log_model - before.log_model + prior_gain / self._problem.total
        return bool(abs(change) < self._tolerance)
