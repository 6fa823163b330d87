"""The first phase of `mle`: cheap multiplicative steps that show which columns matter."""

from collections.abc import Generator

import numpy as np

from conebin.arrays import Index, Vector
from conebin.estimation.em import to_shares
from conebin.estimation.problem import Problem
from conebin.estimation.step import Step

MIN_STEPS, MAX_STEPS = 8, 200
MOMENTUM = 0.95
STEP_RANGE = (-3.0, 1.5)
"""Limits on the change of log ρ in one step."""

FAINT = 0.03
"""Columns headed for fewer events than this are left out of the first Newton step."""
LOOK_AHEAD = 10
VANISHED = 1e-3
"""Columns with fewer events than this leave the warm-up."""

COLUMNS_PER_STEP = 20
"""A Newton step on k columns costs about as much as k / 20 of these steps."""

MAX_FIRST_COLUMNS = 2500
RESTRICT_BELOW = 0.6

STEPS_ON_DASK = 3


def warm_up(whole: Problem, room: int) -> Generator[Step, None, Vector]:
    """EM with momentum in log ρ: v ← μ v + log g, ρ ← ρ exp(v). Returns sparse shares.

    Dropping a column here is only a guess, since Newton steps bring back any that is needed.
    An operator that is not in memory is left after a few steps, for its best `room` columns.
    """
    columns = whole.operator.shape[1]
    event = 1 / max(whole.total, columns)
    problem, live, fit = whole, np.arange(columns), whole.uniform_fit()
    velocity, run, before = np.zeros(columns), 0, -np.inf
    for count in range(MAX_STEPS):
        momentum = min(run / (run + 2), MOMENTUM)
        velocity = (momentum * velocity + np.log(fit.gradient + 1e-300)).clip(*STEP_RANGE)
        share = to_shares(fit.share * np.exp(velocity) * (fit.gradient > 0))
        outlook = share * np.exp(LOOK_AHEAD * np.minimum(velocity, 0))
        promising = np.count_nonzero(outlook > FAINT * event)
        if problem.operator.in_memory and count > max(MIN_STEPS, promising / COLUMNS_PER_STEP):
            break
        kept = np.flatnonzero(share > VANISHED * event)
        leaving_dask = not problem.operator.in_memory and count >= STEPS_ON_DASK
        if leaving_dask:
            kept = largest(share, room)
            problem = problem.fetch(kept)
        elif problem.operator.in_memory and kept.size < RESTRICT_BELOW * live.size:
            problem = problem.restrict(kept)
        if problem.operator.shape[1] < live.size:
            live, velocity, share = live[kept], velocity[kept], to_shares(share[kept])
        fit = problem.fit(share)
        likelihood = problem.log_likelihood(fit.model)
        run, before = (run + 1 if likelihood >= before else 0), likelihood
        yield Step(scattered(share, live, columns), likelihood, converged=False)
    best = largest(outlook, min(max(promising, 1), MAX_FIRST_COLUMNS))
    return scattered(to_shares((fit.share * fit.gradient)[best]), live[best], columns)


def largest(values: Vector, count: int) -> Index:
    """Where the `count` largest values are, in rising order of place."""
    return np.sort(np.argsort(-values, kind="stable")[:count])


def scattered(values: Vector, places: Index, size: int) -> Vector:
    """A vector of `size` that holds `values` at `places`, and zeros."""
    out = np.zeros(size)
    out[places] = values
    return out
