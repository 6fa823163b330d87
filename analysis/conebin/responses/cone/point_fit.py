"""Fits point sources, their shares of the events and the cone response together, by likelihood.

A source is a unit vector: of three elements for a direction, or of four for a point (x, y, z, w)
at any distance. Steps are Newton's, with the events' scores in place of the second derivatives.
"""

from dataclasses import astuple, dataclass, replace
from functools import cached_property

import numpy as np

from conebin.responses.cone.arm_profile import ArmProfile
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.kernels import Points
from conebin.responses.cone.response import ConeResponse, Shuffled
from conebin.responses.cone.unmodelled import Bands
from conebin.support.arrays import Matrix, Vector


def _shape(profile: ArmProfile, flattening: float) -> Vector:
    """The response's parameters as they are fitted."""
    *scales, offset = astuple(profile)
    return np.array([*np.log(scales), offset / profile.fwhm, flattening])


# Two cones always cross, so a few events alone would shrink the profile to nothing. A normal
# prior about the usual shape stops that, and gives way to a few dozen events.
_USUAL = _shape(ArmProfile(5, falloff=1, shoulder_height=0.02, shoulder_width=15), 0.5)
_PRIOR_SPREAD = np.array([0.7, 0.3, 1.5, 0.5, 0.1, 0.5])
_LOWEST = _shape(
    ArmProfile(0.3, falloff=0.5, shoulder_height=1e-4, shoulder_width=5, offset=-0.3), 0
)
_HIGHEST = _shape(ArmProfile(30, falloff=4, shoulder_height=0.7, shoulder_width=60, offset=30), 1)

_GIVEN = ArmProfile(1, falloff=1.5, shoulder_height=0.005)
_FWHM, _OFFSET = 0, 4

_DIFFERENCE = 1e-3
_MAX_STEPS = 30
_TOLERANCE = 0.02


@dataclass(frozen=True)
class PointFit:
    """`shares` has an element for each of `sources`, and then for each of the `bands`."""

    cones: Cones
    response: ConeResponse
    bands: Bands
    sources: Matrix
    shares: Vector
    limits: Matrix
    """The lowest and the highest shape."""

    @classmethod
    def empty(cls, cones: Cones, dimensions: int, arm_fwhm: float | None = None) -> "PointFit":
        """No source yet. An `arm_fwhm`, in degrees, fixes the profile."""
        limits = np.array([_LOWEST, _HIGHEST])
        if arm_fwhm is not None:
            # Free tails would swallow extended emission, just as a free width does.
            limits[:, :-1] = _shape(replace(_GIVEN, fwhm=arm_fwhm), 0)[:-1]
        if dimensions == 4:
            # Parallax moves the ARM's peak too, so a free offset would spoil the distance.
            limits[:, _OFFSET] = 0
        response, bands = (
            ConeResponse(Shuffled(cones), *_unpacked(_USUAL.clip(*limits))),
            Bands(cones),
        )
        return cls(cones, response, bands, np.empty((0, dimensions)), bands.flat_shares, limits)

    @property
    def source_shares(self) -> Vector:
        return self.shares[: len(self.sources)]

    @property
    def band_shares(self) -> Vector:
        return self.shares[len(self.sources) :]

    @property
    def shape(self) -> Vector:
        return _shape(self.response.profile, self.response.flattening)

    @cached_property
    def columns(self) -> Matrix:
        return self.response.columns(self.cones, as_points(self.sources))

    @cached_property
    def ratios(self) -> Vector:
        """Each event's density, over that of the shuffled events."""
        return self.columns @ self.source_shares + self.bands.columns @ self.band_shares

    @cached_property
    def log_likelihood(self) -> float:
        """In nats over the shuffled events, with the prior on the shape."""
        weights = self.cones.weights
        surplus = weights.sum() * (self.shares.sum() - 1)
        prior = np.sum(((self.shape - _USUAL.clip(*self.limits)) / _PRIOR_SPREAD) ** 2) / 2
        return float(weights @ np.log(self.ratios) - surplus - prior)


def as_points(sources: Matrix, size: float = 0.0) -> Points:
    return Points(sources, size) if sources.shape[1] == 4 else Points.far(sources, size)


def displaced(source: Vector, moves: Matrix) -> Matrix:
    """`source` after each of `moves`, which are in radians along axes at right angles to it."""
    moved = source + moves @ np.linalg.svd(source[None])[2][1:]
    return moved / np.linalg.norm(moved, axis=-1, keepdims=True)


def refine(fit: PointFit) -> PointFit:
    """Climb to the nearest maximum of the likelihood."""
    for _ in range(_MAX_STEPS):
        before, step = fit.log_likelihood, _newton_step(fit)
        trials = (_stepped(fit, length * step) for length in (1, 0.4, 0.1, 0.02))
        fit = next((trial for trial in trials if trial.log_likelihood > before), fit)
        if fit.log_likelihood - before < max(_TOLERANCE, 2e-5 * before):
            break
    return fit


def _unpacked(shape: Vector) -> tuple[ArmProfile, float]:
    fwhm, falloff, height, width = np.exp(shape[:-2]).tolist()
    offset, flattening = shape[-2:].tolist()
    return ArmProfile(fwhm, falloff, height, width, offset * fwhm), flattening


def _reshaped(fit: PointFit, shape: Vector) -> PointFit:
    return replace(fit, response=ConeResponse(fit.response.shuffled, *_unpacked(shape)))


def _stepped(fit: PointFit, step: Vector) -> PointFit:
    """A step holds the shape, the logarithms of the shares, and then moves in half widths."""
    shape, shares, moves = np.split(step, np.cumsum([len(_USUAL), len(fit.shares)]))
    moves = fit.response.profile.half_width * moves.reshape(len(fit.sources), -1)
    sources = np.array([displaced(*pair) for pair in zip(fit.sources, moves, strict=True)])
    fit = replace(fit, sources=sources, shares=fit.shares * np.exp(shares))
    return _reshaped(fit, np.clip(fit.shape + shape, *fit.limits))


def _scores(fit: PointFit) -> Matrix:
    """The derivative of each event's log-likelihood by each element of a step."""
    events = len(fit.cones)
    changes = _DIFFERENCE * np.eye(len(_USUAL))
    by_shape = [_reshaped(fit, fit.shape + change).ratios - fit.ratios for change in changes]
    by_share = np.hstack([fit.columns, fit.bands.columns]) * fit.shares
    moves = _DIFFERENCE * fit.response.profile.half_width * np.eye(fit.sources.shape[1] - 1)
    moved = replace(fit, sources=np.vstack([displaced(source, moves) for source in fit.sources]))
    by_place = moved.columns.reshape(*fit.columns.shape, -1) - fit.columns[:, :, None]
    by_place = (by_place * fit.source_shares[:, None]).reshape(events, -1)
    slopes = [np.transpose(by_shape) / _DIFFERENCE, by_share, by_place / _DIFFERENCE]
    return np.hstack(slopes) / fit.ratios[:, None]


def _newton_step(fit: PointFit) -> Vector:
    weights, scores = fit.cones.weights, _scores(fit)
    shape, shares = slice(len(_USUAL)), slice(len(_USUAL), len(_USUAL) + len(fit.shares))
    gradient = weights @ scores
    gradient[shape] -= (fit.shape - _USUAL) / _PRIOR_SPREAD**2
    gradient[shares] -= weights.sum() * fit.shares

    # The logarithm of an amount that is heading for zero has a curvature that scores miss.
    damping = 0.1 + np.maximum(-gradient, 0)
    damping[shape] += _PRIOR_SPREAD**-2
    damping[shares.stop :] = 0.1
    curvature = scores.T @ (scores * weights[:, None]) + np.diag(damping)

    free = np.ones(len(gradient), bool)
    lowest, highest = fit.limits
    free[shape] = np.where(gradient[shape] > 0, highest - fit.shape, fit.shape - lowest) > 1e-9
    step = np.zeros(len(gradient))
    step[free] = np.linalg.solve(curvature[np.ix_(free, free)], gradient[free])
    return step / max(1.0, abs(step[_FWHM]) / 0.7, np.abs(step).max() / 2)
