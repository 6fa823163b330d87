"""The maximum-likelihood image, by Newton steps on a working set of columns, with a certificate."""

from collections.abc import Iterator

import numpy as np

from conebin.estimation.em import em_step, to_shares
from conebin.estimation.newton import newton_step
from conebin.estimation.operator import DenseOperator
from conebin.estimation.problem import Fit, Problem
from conebin.estimation.step import Memory, Step

GAP_TOLERANCE = 1e-3


def mle(whole: Problem, tolerance: float | None, memory: Memory) -> Iterator[Step]:
    tolerance = GAP_TOLERANCE if tolerance is None else tolerance
    fit = whole.uniform_fit()
    for _ in range(20):
        fit = em_step(whole, fit)
    working = np.sort(np.argsort(-fit.share)[:150])
    for _ in range(200):
        problem = Problem(DenseOperator(whole.operator.columns(working)), whole.counts)
        part = problem.fit(to_shares(fit.share[working]))
        part = em_step(problem, part)
        part = newton_step(problem, part, 0.1 * tolerance / whole.total)
        share = np.zeros_like(fit.share)
        share[working] = part.share
        fit = Fit(share, part.model, whole.operator.adjoint(whole.frequency / part.model))
        gap = whole.optimality_gap(fit)
        yield Step(share, whole.log_likelihood(fit.model), gap < tolerance, gap)
        rising = np.flatnonzero((share == 0) & (fit.gradient > 1))
        rising = rising[np.argsort(-fit.gradient[rising])[: max(100, np.count_nonzero(share))]]
        working = np.union1d(np.flatnonzero(share), rising)
