"""Where an image peaks."""

import numpy as np

from conebin.responses.projection import Projection
from conebin.support.arrays import Matrix, Vector

# Circles are tried round the brightest pixels first, in batches of this many distances.
_BATCH = 2_000_000
_MAX_BATCHES = 20


def peak_position(projection: Projection, image: Vector) -> Vector:
    """The coordinates of the centroid of the circle, one ARM FWHM in radius, that holds the most
    of `image`. They are NaN if it is empty."""
    grid, points = projection.grid, projection.grid.points()
    if not (image > 0).any():
        return np.full(len(grid.coordinate_names), np.nan)
    middle = points[image.argmax()]
    # The nearer scatters see the finest detail.
    order = np.argsort(np.linalg.norm(projection.viewpoints - middle, axis=1))
    nearer = projection.viewpoints[order[: 1 + len(order) // 5]]
    reach = projection.arm_fwhm * grid.per_degree(middle, nearer)
    radius = np.linalg.norm(grid.shifted(middle, reach * np.eye(1, len(grid.sides))) - middle)
    return grid.coordinates(brightest_centroid(points, image, float(radius))[None])[:, 0]


def brightest_centroid(points: Matrix, values: Vector, radius: float) -> Vector:
    """The centroid of the ball of `radius`, round one of the points, with the largest sum."""
    centres = points[np.argsort(-values, kind="stable")]
    points, values = points[values > 0], values[values > 0]
    squares = (points**2).sum(axis=1)
    step = max(1, _BATCH // len(points))
    best = np.zeros(len(points))
    for start in range(0, min(len(centres), step * _MAX_BATCHES), step):
        batch = centres[start : start + step]
        reach = radius**2 * (1 + 1e-6) - (batch**2).sum(axis=1, keepdims=True)
        inside = squares - 2 * batch @ points.T <= reach
        held = inside[np.argmax(inside @ values)] * values
        if held.sum() > best.sum():
            best = held
    return np.average(points, axis=0, weights=best)
