"""Finds the clear sources among some cones, over the whole sphere or at any distance."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from conebin.responses.cone.arm_profile import ArmProfile
from conebin.responses.cone.cones import Cones
from conebin.responses.cone.point_fit import PointFit, as_points, displaced, refine
from conebin.responses.cone.response import ConeResponse, Shuffled
from conebin.responses.cone.unmodelled import Unmodelled
from conebin.support.arrays import Matrix, Vector
from conebin.support.progress import track

CLEAR_GAIN = 16.0
"""Nats that a clear source adds to the likelihood. The best spot of an empty sky adds under 10."""

# Hits taken in the wrong order give a bright source ghosts with about 1% of its events.
_LEAST_RELATIVE_GAIN = 0.015
_LEAST_RELATIVE_SHARE = 0.03

_MOST_SOURCES = 12
_TRIAL_DIRECTIONS = 3000
_TRIAL_POINTS = 6000
_CLOSER_STEPS = 5


@dataclass(frozen=True)
class Emission:
    """Clear `sources`, brightest first, the response's shape, and the fit's `gain` in nats."""

    sources: Matrix
    profile: ArmProfile
    flattening: float
    unmodelled: Unmodelled
    gain: float

    def response(self, cones: Cones) -> ConeResponse:
        """The fitted response, normalised on the shuffles of `cones`."""
        return ConeResponse(Shuffled(cones), self.profile, self.flattening)


def find_directions(
    cones: Cones, arm_fwhm: float | None = None, most: int = _MOST_SOURCES
) -> Emission:
    """Far sources, as unit vectors. Without an `arm_fwhm` (degrees), it is fitted."""
    turn = np.arange(_TRIAL_DIRECTIONS) + 0.5
    z, azimuth = 1 - 2 * turn / len(turn), turn * np.pi * (3 - np.sqrt(5))
    across = np.sqrt(1 - z**2)
    spiral = np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])
    return _find(cones, spiral, np.sqrt(4 * np.pi / len(spiral)), arm_fwhm, most)


def find_positions(
    cones: Cones, arm_fwhm: float | None = None, most: int = _MOST_SOURCES
) -> Emission:
    """Sources at any distance, as (x, y, z, w) with (x, y, z)/w in mm; w = 0 is infinitely far.

    With the apexes scaled to a unit cloud, evenly spread unit 4-vectors are trials that lie
    densely near the camera and become directions far from it.
    """
    assert cones.apexes is not None
    middle = cones.apexes.mean(axis=0)
    radius = max(float(np.sqrt(cones.apexes.var(axis=0).sum())), 1.0)
    scaled = replace(cones, apexes=(cones.apexes - middle) / radius)

    # Alexa's super-Fibonacci spiral, on the half of the 3-sphere with w ≥ 0.
    turn = np.arange(_TRIAL_POINTS) + 0.5
    first = np.sqrt(turn / len(turn)) * np.exp(2j * np.pi * turn / np.sqrt(2))
    second = np.sqrt(1 - turn / len(turn)) * np.exp(2j * np.pi * turn / 1.533751168755204)
    spiral = np.column_stack([first.real, first.imag, second.real, second.imag])
    spiral *= np.sign(spiral[:, 3:])

    found = _find(scaled, spiral, np.cbrt(np.pi**2 / len(spiral)), arm_fwhm, most)
    w = np.maximum(found.sources[:, 3:], 0)
    return replace(found, sources=np.hstack([found.sources[:, :3] * radius + w * middle, w]))


def _find(
    cones: Cones, trials: Matrix, spacing: float, arm_fwhm: float | None, most: int
) -> Emission:
    """Add sources one by one, each where the fit so far leaves most unexplained."""
    # Scaled to their effective number, weighted events gain nats as plain ones do.
    weights = cones.weights
    cones = replace(cones, weights=weights * (weights.sum() / (weights @ weights)))
    fit, gain = PointFit.empty(cones, trials.shape[1], arm_fwhm), 0.0
    with track("Finding the emission", total=most) as advance:
        while len(fit.sources) < most:
            needed = gain + CLEAR_GAIN + _LEAST_RELATIVE_GAIN * gain
            larger = (refine(start) for start in _starts(fit, trials, spacing))
            better = next((f for f in larger if _is_clear(f, needed)), None)
            if better is None:
                break
            fit, gain = better, better.log_likelihood
            advance(1)
        advance(most - len(fit.sources))
    sources = fit.sources[np.argsort(-fit.source_shares)]
    unmodelled = fit.bands.ratio(fit.band_shares)
    return Emission(sources, fit.response.profile, fit.response.flattening, unmodelled, gain)


def _is_clear(fit: PointFit, needed: float) -> bool:
    bright = fit.source_shares[-1] >= _LEAST_RELATIVE_SHARE * fit.source_shares.max()
    return bool(bright and fit.log_likelihood >= needed)


def _starts(fit: PointFit, trials: Matrix, spacing: float) -> Iterator[PointFit]:
    """`fit` with one more source, at each of the most promising places in turn.

    The trials are coarse, so a finer look is taken round the best, and round the known sources.
    """
    promise, _ = _promise(fit, trials, spacing)
    steps = np.arange(-_CLOSER_STEPS, _CLOSER_STEPS + 1)
    lattice = np.array(list(product(steps, repeat=trials.shape[1] - 1)))
    moves = lattice[np.linalg.norm(lattice, axis=1) <= _CLOSER_STEPS] * spacing / 3
    for _ in range(1 if len(fit.sources) else 3):
        best = trials[promise.argmax()]
        promise[trials @ best > np.cos(2 * spacing)] = 0
        closer = np.vstack([displaced(place, moves) for place in (best, *fit.sources[:3])])
        gains, shares = _promise(fit, closer, spacing / 3)
        place, share = closer[gains.argmax()], min(shares[gains.argmax()], 0.5)
        if gains.max() > 1:
            shares = np.insert(fit.shares * (1 - share), len(fit.sources), share)
            yield replace(fit, sources=np.vstack([fit.sources, place]), shares=shares)


def _promise(fit: PointFit, trials: Matrix, spacing: float) -> tuple[Vector, Vector]:
    """The gain and the share that one Newton step gives to a new source at each trial."""
    weights = fit.cones.weights
    factors = np.array([weights / fit.ratios, weights / fit.ratios**2])
    linear, quadratic = fit.response.moments(fit.cones, as_points(trials, spacing), factors)
    slope = np.maximum(linear - weights.sum(), 0)
    shares = slope / np.maximum(quadratic - 2 * linear + weights.sum(), 1e-9)
    return slope * shares / 2, shares
