"""The brightest that a point source at a given place can be."""

import numpy as np
from scipy.special import ndtri

from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import mimicry, resolutions_to
from conebin.responses.components import Place

CONFIDENCE = 0.95

_SAME_SOURCE = 0.5
"""A listed source within this many resolutions is taken to be the one asked about."""
_STEPS = 6


def upper_limit(likelihood: Likelihood, mixture: Mixture, place: Place) -> float:
    """The counts n = max(estimate, 0) + 1.645 σ(n): the error is that of a source at the limit."""
    same = np.flatnonzero(resolutions_to(likelihood, place, mixture) < _SAME_SOURCE)
    others = mixture.without(*same)
    fit = likelihood.climb(others.with_source(place, mixture.counts[same].sum() + 1), False)
    source, axes = len(others.places), len(likelihood.grid.sides)
    free = np.concatenate([fit.amounts > 0, np.repeat(np.arange(source + 1) < source, axes)])
    free[source] = True
    estimate = max(fit.counts[source] + likelihood.equations(fit).solved(free)[0][source], 0)

    mimicked = mimicry(likelihood, others, place.plane, place.position[None])[0]
    # No event at all sets the lowest limit, and every event the highest.
    lowest, total = -np.log(1 - CONFIDENCE), likelihood.observed.sum()
    highest = max(total, estimate) + 2 * np.sqrt(total) + lowest
    limit = estimate + lowest
    for _ in range(_STEPS):
        amounts = fit.amounts
        amounts[source] = limit
        _, covariance = likelihood.equations(fit.with_amounts(amounts)).solved(free)
        error = np.sqrt(abs(covariance[source, source]) + mimicked**2)
        limit = np.clip(estimate + ndtri(CONFIDENCE) * error, estimate + lowest, highest)
    return float(limit)
