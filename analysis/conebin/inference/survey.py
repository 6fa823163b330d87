"""Finds the clear sources of a projection while it tunes the response's own parameters to them."""

from dataclasses import replace

import numpy as np

from conebin.inference.equations import newton_step, stepped
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.search import DEFAULT_THRESHOLD, Search
from conebin.responses.projection import ClearSources, Projection, Tuning
from conebin.support.arrays import Matrix
from conebin.support.progress import track

_MAX_STEPS = 30
_TOLERANCE = 0.02
"""Nats."""
_DIFFERENCE = 2e-3
"""Of a parameter's prior spread."""
_LONGEST_STEP = 1.0
"""In prior spreads."""


def find_clear_sources(projection: Projection, most: int) -> ClearSources:
    likelihood = Likelihood(projection)
    mixture = likelihood.climb(Mixture.of(projection.backgrounds))
    start = likelihood.value(mixture)
    with track("Finding the emission") as advance:
        while len(mixture.places) < most:
            if not (larger := Search(likelihood, DEFAULT_THRESHOLD).larger(mixture)):
                break
            likelihood, mixture = tuned(likelihood, larger)
            advance(1)
    positions = mixture.positions(projection.grid)[np.argsort(-mixture.counts)]
    levels, gain = mixture.levels / likelihood.observed.sum(), likelihood.value(mixture) - start
    return ClearSources(likelihood.projection, positions, levels, gain)


def tuned(likelihood: Likelihood, mixture: Mixture) -> tuple[Likelihood, Mixture]:
    """The nearest maximum over the mixture and the response's parameters together."""
    for _ in range(_MAX_STEPS):
        tuning, equations = likelihood.projection.tuning, likelihood.equations(mixture)
        assert tuning is not None
        before, tests = _posterior(likelihood, mixture), _tuning_tests(likelihood, mixture, tuning)
        score = tests @ likelihood.observed - (tuning.values - tuning.usual) / tuning.spread
        room = np.where(score > 0, tuning.highest - tuning.values, tuning.values - tuning.lowest)
        tests, score = tests[free := room > 1e-9], score[free]

        # The response's parameters are solved for in terms of the mixture's step.
        weighted = tests * likelihood.observed
        inverse = np.linalg.inv(weighted @ tests.T + np.eye(len(tests)))
        mixed = weighted @ equations.tests.T
        reduced = replace(
            equations,
            score=equations.score - mixed.T @ inverse @ score,
            slope=equations.slope - mixed.T @ inverse @ mixed,
        )
        step = newton_step(
            likelihood.response, mixture, reduced, np.ones(len(mixture.places), bool)
        )
        change = np.zeros(len(free))
        change[free] = inverse @ (score - mixed @ step)
        for length in np.array([1, 0.4, 0.1, 0.02]) / max(1, np.abs(change).max() / _LONGEST_STEP):
            values = tuning.values + length * change * tuning.spread
            trial = Likelihood(
                likelihood.projection.retuned(values.clip(tuning.lowest, tuning.highest))
            )
            moved, _ = stepped(likelihood.response, mixture, length * step)
            if _posterior(trial, moved) > before:
                likelihood, mixture = trial, moved
                break
        if _posterior(likelihood, mixture) - before < _TOLERANCE:
            break
    return likelihood, mixture


def _posterior(likelihood: Likelihood, mixture: Mixture) -> float:
    tuning = likelihood.projection.tuning
    assert tuning is not None
    return (
        likelihood.value(mixture)
        - np.sum(((tuning.values - tuning.usual) / tuning.spread) ** 2) / 2
    )


def _tuning_tests(likelihood: Likelihood, mixture: Mixture, tuning: Tuning) -> Matrix:
    """∂ log μ by each of the response's parameters, in units of its prior spread."""
    projection, positions = likelihood.projection, mixture.positions(likelihood.grid)
    own = projection.columns_at(positions)
    tests = np.zeros((len(tuning.values), len(likelihood.observed)))
    for index in np.flatnonzero(tuning.lowest < tuning.highest):
        values = tuning.values + _DIFFERENCE * tuning.spread * (np.arange(len(tests)) == index)
        tests[index] = mixture.counts @ (projection.retuned(values).columns_at(positions) - own)
    return tests / (_DIFFERENCE * likelihood.expected(mixture))
