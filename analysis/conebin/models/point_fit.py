"""Fits point sources, their shares of the events and the ARM profile together, by likelihood.

A source is a unit vector: of three elements for a direction, or of four for a point (x, y, z, w)
at any distance. Steps are Newton's, with the events' scores in place of the second derivatives.
"""

from dataclasses import astuple, dataclass, replace

import numpy as np

from conebin.arrays import Matrix, Vector
from conebin.models.arm_profile import ArmProfile
from conebin.models.cone_kernels import Points
from conebin.models.cone_response import ConeResponse
from conebin.models.cones import Cones

USUAL_PROFILE = ArmProfile(fwhm=5.0, shoulder_height=0.02)

# Two cones always cross, so a few events alone would shrink the profile to nothing. A normal
# prior about the usual profile stops that, and gives way to a few dozen events.
_PRIOR_SPREAD = np.array([0.7, 0.3, 0.1, 1.5, 0.5])
_NARROWEST = ArmProfile(0.3, falloff=0.5, offset=-1, shoulder_height=1e-4, shoulder_width=5)
_WIDEST = ArmProfile(30, falloff=4, offset=1, shoulder_height=0.7, shoulder_width=60)
_SHAPES = len(_PRIOR_SPREAD)

_DIFFERENCE = 1e-3
_MAX_STEPS = 30
_TOLERANCE = 0.02


@dataclass(frozen=True)
class PointFit:
    """`shares` has one element for each of `sources`, and a last one for all other events."""

    cones: Cones
    sources: Matrix
    shares: Vector
    profile: ArmProfile = USUAL_PROFILE

    @property
    def response(self) -> ConeResponse:
        return ConeResponse(self.profile, self.cones)

    def columns(self, sources: Matrix) -> Matrix:
        return self.response.columns(self.cones, as_points(sources))

    def ratios(self) -> Vector:
        """Each event's density, over that of the shuffled events."""
        return self.columns(self.sources) @ self.shares[:-1] + self.shares[-1]

    def log_likelihood(self) -> float:
        """In nats over the shuffled events, with the profile's prior."""
        weights = self.cones.weights
        surplus = weights.sum() * (self.shares.sum() - 1)
        prior = np.sum(((_shape(self.profile) - _shape(USUAL_PROFILE)) / _PRIOR_SPREAD) ** 2) / 2
        return float(weights @ np.log(self.ratios()) - surplus - prior)


def as_points(sources: Matrix, size: float = 0.0) -> Points:
    return Points(sources, size) if sources.shape[1] == 4 else Points.far(sources, size)


def tangents(source: Vector) -> Matrix:
    """Unit vectors at right angles to `source` and to each other, one a row."""
    return np.linalg.svd(source[None])[2][1:]


def normalised(vectors: Matrix) -> Matrix:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def refine(fit: PointFit) -> PointFit:
    """Climb to the nearest maximum of the likelihood."""
    best = fit.log_likelihood()
    for _ in range(_MAX_STEPS):
        step = _newton_step(fit)
        for length in (1, 0.4, 0.1, 0.02):
            trial = _moved(fit, length * step)
            gain = trial.log_likelihood() - best
            if gain > 0:
                fit, best = trial, best + gain
                break
        if gain < max(_TOLERANCE, 1e-5 * best):
            break
    return fit


def _shape(profile: ArmProfile) -> Vector:
    """The profile as it is fitted: logarithms, but for the offset."""
    fwhm, falloff, offset, height, width = astuple(profile)
    return np.log([fwhm, falloff, np.exp(offset), height, width])


def _reshaped(fit: PointFit, shape: Vector) -> PointFit:
    profile = ArmProfile(*np.exp(shape).tolist())
    return replace(fit, profile=replace(profile, offset=float(shape[2])))


def _moved(fit: PointFit, step: Vector) -> PointFit:
    """A step holds the profile's shape, the logarithms of the shares, then moves in half widths."""
    shape, shares, moves = np.split(step, [_SHAPES, _SHAPES + len(fit.shares)])
    moves = fit.profile.half_width * moves.reshape(len(fit.sources), -1)
    sources = [s + move @ tangents(s) for s, move in zip(fit.sources, moves, strict=True)]
    fit = replace(fit, sources=normalised(np.array(sources)), shares=fit.shares * np.exp(shares))
    return _reshaped(fit, np.clip(_shape(fit.profile) + shape, _shape(_NARROWEST), _shape(_WIDEST)))


def _scores(fit: PointFit) -> Matrix:
    """The derivative of each event's log-likelihood by each element of a step."""
    columns = fit.columns(fit.sources)
    parts = np.column_stack([columns, np.ones(len(columns))]) * fit.shares
    ratios = parts.sum(axis=1)
    by_shape = [
        _reshaped(fit, _shape(fit.profile) + change).ratios() - ratios
        for change in _DIFFERENCE * np.eye(_SHAPES)
    ]
    moves = _DIFFERENCE * fit.profile.half_width * np.array([tangents(s) for s in fit.sources])
    moved = fit.columns(normalised(fit.sources[:, None] + moves).reshape(-1, moves.shape[2]))
    by_place = moved.reshape(*columns.shape, -1) - columns[:, :, None]
    by_place = (by_place * fit.shares[:-1, None]).reshape(len(ratios), -1)
    slopes = [np.transpose(by_shape) / _DIFFERENCE, parts, by_place / _DIFFERENCE]
    return np.hstack(slopes) / ratios[:, None]


def _newton_step(fit: PointFit) -> Vector:
    weights, scores = fit.cones.weights, _scores(fit)
    shape, shapes = _shape(fit.profile), slice(_SHAPES)
    shares = slice(_SHAPES, _SHAPES + len(fit.shares))
    gradient = weights @ scores
    gradient[shapes] -= (shape - _shape(USUAL_PROFILE)) / _PRIOR_SPREAD**2
    gradient[shares] -= weights.sum() * fit.shares

    # The logarithm of an amount that is heading for zero has a curvature that scores miss.
    damping = 0.1 + np.maximum(-gradient, 0)
    damping[shapes] += _PRIOR_SPREAD**-2
    damping[shares.stop :] = 0.1
    curvature = scores.T @ (scores * weights[:, None]) + np.diag(damping)

    room = np.where(gradient[shapes] > 0, _shape(_WIDEST) - shape, shape - _shape(_NARROWEST))
    free = np.ones(len(gradient), bool)
    free[shapes] = room > 1e-9
    step = np.zeros(len(gradient))
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
    return step / max(1.0, abs(step[0]) / 0.7, np.abs(step).max() / 2)
