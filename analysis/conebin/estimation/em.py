"""Expectation maximisation."""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.problem import Fit, Problem
from conebin.estimation.step import Memory, Step
from conebin.estimation.stopping import StoppingRule
from conebin.support.arrays import Vector

SMALLEST_SHARE = 1e-150
"""Smaller shares become 0, before they reach the subnormal numbers that processors are slow at."""


def to_shares(weights: Vector) -> Vector:
    """`weights`, scaled to sum to 1."""
    share = weights / weights.sum()
    return np.where(share < SMALLEST_SHARE, 0.0, share)


def em_step(problem: Problem, fit: Fit) -> Fit:
    """ρ ← ρ g."""
    return problem.fit(to_shares(fit.share * fit.gradient))


def em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    """EM steps from a uniform image."""
    fit = problem.fit(memory["share"]) if memory else problem.uniform_fit()
    rule = StoppingRule(problem, fit.model, tolerance)
    while True:
        fit = em_step(problem, fit)
        converged = rule.is_met(fit.model)
        gap = problem.optimality_gap(fit)
        yield Step(fit.share, rule.log_likelihood, converged, gap, {"share": fit.share})
