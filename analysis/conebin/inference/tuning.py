"""Fits a response's own parameters, and the sources' sizes, together with a mixture."""

from dataclasses import replace

import numpy as np

from conebin.inference.equations import Equations, newton_step, stepped
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.responses.projection import Projection, Tuning
from conebin.support.arrays import Mask, Matrix, Vector, invert

_MAX_STEPS = 25
_TOLERANCE = 0.05
"""Nats."""
_DIFFERENCE = 2e-3
"""Of a parameter's prior spread."""
_SIZE_DIFFERENCE = 0.1
"""Of a size's step. Near the camera, a disc's profile is tabulated only for some sizes."""


def tuned(likelihood: Likelihood, mixture: Mixture, *, sized: bool) -> tuple[Likelihood, Mixture]:
    """The nearest maximum. Steps are in prior spreads, and are never longer than one."""
    for _ in range(_MAX_STEPS):
        tuning, equations = _tuning(likelihood), likelihood.equations(mixture)
        before = posterior(likelihood, mixture)
        # Discs and crowds are slow to compute, and tell little of the finer parameters.
        varied = np.isin(tuning.names, ("width", "tails")) | (
            len(mixture.places) < (3 if sized else 5)
        )
        tests = _tests(likelihood, mixture, varied)
        score = tests @ likelihood.observed - (tuning.values - tuning.usual) / tuning.spread
        room = np.where(score > 0, tuning.highest - tuning.values, tuning.values - tuning.lowest)
        room *= varied
        if sized:
            by_size = _size_tests(likelihood, mixture)
            pulls, sizes = by_size @ likelihood.observed, [each.size for each in mixture.places]
            tests, score = np.vstack([tests, by_size]), np.append(score, pulls)
            room = np.append(room, np.where(pulls > 0, 1, sizes))
        tests, score = tests[free := room > 1e-9], score[free]

        # These parameters are solved for in terms of the mixture's step.
        weighted = tests * likelihood.observed
        inverse = np.linalg.inv(weighted @ tests.T + np.eye(len(tests)))
        mixed = weighted @ equations.tests.T
        reduced = replace(
            equations,
            score=equations.score - mixed.T @ inverse @ score,
            slope=equations.slope - mixed.T @ inverse @ mixed,
        )
        movable = np.ones(len(mixture.places), bool)
        step, change = (
            newton_step(likelihood.response, mixture, reduced, movable),
            np.zeros(len(free)),
        )
        change[free] = inverse @ (score - mixed @ step)
        for length in np.array([1, 0.4, 0.1, 0.02]) / max(1, np.abs(change).max()):
            trial, moved = _stepped(likelihood, mixture, length * change, length * step)
            if posterior(trial, moved) > before:
                likelihood, mixture = trial, moved
                break
        if posterior(likelihood, mixture) - before < _TOLERANCE * (1 + 10 * sized):
            break
    return likelihood, mixture


def posterior(likelihood: Likelihood, mixture: Mixture) -> float:
    tuning = _tuning(likelihood)
    penalty = np.sum(((tuning.values - tuning.usual) / tuning.spread) ** 2) / 2
    return likelihood.value(mixture) - float(penalty)


def tuning_covariance(
    likelihood: Likelihood, mixture: Mixture, equations: Equations, inverse: Matrix
) -> Matrix | float:
    """What the response's fitted parameters add to the errors. `inverse` is that of the slope."""
    if likelihood.projection.tuning is None or not mixture.places:
        return 0.0
    weighted = (tests := _tests(likelihood, mixture)) * likelihood.observed
    mixed = weighted @ equations.tests.T
    own = weighted @ tests.T + np.eye(len(tests)) - mixed @ inverse @ mixed.T
    return inverse @ mixed.T @ invert(own) @ mixed @ inverse.T


def _tuning(likelihood: Likelihood) -> Tuning:
    assert likelihood.projection.tuning is not None
    return likelihood.projection.tuning


def _stepped(
    likelihood: Likelihood, mixture: Mixture, change: Vector, step: Vector
) -> tuple[Likelihood, Mixture]:
    tuning, (moved, _) = _tuning(likelihood), stepped(likelihood.response, mixture, step)
    own, sizes = np.split(change, [len(tuning.values)])
    if len(sizes):
        squares = np.square([each.size for each in mixture.places])
        sizes = np.sqrt(np.maximum(squares + sizes * _size_steps(likelihood, mixture), 0))
        places = (each._replace(size=size) for each, size in zip(moved.places, sizes, strict=True))
        moved = replace(moved, places=tuple(places))
    values = np.clip(tuning.values + own * tuning.spread, tuning.lowest, tuning.highest)
    return Likelihood(likelihood.projection.retuned(values)), moved


def _expected(projection: Projection, mixture: Mixture) -> Vector:
    """From the sources alone. Those of one size are computed together."""
    positions, sizes = mixture.positions(projection.grid), [each.size for each in mixture.places]
    alike = (np.equal(sizes, size) for size in set(sizes))
    return np.sum(
        [mixture.counts[k] @ projection.discs_at(positions[k], sizes[k.argmax()]) for k in alike], 0
    )


def _tests(likelihood: Likelihood, mixture: Mixture, varied: Mask | bool = True) -> Matrix:
    """∂ log μ by each of the response's parameters, in units of its prior spread."""
    projection, tuning = likelihood.projection, _tuning(likelihood)
    own, tests = (
        _expected(projection, mixture),
        np.zeros((len(tuning.values), len(likelihood.observed))),
    )
    for index in np.flatnonzero(varied & (tuning.lowest < tuning.highest)):
        values = tuning.values + _DIFFERENCE * tuning.spread * (np.arange(len(tests)) == index)
        tests[index] = _expected(projection.retuned(values), mixture) - own
    return tests / (_DIFFERENCE * likelihood.expected(mixture))


def _size_steps(likelihood: Likelihood, mixture: Mixture) -> Vector:
    """The unit of a step in the square of each radius."""
    resolution = likelihood.response.resolution
    return np.array([each.size**2 + 2 * resolution(each) ** 2 for each in mixture.places])


def _size_tests(likelihood: Likelihood, mixture: Mixture) -> Matrix:
    rows, discs_at = [], likelihood.projection.discs_at
    steps = _SIZE_DIFFERENCE * _size_steps(likelihood, mixture)
    for place, counts, step in zip(mixture.places, mixture.counts, steps, strict=True):
        squares = np.maximum(place.size**2 + np.array([-step, step]), 0)
        smaller, larger = (discs_at(place.position[None], size)[0] for size in np.sqrt(squares))
        rows.append(counts * (larger - smaller) * step / np.ptp(squares) / _SIZE_DIFFERENCE)
    return np.array(rows) / likelihood.expected(mixture)
