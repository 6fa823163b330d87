"""EM, accelerated by Ikeda's approximation to Fisher scoring and a line search."""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import to_shares
from conebin.estimation.problem import Problem
from conebin.estimation.step import Memory, Step
from conebin.estimation.stopping import StoppingRule, remainder

GROW, SHRINK, CLIP = 2.0, 0.25, 2.0


def accelerated_em(problem: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    fit = problem.fit(memory["share"]) if memory else problem.uniform_fit()
    length = float(memory.get("length", 1.0))
    rule = StoppingRule(problem, fit.model, tolerance)
    empty = np.maximum(1 - problem.operator.adjoint(np.ones(fit.model.size)), 0)
    while True:
        first = to_shares(fit.share * fit.gradient)
        model, back = problem.operator.curvature(first, 1 / fit.model)
        model = np.maximum(model, 1e-100)
        if problem.normalised:
            back += empty * remainder(model) / remainder(fit.model)
        else:
            back = 1
        direction = np.log(np.maximum(fit.gradient, 1e-100) / np.maximum(back, 1e-100))
        floor = problem.log_likelihood(model)
        while True:
            trial = problem.fit(to_shares(first * np.exp(np.clip(length * direction, -CLIP, CLIP))))
            if problem.log_likelihood(trial.model) >= floor or length == 0:
                break
            length = length * SHRINK if length > 0.1 else 0
        fit, length = trial, min(max(length * GROW, 1), 1e6)
        converged = rule.is_met(fit.model)
        gap = problem.optimality_gap(fit)
        yield Step(
            fit.share,
            rule.log_likelihood,
            converged,
            gap,
            {"share": fit.share, "length": np.array(length)},
        )
