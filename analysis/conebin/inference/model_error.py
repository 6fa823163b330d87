"""The part of a source's errors that comes from the model, as the data themselves show it."""

import numpy as np

from conebin.inference.equations import Equations
from conebin.inference.likelihood import Likelihood
from conebin.inference.mixture import Mixture
from conebin.inference.significance import NEAR
from conebin.responses.components import Place
from conebin.responses.projection import Examination
from conebin.support.arrays import Index, Matrix

_NUDGE = 1e-6


def class_covariance(
    likelihood: Likelihood, mixture: Mixture, equations: Equations, influence: Matrix, source: int
) -> Matrix:
    """The sandwich over classes of rows, for the parameters with this `influence` on the scores.

    If the model is right it equals that over the rows. If not, the classes pull apart. Two σ of
    its own scatter are taken off, so that chance alone seldom widens an error.
    """
    place = mixture.places[source]
    events = mixture.counts[source] * np.abs(equations.tests[source]) * equations.scatter
    classes = likelihood.response.row_classes(place, events) if equations.parts else None
    if classes is None or equations.parts is None or not events.any():
        return np.zeros((len(influence),) * 2)
    used: Index = np.flatnonzero(np.bincount(classes, events) > 0)
    pulls = np.array([np.bincount(classes, row)[used] for row in influence @ equations.parts()])
    pulls -= pulls.mean(axis=1, keepdims=True)
    chance = 2 * np.sqrt(2 / len(used)) * influence @ equations.variance @ influence.T
    return pulls @ pulls.T * len(used) / max(len(used) - len(influence), 1) - chance


def at_least(covariance: Matrix, other: Matrix) -> Matrix:
    """`covariance`, widened to `other` in the directions in which that is wider."""
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(np.maximum(variances, 1e-20))
    ratios, turn = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, other).T))
    return (root @ turn * np.maximum(ratios, 1)) @ (root @ turn).T


def examined_errors(likelihood: Likelihood, place: Place, examination: Examination) -> Matrix:
    """The examination's bias and scatter of the source at `place`, as covariances of steps."""
    grid, position = likelihood.grid, place.position
    distances = grid.distances(position, examination.positions)
    if not len(distances) or distances.min() > NEAR * likelihood.response.resolution(place):
        return np.zeros((2, len(grid.sides), len(grid.sides)))
    steps = grid.offsets(position, position + _NUDGE * np.eye(3)) / _NUDGE
    nearest = distances.argmin()
    return steps.T @ np.array([examination.biases[nearest], examination.scatters[nearest]]) @ steps


def uncertain_share(likelihood: Likelihood, mixture: Mixture, source: int) -> float:
    """The share of a source's counts that the response's faults leave in doubt, as one σ."""
    columns, faults = likelihood.columns(mixture), likelihood.response.faults
    expected = likelihood.expected(mixture)
    own = likelihood.observed * columns[source] / expected
    buried = own @ (mixture.levels @ columns[len(mixture.places) :] / expected) / (own.sum() or 1)
    return float(np.hypot(faults.counts, faults.buried * buried))
