"""Backgrounds for the cone response, whose columns are ratios to the density of shuffled events."""

import numpy as np
import xarray as xr
from scipy.special import softmax

from conebin.events.poses import rotations_to
from conebin.grids.directions import to_vector
from conebin.physics.lattice import even_points
from conebin.responses.cone.cones import Cones, cones_of, sample_events
from conebin.responses.projection import Observation
from conebin.support.arrays import Matrix, Vector

_SAMPLED_EVENTS = 50_000
_EVENTS_PER_CELL = 20
_AXIS_CELLS_PER_THETA_CELL = 12
_THETA_CELLS = (2, 16)


def flat_column(observed: Cones, seed: int) -> Vector:
    """Cones whose axes and cos θ are spread evenly."""
    random = np.random.default_rng(seed)
    axes = random.normal(size=(_SAMPLED_EVENTS, 3))
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    theta = np.arccos(random.uniform(-1, 1, len(axes)))
    return _density_ratio(Cones(axes, theta, np.ones(len(axes))), observed)


def measured_column(observed: Cones, observation: Observation, events: xr.Dataset) -> Vector:
    """A background is fixed to the camera, so on the sky it takes the observation's attitudes."""
    seed = observation.seed
    cones = cones_of(sample_events(events, _SAMPLED_EVENTS, seed), None)
    turns = rotations_to(
        observation.frame, sample_events(observation.events, _SAMPLED_EVENTS, seed)
    )
    if turns is not None:
        turns = np.random.default_rng(seed).choice(turns, len(cones))
        cones = Cones(np.einsum("nij,nj->ni", turns, cones.axes), cones.theta, cones.weights)
    return _density_ratio(cones, observed)


def _density_ratio(background: Cones, observed: Cones) -> Vector:
    """At each observed cone, from overlapping cells of axis and θ that the events can fill."""
    cells = min(len(background), observed.weights.sum() * _EVENTS_PER_CELL) / _EVENTS_PER_CELL
    angles = int(np.clip(np.sqrt(cells / _AXIS_CELLS_PER_THETA_CELL), *_THETA_CELLS))
    axis, theta = _memberships(background, angles)
    seen = (axis.T * (background.weights / background.weights.mean())) @ theta
    axis, theta = _memberships(observed, angles)
    shares = observed.weights / observed.weights.sum()
    shuffled = np.outer(shares @ axis, shares @ theta)
    ratio = (seen + 1) / (len(background) * shuffled + 1)
    return np.sum((axis @ ratio) * theta, axis=1) / np.sum(ratio * shuffled)


def _memberships(cones: Cones, angles: int) -> tuple[Matrix, Matrix]:
    """Each cone's share in cells spread over the sphere, and in cells of θ."""
    height, turn = even_points(_AXIS_CELLS_PER_THETA_CELL * angles, 2)
    centres = to_vector(360 * turn, np.degrees(np.arcsin(2 * height - 1)))
    axis = softmax(cones.axes @ centres.T * len(centres) / 2, axis=1)
    steps = cones.theta[:, None] * angles / np.pi - np.arange(0.5, angles)
    return axis, softmax(-3 * steps**2, axis=1)
